import subprocess
import sys

import click
import pytest

from stream_nnpc.cli.main import COMMANDS, cli


def values(*arguments):
    return cli.get_command(None, "advise").make_context("advise", [__file__, *arguments], click.Context(cli)).params


@pytest.fixture
def config(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "settings.toml").write_text(text, encoding=encoding)
        return f"--config={tmp_path / 'settings.toml'}"

    return write


def test_a_flag_beats_a_variable_which_beats_the_file(config, monkeypatch):
    file = config("seed = 1\nneighbors = 1\nmax-regimes = 1\ndemean = false")
    monkeypatch.setenv("STREAM_NNPC_SEED", "2")
    monkeypatch.setenv("STREAM_NNPC_NEIGHBORS", "2")
    found = values(file, "--seed", "3")
    assert [found[name] for name in ("seed", "neighbors", "max_regimes", "demean")] == [3, 2, 1, False]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads(config, encoding):
    assert values(config('columns = ["größe", "x"]\r\n', encoding))["columns"] == "größe,x"


def test_a_key_of_another_command_is_left_alone(config):
    assert values(config('topic = "sensors"\nseed = 4'))["seed"] == 4


@pytest.mark.parametrize(
    ("text", "encoding", "cause"),
    [
        ("neighbours = 3", "utf-8", "there is no setting 'neighbours'; did you mean neighbors?"),
        ("seed = 2.5", "utf-8", "'2.5' is not a valid integer"),
        ("seed: 2", "utf-8", "is not valid TOML"),
        ('columns = "größe"', "cp1252", "save it as UTF-8"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(config, text, encoding, cause):
    with pytest.raises(click.UsageError) as refusal:
        values(config(text, encoding))
    assert cause in refusal.value.format_message()


def test_a_mistake_gets_one_line_and_exit_code_2():
    done = subprocess.run([sys.executable, "-m", "stream_nnpc", "replay", "absent.csv"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "absent.csv" in done.stderr


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "stream_nnpc", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert all(name in done.stdout for name in COMMANDS)
    assert "click" in imported
    assert not imported & {"numpy", "numba", "scipy", "river", "kafka", "rich", "prometheus_client"}
