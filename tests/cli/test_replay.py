import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from stream_nnpc import Model, clustering_error
from stream_nnpc.cli import file_kinds
from stream_nnpc.cli.commands import replay as replay_module
from stream_nnpc.cli.main import cli
from tests.signals import HOP, M, engine_for, resonance, visits

DWELL = 30 * M
PLANS = {"pump": [0.2, 0.6, 0.2], "fan": [0.6, 0.2]}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("recordings"), np.random.default_rng(0)
    for name, angles in PLANS.items():
        np.save(folder / f"{name}.npy", visits(angles, DWELL, rng))
    return [folder / f"{name}.npy" for name in PLANS]


def replay(*arguments, **options):
    return CliRunner().invoke(cli, ["replay", *map(str, arguments)], catch_exceptions=False, **options)


def labels(*arguments, **options):
    result = replay(*arguments, **options)
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def error_of(records):
    inside = [each for each in records if each["start"] // DWELL == (each["end"] - 1) // DWELL]
    truth = [PLANS[each["stream"]][each["start"] // DWELL] for each in inside]
    return clustering_error(truth, [each["regime"] for each in inside])


def test_every_segment_has_one_label_and_the_files_advance_together(files):
    records = labels(*files, "--segment-length", M)
    for name, angles in PLANS.items():
        own = [(each["start"], each["end"]) for each in records if each["stream"] == name]
        assert own == [(start, start + M) for start in range(0, len(angles) * DWELL - M + 1, HOP)]
    assert [each["start"] for each in records] == sorted(each["start"] for each in records)
    assert records[0]["status"] == "learning"
    assert error_of(records[len(records) // 4 :]) == 0


@pytest.mark.slow
def test_labels_are_the_engines_however_the_files_are_cut(files, monkeypatch):
    engine, recordings, expected = engine_for(), {file.stem: np.load(file) for file in files}, []
    for first in range(0, 3 * DWELL, HOP):
        for name, samples in recordings.items():
            expected += [(each.stream, each.regime, each.model) for each in engine.push(name, samples[first:][:HOP])]
    for size in (1000, 8192):
        monkeypatch.setattr(replay_module, "_ROUND", size)
        assert [
            (each["stream"], each["regime"], each["model"]) for each in labels(*files, "--segment-length", M)
        ] == expected


def test_final_labels_all_come_from_one_model(files):
    records = labels(*files, "--segment-length", M, "--final")
    assert len({each["model"] for each in records}) == 1
    assert error_of(records) == 0


def test_final_reads_standard_input_though_it_needs_two_passes(files):
    text = "\n".join(map(repr, np.load(files[0]).tolist()))
    piped, read = labels("-", "--final", input=text), labels(files[0], "--final")
    assert [each["regime"] for each in piped] == [each["regime"] for each in read]


def test_a_saved_model_brings_its_settings_and_frozen_learns_nothing(files, tmp_path):
    labels(*files, "--segment-length", M, "--save-model", model := tmp_path / "model")
    np.save(unseen := tmp_path / "unseen.npy", resonance(0.9, DWELL, np.random.default_rng(1)))
    frozen, learning = labels(unseen, "--model", model, "--frozen"), labels(unseen, "--model", model)
    assert {(each["status"], each["end"] - each["start"], each["model"]) for each in frozen} == {
        ("novel", M, Model.load(model).version)
    }
    assert learning[-1]["regime"] == 2
    refused = replay(unseen, "--model", model, "--segment-length", 2 * M)
    assert refused.exit_code == 2
    assert f"segment_length is {2 * M}, but the model was learned with {M}" in refused.stderr


def test_events_hold_one_change_for_each_true_one(files, tmp_path):
    labels(*files, "--segment-length", M, "--events", log := tmp_path / "events")
    events = [json.loads(line) for line in log.read_text().splitlines()]
    changes = [(each["stream"], round(each["start"] / DWELL)) for each in events if each["type"] == "stream_changed"]
    assert sorted(changes) == [("fan", 1), ("pump", 1), ("pump", 2)]
    assert [each["regime"] for each in events if each["type"] == "regime_appeared"] == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--frozen"], "--frozen needs --model"),
        (["--hop", "2000"], "hop must be a whole number from 1 to 1024"),
        (["--events", "nowhere/events"], "there is no folder nowhere"),
        (["--events", "same", "--save-model", "same"], "is also --events"),
    ],
)
def test_a_mistake_is_named_before_any_work(files, arguments, cause):
    result = replay(*files, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize("flag", ["--output", "--events", "--report", "--save-model"])
def test_no_output_overwrites_a_recording_named_or_in_a_folder(files, flag):
    before = files[0].read_bytes()
    for given in (files[0], files[0].parent):
        assert "is also an input" in replay(given, flag, files[0]).stderr
    assert files[0].read_bytes() == before


def test_a_file_with_other_channels_is_named(files, tmp_path):
    np.save(other := tmp_path / "stereo.npy", np.random.default_rng(0).standard_normal((DWELL, 2)))
    result = replay(files[0], other)
    assert result.exit_code == 1
    assert "'stereo' does not fit: the stream has 2 channels, but the model has 1 channel" in result.stderr


def test_too_little_to_learn_from_is_said_and_saves_no_model(tmp_path):
    np.save(file := tmp_path / "brief.npy", np.random.default_rng(0).standard_normal(1500))
    assert "--segment-length auto" in replay(file, "--final").stderr
    assert labels(file, "--segment-length", 64)[-1]["status"] == "known"
    assert "--final learns before it labels" in replay(file, "--segment-length", 220).stderr
    assert replay(file, "--save-model", tmp_path / "model").exit_code == 1
    assert not (tmp_path / "model").exists()


def test_a_dash_is_standard_input_and_standard_output_at_once(files):
    text = "\n".join(map(repr, np.load(files[0]).tolist()))
    assert labels("-", "--output", "-", input=text) == labels("-", input=text) != []


@pytest.mark.slow
@pytest.mark.parametrize("save", [False, True])
def test_a_reader_that_stops_early_is_no_failure_and_the_model_is_still_saved(files, tmp_path, save):
    flags = ["--segment-length", M, "--hop", 8, *["--save-model", tmp_path / "model"] * save]
    command = [sys.executable, "-m", "stream_nnpc", "replay", *map(str, [*files, *flags])]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert json.loads(process.stdout.readline())["start"] == 0
        process.stdout.close()
        assert b"rror" not in process.stderr.read()
        assert process.wait(60) == 0
    assert (tmp_path / "model").exists() == save


def test_an_interrupt_leaves_earlier_results_as_they_were(files, tmp_path, monkeypatch):
    def interrupted(*arguments, **options):
        yield next(rounds(*arguments, **options))
        raise KeyboardInterrupt

    flags = ["--output", tmp_path / "labels.csv", "--events", tmp_path / "events", "--report", tmp_path / "report"]
    labels(*files, "--segment-length", M, *flags)
    before, rounds = {file: file.read_bytes() for file in tmp_path.iterdir()}, file_kinds.rounds
    monkeypatch.setattr(file_kinds, "rounds", interrupted)
    assert replay(*files, "--segment-length", M, *flags).exit_code == 1
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_output_goes_through_a_link_and_keeps_its_permissions(files, tmp_path):
    (target := tmp_path / "labels").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    labels(files[0], "--output", link, "--events", "/dev/null")
    assert (link.is_symlink(), target.stat().st_mode & 0o777) == (True, 0o600)
    assert target.read_text() == replay(files[0]).stdout


@pytest.mark.slow
def test_a_model_whose_names_would_be_lost_is_kept_beside_the_new_one(files, tmp_path):
    saving = (*files, "--segment-length", M, "--save-model", model := tmp_path / "model")
    labels(*saving)
    for number, name in enumerate(["idle", "running"], 1):
        Model.load(model).named(0, name).save(model)
        assert "kept" not in replay(*saving, "--model", model).stderr  # the name carries over
        assert f"lacks the names '{name}', so the old one is kept as {model}.{number}.bak" in replay(*saving).stderr
    assert [Model.load(file).regimes[0].name for file in sorted(tmp_path.iterdir())] == [None, "idle", "running"]


def test_a_long_hop_must_fit_the_models_segment_length_or_else_the_default_one(tmp_path):
    np.save(take := tmp_path / "take.npy", np.random.default_rng(0).normal(size=20_000))
    assert replay(take, "--segment-length", 2048, "--hop", 256, "--save-model", tmp_path / "model").exit_code == 0
    assert [each["start"] for each in labels(take, "--model", tmp_path / "model", "--hop", 2000)[:2]] == [0, 2000]
    assert "from 1 to 2048, not 3000" in replay(take, "--model", tmp_path / "model", "--hop", 3000).stderr
    refused = replay(take, "--hop", 2000)
    assert (refused.exit_code, "from 1 to 1024, not 2000" in refused.stderr) == (2, True)
