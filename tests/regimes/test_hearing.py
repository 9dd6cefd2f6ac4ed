"""The faults that machines have, with the default settings."""

from functools import partial

import numpy as np
import pytest

from stream_nnpc import Engine
from tests import machines
from tests.machines import watched

TWO_STATES = [[0, 1, 0, 1, 0, 1], [1, 1, 0, 0, 1, 0], [0, 0, 1, 0, 1, 1]]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("machine", "length"),
    [
        (machines.pump, 8192),
        (machines.motor, 4096),
        (partial(machines.motor, line=20), 4096),
        (machines.bearing, 2048),
        (machines.array, 1024),
    ],
    ids=["shaft order", "weak line near the mains", "weak line far above", "rate of knocks", "one channel of 32"],
)
def test_a_fault_is_a_regime_of_its_own(machine, length, rng):
    engine, error = watched(machine, TWO_STATES, length, rng)
    assert (len(engine.model.regimes), error) == (2, pytest.approx(0, abs=0.02))


@pytest.mark.slow
def test_a_speed_that_wanders_is_never_several_regimes(rng):
    engine, _ = watched(partial(machines.pump, wander=0.02), [[0] * 10] * 3, 8192, rng)
    assert engine.model.next_id == 1


@pytest.mark.slow
def test_a_change_in_a_bin_that_has_never_varied_is_novel(rng):
    engine, _ = watched(machines.array, [[0] * 6] * 2, 2048, rng)
    frozen = Engine(model=engine.model, learn=False)
    for changed, status in enumerate(["known", "novel"]):
        statuses = [label.status for label in frozen.push(status, machines.array(changed, 20 * 2048, rng))]
        assert statuses.count(status) >= 0.9 * len(statuses)


@pytest.mark.slow
def test_sensors_that_make_the_same_steps_share_their_regimes(rng):
    plans = [rng.permutation([0, 1, 2] * 3).tolist() for _ in range(6)]
    engine, error = watched(machines.blower, plans, 1024, rng, sensor=machines.mounted)
    assert (len(engine.model.regimes), error) == (3, pytest.approx(0, abs=0.02))


def test_a_smooth_difference_with_no_steps_to_show_for_it_keeps_machines_apart(rng):
    def machine(faulty, count, rng):
        samples = machines.blower(1, count, rng)
        return machines.ringing(samples, 0.35, 0.45) if faulty else samples

    assert watched(machine, [[0] * 6, [0] * 6, [1] * 6], 1024, rng)[1] <= 0.02


def test_a_resonance_too_sharp_for_a_mounting_keeps_machines_apart_though_they_make_the_same_steps(rng):
    def machine(state, count, rng):
        samples = machines.blower(state % 2, count, rng)
        return samples + machines.ringing(samples, 0.16, 0.97) if state > 1 else samples

    assert watched(machine, [[0, 1] * 4, [2, 3] * 4], 1024, rng)[1] <= 0.02


def test_a_regime_says_in_words_what_sets_it_apart(rng):
    def machine(state, count, rng):
        return np.column_stack([machines.pump(each, count, rng, 29.5 / 25600) for each in (0, state)])

    engine, _ = watched(machine, TWO_STATES, 8192, rng, sample_rate=25600)
    healthy, misaligned = sorted(engine.model.describe(), key=lambda each: each.band.peak_db)
    band, width = misaligned.band, misaligned.frequencies[1] - misaligned.frequencies[0]
    assert (band.channel, band.envelope, misaligned.rate) == ("1", False, 25600)
    assert (band.frequency, band.peak_db) == (pytest.approx(59, abs=width / 2), pytest.approx(15, abs=2))
    assert misaligned.difference == f"+{band.peak_db:.0f} dB at {band.frequency:.3g} Hz in channel 1"
    assert min(abs(peak - 29.5) for peak in healthy.channels[0].peaks) < width / 2


def test_a_regime_is_told_by_its_own_tone_and_a_tone_has_one_peak(rng):
    def machine(state, count, rng):
        return machines.orders(0.01, [{1: 1}, {1: 1, 9: 0.3}, {1: 1, 13: 0.2}][state], count, rng) + rng.normal(
            0, 1e-3, count
        )

    described = watched(machine, [[0, 1, 2] * 2], 4096, rng, sample_rate=5000)[0].model.describe()
    peaks = sorted(each.channels[0].peaks for each in described)
    assert sorted(peaks, key=max) == [pytest.approx(each, rel=0.08) for each in ([50], [50, 450], [50, 650])]
    pair = watched(machine, [[1, 2] * 3], 4096, rng, sample_rate=5000)[0].model.describe()
    assert all(each.band.peak_db > 0 for each in pair)


def test_a_difference_in_the_rate_of_knocks_is_put_down_to_the_envelope(rng):
    described = watched(machines.bearing, TWO_STATES, 2048, rng, sample_rate=13000)[0].model.describe()[0]
    assert described.difference.endswith("Hz in the envelope")
    assert described.band.frequency in (pytest.approx(100, rel=0.08), pytest.approx(153, rel=0.08))


@pytest.mark.slow
def test_labels_do_not_depend_on_the_names_of_streams(rng):
    samples = [np.concatenate([machines.blower(state, 9000, rng) for state in rng.integers(3, size=30)]) for _ in "ab"]

    def labelled(names):
        engine = Engine(machines.Settings(segment_length=256, reservoir=256))
        labels = [label for name, each in zip(names, samples, strict=True) for label in engine.push(name, each)]
        return [(label.regime, label.distance) for label in labels]

    assert labelled(["pump-1", "pump-2"]) == labelled(["z", "fan"])
