"""Each way out that a message offers is followed, and must work."""

import re
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

from stream_nnpc.cli.main import cli


def run(command):
    return CliRunner().invoke(cli, shlex.split(command))


def works(command):
    result = run(command)
    return result.exit_code == 0 and ('"known"' in result.stdout or command.startswith("teach"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("hints"), np.random.default_rng(0)

    def write(name, count, channels="x", rate=1000, scale=1.0, mean=0.0):
        samples = mean + scale * rng.standard_normal((count, channels.count(",") + 1))
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        table = np.column_stack([np.arange(count) / rate, samples])
        np.savetxt(folder / name, table, "%.5f", ",", header=f"time,{channels}", comments="")

    for name, count in {"long": 9000, "some": 4500, "few": 1500, "short": 600, "tiny": 20, "ex/a/1": 9000}.items():
        write(f"{name}.csv", count)
    for name, channels in {"xy": "x,y", "ab": "a,b", "ex/b/1": "x,y"}.items():
        write(f"{name}.csv", 9000, channels)
    write("fast.csv", 9000, rate=4000)
    write("flat.csv", 9000, scale=0)
    write("oven.csv", 9000, mean=np.repeat([40, 65, 40], 3000)[:, None])
    assert works(f"replay {folder}/long.csv --save-model {folder}/x.model")
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.mark.parametrize(
    ("command", "offered"),
    [
        ("replay short.csv", ["--segment-length 64"]),
        ("replay few.csv", ["--segment-length auto"]),
        ("replay some.csv", ["--final"]),
        ("replay tiny.csv --segment-length auto", []),
        ("replay short.csv --model x.model", []),
        ("replay short.csv long.csv --model x.model --frozen", []),
        ("replay short.csv xy.csv --model x.model --mixed", []),
        ("replay flat.csv", []),
        ("replay flat.csv --model x.model --final", []),
        ("replay long.csv xy.csv", ["--columns x", "--mixed", "--stream-filter"]),
        ("teach ex --save-model taught.model", ["--columns x", "--mixed"]),
        ("replay ab.csv xy.csv", ["--mixed", "--stream-filter"]),
        ("replay xy.csv --model x.model", ["--columns x"]),
        ("replay fast.csv --model x.model", []),
        ("replay long.csv fast.csv --model x.model", ["--mixed", "--stream-filter"]),
        ("replay long.csv fast.csv --model x.model --frozen", ["--stream-filter"]),
    ],
)
def test_only_flags_that_help_are_offered(command, offered):
    message = run(command).stderr.splitlines()[-1]
    assert "time from time" not in message  # it is a complaint, not the summary of a file
    assert re.findall(r"--(?:columns|segment-length) \w+|--[\w-]+", message) == offered
    first = command.split()[1].removesuffix(".csv")
    for flag in offered:
        assert works(f"{command} {flag} {first if flag == '--stream-filter' else ''}")


def test_a_hop_or_lags_that_would_not_fit_the_shorter_segment_are_named():
    assert "try --segment-length 64 without --hop and --lags" in run("replay short.csv --hop 256 --lags 128").stderr
    assert run("replay short.csv --hop 16").stderr.endswith("try --segment-length 64\n")
    assert works("replay short.csv --hop 16 --segment-length 64")


def test_a_setting_that_the_model_fixes_is_named_and_not_what_follows_from_it():
    assert "leave out --segment-length" in run("replay long.csv --model x.model --segment-length 64").stderr
    assert run("replay long.csv --model x.model --segment-length auto --hop 2000").exit_code == 2


def test_channels_with_other_names_are_offered_where_names_are_not_compared():
    assert run("replay ab.csv --model x.model").stderr.endswith("choose 1 channel with --columns\n")
    assert works("replay ab.csv --model x.model --columns b")


def test_the_files_of_a_mixed_model_are_offered_for_the_name_that_was_saved():
    assert works("replay long.csv xy.csv --mixed --save-model p.model")
    assert "give one of p.x+y@1kHz.model, p.x@1kHz.model" in run("replay long.csv --model p.model").stderr
    assert works("replay long.csv --model p.x@1kHz.model")


@pytest.mark.slow
def test_levels_are_offered_for_a_moving_mean_only():
    command = "replay oven.csv --segment-length 64 --final"
    assert "the mean of oven moves from 39.9 to 65.1; add --levels" in run(command).stderr
    assert len(set(re.findall(r'"regime":(\d+)', (result := run(f"{command} --levels")).stdout))) == 2
    assert "--levels" not in result.stderr + run("replay long.csv --segment-length 64").stderr
    assert "--levels" not in run(f"{command} --preset paper").stderr
