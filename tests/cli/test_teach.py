import json
import re

import numpy as np
import pytest
from click.testing import CliRunner

from stream_nnpc import Engine, Model, Settings
from stream_nnpc.cli.main import cli
from stream_nnpc.regimes import teaching
from tests.signals import M, commonest, of_type, resonance


def teach(folder, plan, *flags, segments=40):
    """`plan` gives the resonance of each recording of each regime."""
    rng = np.random.default_rng(0)
    for name, angles in plan.items():
        (folder / "in" / name).mkdir(parents=True)
        for take, angle in enumerate(angles):
            np.save(folder / "in" / name / f"take-{take}", resonance(angle, segments * M, rng))
    arguments = ["teach", folder / "in", "--save-model", folder / "model", "--segment-length", M, *flags]
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def score(result):
    return float(re.search(r"([\d.]+)% of [\d,]+ held-out", result.stdout)[1])


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--preset", "paper"], ["--spectrum", "even"], ["--levels"]])
def test_a_taught_model_names_its_regimes_and_still_finds_new_ones(tmp_path, flags):
    result, rng = teach(tmp_path, {"idle": [0.2], "worn bearing": [0.4, 0.9]}, *flags), np.random.default_rng(1)
    assert score(result) > 98
    engine = Engine(model=(model := Model.load(tmp_path / "model")))
    assert model.describe()[1].streams == {"worn bearing/take-0": 0.5, "take-1": 0.5}
    visits = [engine.push("a", resonance(angle, 60 * M, rng))[-1] for angle in (0.9, 0.2, 0.65, 0.4)]
    assert [(each.regime, each.name) for each in visits] == [
        (1, "worn bearing"),
        (0, "idle"),
        (2, None),
        (1, "worn bearing"),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("given", [{}, {"granularity": 0.1}, {"clusters": 1}, {"max_regimes": 1}])
def test_regimes_that_are_alike_are_reported_and_never_merged_away(tmp_path, given):
    result, rng = teach(tmp_path, {"one": [0.3], "twin": [0.3], "other": [0.7]}), np.random.default_rng(1)
    assert 50 < score(result) < 80  # Segments that it had learned from would score higher.
    assert re.search(r"one .* twin \d\d\.\d%", result.stdout)
    assert "'twin' is often missed" in result.stderr
    engine = Engine(Settings(segment_length=M, **given), Model.load(tmp_path / "model"))
    for angle in (0.3, 0.7, 0.3):
        engine.push("a", resonance(angle, 60 * M, rng))
    assert [each.name for each in engine.relabel().regimes][:3] == ["one", "other", "twin"]
    assert not of_type(engine.take_events(), "regime_merged")
    assert not engine.failed_relabels


def test_the_segment_length_can_be_chosen(tmp_path):
    result = teach(tmp_path, {"a": [0.2], "b": [0.7]}, "--segment-length", "auto")
    assert score(result) > 97
    assert str(Model.load(tmp_path / "model").shaping["segment_length"]) in result.stderr


def test_many_recordings_of_one_segment_are_held_out_whole(tmp_path):
    result = teach(tmp_path, {"a": [0.2] * 12, "b": [0.7] * 12, "once": [0.45]}, segments=1)
    assert "100.0% of 24 held-out" in result.stdout
    assert "'once' is too short to test" in result.stderr
    engine = Engine(model=Model.load(tmp_path / "model"))
    assert commonest(engine.push("x", resonance(0.7, 60 * M, np.random.default_rng(1)))) == 1
    assert (len(engine.relabel().regimes), engine.failed_relabels) == (3, 0)


def test_long_recordings_are_sampled_from_end_to_end(tmp_path, monkeypatch):
    monkeypatch.setattr(teaching, "MAX_EXAMPLES", 100)
    assert score(teach(tmp_path, {"a": [0.2, 0.5]}, segments=400)) > 98
    starts = Model.load(tmp_path / "model").examples.starts
    assert len(starts) <= 100
    assert np.histogram(starts, 4, (0, 400 * M))[0] == pytest.approx([len(starts) / 4] * 4, rel=0.3)


@pytest.mark.parametrize(
    ("stray", "samples", "cause"),
    [
        ("b/flat", np.zeros(4 * M), "no recording of 'b' has a signal"),
        ("b/brief", np.arange(10.0), "no recording of 'b' has a signal"),
        ("b/wide", np.ones((4 * M, 2)), "does not fit: the stream has 2 channels"),
        ("n" * 101 + "/take", np.sin(np.arange(4 * M)), "at most 100 printable"),
    ],
)
def test_examples_that_will_not_do_are_named_and_no_model_is_written(tmp_path, stray, samples, cause):
    (path := tmp_path / "in" / stray).parent.mkdir(parents=True)
    np.save(path, samples)
    result = teach(tmp_path, {"a": [0.2]})
    assert (result.exit_code, (tmp_path / "model").exists()) == (1, False)
    assert cause in result.stderr


def test_a_folder_without_subfolders_is_refused(tmp_path):
    (tmp_path / "in").mkdir()
    assert "needs a subfolder of recordings for each regime" in teach(tmp_path, {}).stderr


def test_several_kinds_of_sensor_need_mixed_and_then_get_a_model_each_with_ids_of_its_own(tmp_path):
    def invoke(*arguments):
        return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)

    rng = np.random.default_rng(0)
    for name, angle in {"idle": 0.2, "loaded": 0.6}.items():
        (folder := tmp_path / "in" / name).mkdir(parents=True)
        np.save(folder / f"pump-{name}", resonance(angle, 20 * M, rng))
        np.save(folder / f"motor-{name}", np.column_stack([resonance(angle, 20 * M, rng) for _ in "ab"]))
    flags = tmp_path / "in", "--save-model", tmp_path / "plant.model", "--segment-length", M
    refused = invoke("teach", *flags)
    assert (refused.exit_code, "give --mixed" in refused.stderr, list(tmp_path.glob("*.model"))) == (1, True, [])
    assert re.search(r"Kind 1ch, in .*plant.1ch.model:\n.*\n +2 +idle", invoke("teach", *flags, "--mixed").stdout)
    lines = invoke("replay", tmp_path / "in", "--mixed", "--model", tmp_path / "plant.model").stdout.splitlines()
    last = {each["stream"]: (each["regime"], each["name"]) for each in map(json.loads, lines)}
    assert last == {
        "motor-idle": (0, "idle"),
        "motor-loaded": (1, "loaded"),
        "pump-idle": (2, "idle"),
        "pump-loaded": (3, "loaded"),
    }
