import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stream_nnpc import Engine
from stream_nnpc.regimes.streams import Stream
from stream_nnpc.spectra.factory import estimator_for
from stream_nnpc.wear import tracking
from tests.wear.lives import LENGTH, SETTINGS, machine, of_wear, wearing


@pytest.fixture(scope="module")
def model():
    engine, rng = Engine(SETTINGS), np.random.default_rng(1)
    engine.push("healthy", {"x": machine(np.ones(100), rng), "y": machine(np.ones(100), rng)})
    return engine.model


@pytest.mark.parametrize("spectrum", ["bands", "even"])
def test_deviation_is_the_greatest_rise_of_a_running_mean_over_the_first_segments(spectrum):
    settings, samples = replace(SETTINGS, spectrum=spectrum, clusters=1), wearing(60, 140, 6)
    estimator = estimator_for(settings)
    decibels = estimator.decibels(Stream(estimator, 1).push(samples[:, None].copy())[1])[:, 0]
    recent, expected = decibels[:8].mean(axis=0), []
    for row in decibels[8:]:
        recent = recent + (row - recent) / 8
        expected.append((recent - decibels[:32].mean(axis=0)).max())
    given = [label.deviation for label in Engine(settings).push("pump", samples)]
    assert np.median(np.abs(np.subtract(given[40:], expected[32:]))) < 0.1


def test_a_stream_that_is_moved_and_pushed_in_any_pieces_gives_the_same_results(model):
    rng = np.random.default_rng(0)
    samples = np.column_stack([machine(np.repeat([1, 0.5, 1], 100), rng), wearing(100, 200, 15)])
    whole = Engine(replace(SETTINGS, hop=LENGTH // 2), model, learn=False)
    moving, labels, events = pickle.loads(pickle.dumps(whole)), [], []
    for piece in np.split(samples, np.sort(rng.integers(1, len(samples), 40))):
        labels += moving.push("pump", piece)
        events += moving.take_events()
        state, moving = moving.labeller.export_stream("pump"), Engine(whole.settings, model, learn=False)
        moving.labeller.import_stream("pump", state)
    expected = whole.push("pump", samples)
    assert np.array([e.deviation for e in labels], float) == pytest.approx(
        np.array([e.deviation for e in expected], float), abs=0.011, nan_ok=True
    )
    assert [e.start for e in of_wear(events)] == [e.start for e in of_wear(whole.take_events())] != []


def test_baselines_follow_their_channels_into_a_model_of_another_order(model):
    rng, engine = np.random.default_rng(0), Engine(SETTINGS)
    x, y = machine(np.ones(300), rng), wearing(100, 200, 8)
    engine.push("pump", {"y": y[: 100 * LENGTH], "x": x[: 100 * LENGTH]})
    other = Engine(model=model, learn=False)
    other.labeller.import_stream("pump", engine.labeller.export_stream("pump"))
    labels = other.push("pump", {"y": y[100 * LENGTH :], "x": x[100 * LENGTH :]})
    assert labels[5].deviation is not None
    assert [event.channel for event in of_wear(other.take_events())] == ["y"]


def test_a_stored_stream_opens_with_its_baseline_its_warning_and_its_trend():
    engine = Engine(SETTINGS)
    engine.labeller.import_stream("pump", (Path(__file__).parent / "stored/stream-1.bin").read_bytes())
    assert engine.labeller.drift_of("pump") == 7.95
    assert len(engine.labeller.wear_history("pump").places) == 38
    engine.push("pump", machine(np.ones(60), np.random.default_rng(0)))
    assert [event.type for event in of_wear(engine.take_events())] == ["stream_recovered"]


@pytest.mark.slow
def test_state_is_bounded_and_passing_states_do_not_push_out_the_main_one():
    rng, engine = np.random.default_rng(0), Engine(SETTINGS)
    engine.push("pump", machine(np.ones(100), rng))
    for step in range(1, 3 * tracking.MAX_BASELINES):
        engine.push("pump", machine(np.ones(10), rng) * 2.0**step)
    assert len(engine.labeller.export_stream("pump")) < 12_000
    assert engine.push("pump", machine(np.ones(10), rng))[-1].deviation is not None


def test_a_forgotten_stream_leaves_nothing_to_the_next():
    engine = Engine(SETTINGS)
    engine.push("pump", wearing(100, 200, 8))
    engine.forget("pump")
    assert engine.push("fan", wearing(20, 0, 0))[-1].deviation is None
    assert engine.labeller.drift_of("fan") is None


def test_the_trend_spans_the_whole_life_in_the_samples_time():
    engine, samples = Engine(SETTINGS), wearing(100, 900, 10)
    engine.push("pump", samples, time=1e9, rate=LENGTH)
    found = engine.labeller.wear_history("pump")
    assert found.timed
    assert found.places[:-1] == pytest.approx(1e9 + 8.5 + 16 * np.arange(62), abs=0.01, rel=0)
    assert found.levels[0] == pytest.approx(10 * np.log10(samples[: 16 * LENGTH].var()), abs=0.3)
    assert found.deviations[-1] == pytest.approx(10, abs=1.5)
    assert found.drifted_since == 1e9 + 1 + of_wear(engine.take_events())[0].start / LENGTH
