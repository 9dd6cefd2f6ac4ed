from dataclasses import replace

import numpy as np
import pytest

from stream_nnpc import Engine, Settings
from stream_nnpc.regimes.streams import Stream
from stream_nnpc.spectra.factory import estimator_for
from stream_nnpc.wear.detector import WearDetector
from tests.wear.lives import LENGTH, SETTINGS, WORN_BAND, live, machine, of_wear, ramp, wearing, worn


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"hop": LENGTH // 4}, {"hop": 200}, {"spectrum": "even"}])
def test_wear_is_told_early_with_its_band_and_again_only_when_clearly_worse(changes):
    labels, events = live(wearing(100, 400, 20), replace(SETTINGS, **changes))
    assert 2 <= len(events) <= 3
    assert 140 < events[0].start / LENGTH < 230
    assert events[0].band[0] < WORN_BAND < events[0].band[1] < events[0].band[0] + 0.15
    assert events[0].deviation >= 3
    assert min(np.diff([event.deviation for event in events])) >= 6
    assert labels[-1].deviation == pytest.approx(20, abs=2.5)


def test_deviation_is_null_until_there_is_a_baseline_and_small_while_healthy(rng):
    deviations = [label.deviation for label in live(machine(np.ones(200), rng))[0]]
    assert set(deviations[:32]) == {None}
    assert 0 < np.median(deviations[40:]) < 2


@pytest.mark.slow
def test_wear_that_slides_into_new_regimes_keeps_its_baseline():
    labels, _ = live(wearing(100, 900, 40), replace(SETTINGS, clusters=4))  # so that the slide is cut into regimes
    assert len({label.regime for label in labels[300:]} - {None}) > 1
    assert labels[-1].deviation == pytest.approx(40, abs=3)


@pytest.mark.parametrize("seed", range(3))
def test_wear_that_outruns_the_model_is_not_taken_for_a_step(seed):
    assert live(wearing(100, 100, 40, seed))[1][0].start / LENGTH < 170


def test_a_frozen_model_warns_though_the_worn_machine_is_novel(rng):
    learning = Engine(SETTINGS)
    learning.push("healthy", machine(np.ones(200), rng))
    engine = Engine(model=learning.model, learn=False)
    last = engine.push("pump", wearing(100, 400, 25))[-1]
    assert (last.status, last.deviation) == ("novel", pytest.approx(25, abs=3))
    assert {event.type for event in of_wear(engine.take_events())} == {"stream_drifted"}


@pytest.mark.slow
@pytest.mark.parametrize("stay", [1, 20, 100])
def test_a_machine_that_changes_speed_is_warned_of_only_if_it_wears(rng, stay):
    healthy = machine(np.repeat(np.resize([0.4, 1.0, 0.7, 1.0, 0.4, 0.7], 900 // stay), stay), rng)
    weather = 10 ** (np.sin(np.arange(len(healthy)) / (60 * LENGTH)) / 20)
    assert live(healthy * weather)[1] == []
    events = live(worn(healthy * weather, ramp(400, 500, 20), rng))[1]
    assert 420 < events[0].start / LENGTH < 620
    assert [event.type for event in events] == ["stream_drifted"] * len(events)


@pytest.mark.parametrize("segments", [0, 10, 100, 300])
@pytest.mark.parametrize("speeds", [(0.6, 1.0), (1.0, 0.6)])
def test_a_change_of_speed_raises_nothing_however_slow(rng, segments, speeds):
    plan = np.concatenate([np.full(80, speeds[0]), np.linspace(*speeds, segments), np.full(80, speeds[1])])
    assert live(machine(plan, rng))[1] == []


@pytest.mark.slow
def test_a_step_of_load_running_in_and_knocks_raise_nothing(rng):
    steady = machine(np.ones(300), rng)
    knocked = steady.copy()
    knocked[100 * LENGTH : 100 * LENGTH + 20] += 100
    knocked[200 * LENGTH : 206 * LENGTH] *= 4
    quieter = steady * 10 ** (-np.linspace(0, 8, len(steady)) / 20)
    loaded = steady * np.repeat([1, 2, 1], len(steady) // 3)
    assert [live(samples)[1] for samples in (knocked, quieter, loaded)] == [[], [], []]


def test_missing_samples_and_a_dead_sensor_raise_nothing(rng):
    samples = machine(np.ones(400), rng)
    samples[100 * LENGTH :][rng.random(300 * LENGTH) < 0.1] = np.nan
    samples[200 * LENGTH : 250 * LENGTH] = 0
    labels, events = live(samples)
    assert events == []
    assert {label.deviation for label in labels if label.status == "no_signal"} == {None}


def test_a_repair_ends_the_warning(rng):
    _, events = live(np.concatenate([wearing(100, 200, 8), machine(np.ones(60), rng)]))
    assert [event.type for event in events] == ["stream_drifted", "stream_recovered"]
    assert 300 < events[1].start / LENGTH < 340


@pytest.mark.slow
def test_the_threshold_is_the_least_rise_reported():
    assert live(wearing(100, 300, 8), replace(SETTINGS, drift_threshold=10))[1] == []
    assert live(wearing(100, 300, 15), replace(SETTINGS, drift_threshold=10))[1][0].deviation >= 10
    with pytest.raises(ValueError, match="drift_threshold must be a number above 0"):
        Settings(drift_threshold=0)


def test_a_warning_names_the_channel_and_gives_hertz_and_the_samples_time(rng):
    channels = {"x": machine(np.ones(300), rng), "y": wearing(100, 200, 8), "z": np.zeros(300 * LENGTH)}
    labels, (event,) = live(channels, rate=1000.0, time=1e9)
    assert (event.channel, event.band[0] < 400 < event.band[1]) == ("y", True)
    assert (event.time, event.regime) in {(label.time, label.regime) for label in labels if label.start == event.start}


def test_rebaseline_ends_the_warning_and_accepts_the_machine_as_it_is(rng):
    engine = Engine(SETTINGS)
    engine.push("pump", wearing(100, 200, 8))
    engine.take_events()
    engine.rebaseline("pump")
    labels = engine.push("pump", worn(machine(np.ones(100), rng), np.full(100, 8), rng))
    assert [event.type for event in of_wear(engine.take_events())] == ["stream_recovered"]
    assert (labels[0].deviation, labels[-1].deviation < 3) == (None, True)
    with pytest.raises(ValueError, match="no stream named 'fan'"):
        engine.rebaseline("fan")


@pytest.mark.parametrize("seed", range(6))
def test_slow_wear_keeps_its_baseline_however_often_relabels_give_it_another_regime(seed):
    estimator = estimator_for(SETTINGS)
    spectra = Stream(estimator, 1).push(wearing(100, 300, 13, seed)[:, None])[1]
    segments, last = np.arange(len(spectra)), set()
    for interval in range(10, 40):
        detector, deviations = WearDetector(SETTINGS, estimator, 1), np.empty(len(spectra))
        detector.tables.open(0)
        detector.update(spectra, 0 * segments, LENGTH * segments, None, segments // interval, {}, deviations)
        last.add(deviations[-1])
    assert min(last) == pytest.approx(13, abs=1.5)
