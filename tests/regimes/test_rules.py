"""Cases that one rule of the method decides. benchmarks/rules.py checks that each fails without it."""

import numpy as np
import pytest
from msgspec.structs import replace

from stream_nnpc import Engine, Settings
from stream_nnpc.regimes.micro_clusters import MicroClusters
from stream_nnpc.regimes.mounting import same_states
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.regimes.streams import Stream
from stream_nnpc.regimes.weights import bin_weights
from stream_nnpc.spectra.factory import estimator_for
from tests import machines
from tests.signals import HOP, M, commonest, engine_for, regime_at, resonance, trained, visits


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def in_sequence(spectra, streams=0):
    """Examples in which each spectrum but the first follows the one before."""
    spectra, count = np.asarray(spectra, dtype=np.float32), len(spectra) - 1
    streams = np.zeros(count, dtype=np.int64) + streams
    return Examples(spectra[1:], spectra[:-1], streams, M * np.arange(count), np.zeros(count), np.full(count, -1))


def test_a_bin_weighs_by_what_it_tells_and_never_nothing(rng):
    state = np.repeat([0, 1, 0, 1], 12)
    weights = bin_weights(
        in_sequence(np.column_stack([state, 0.02 * state, rng.standard_normal((48, 200))])), np.zeros(202, dtype=bool)
    )
    telling, wandering, noise = weights[0], weights[1], weights[2:]
    assert telling > 10 * wandering
    assert noise.min() > 0
    assert np.mean(noise == noise.min()) > 0.9  # chance alone favours few


def test_streams_stay_in_a_state_but_not_in_a_change_nor_in_two_like_segments(rng):
    levels = np.array(([0] * 10 + [1] + [2] * 10 + [1]) * 6 + [0] * 4)
    parts = np.concatenate([levels[1:-2], [3, 3]])
    examples = in_sequence(levels[:, None] + 0.1 * rng.standard_normal((len(levels), 50)))
    assert MicroClusters.from_parts(examples, parts).steady(examples).tolist() == [True, False, True, False]


def test_a_steady_signal_is_one_regime_from_the_start():
    engines = [engine_for(segment_length=128, hop=32) for _ in range(12)]
    for seed, engine in enumerate(engines):
        engine.push("steady", resonance(0.3, 90 * 32, np.random.default_rng(seed)))
    assert [engine.model.next_id for engine in engines] == [1] * len(engines)


def test_a_small_change_in_a_very_steady_machine_is_not_novel(rng):
    def hum(segments):
        return machines.orders(0.09, {1: 1, 2: 0.5, 4: 0.5}, segments * 16384, rng) + rng.normal(
            0, 0.01, segments * 16384
        )

    engine = engine_for(segment_length=16384, hop=16384)
    engine.push("hum", hum(40))
    assert {label.status for label in engine.push("hum", 1.15 * hum(2))} == {"known"}


def test_a_short_recording_has_regimes_with_fewer_segments_than_links(rng):
    angles, engine = (0.2, 0.35, 0.5, 0.65), engine_for(hop=M // 2, neighbors=20)
    engine.push("short", visits(angles, 7 * M, rng))
    engine.relabel()
    assert len({regime_at(engine, angle, rng) for angle in angles} - {None}) == 4


def test_two_regimes_on_the_edge_stay_two_where_they_would_not_be_found_anew(rng):
    model = trained([0.3, 0.36], rng, 60, clusters=2)[0].model
    unlabelled = replace(model, examples=replace(model.examples, regimes=np.full(len(model.examples), -1)))

    def kept_apart(start):
        settings = (Settings(segment_length=M, hop=HOP, granularity=each) for each in np.geomspace(0.25, 1, 16))
        return sum(len(Engine(each, start).relabel().regimes) > 1 for each in settings)

    assert 0 < kept_apart(unlabelled) <= kept_apart(model) - 2


def test_a_phase_that_resembles_another_state_stays_with_its_own(rng):
    engine = engine_for(hop=M)
    for _ in range(100):
        engine.push("cycling", visits([0.2, 0.45], M, rng))
        engine.push("steady", resonance(0.55, 2 * M, rng))
    frozen = Engine(engine.settings, engine.relabel(), learn=False)
    one, other, steady = (commonest(frozen.push(str(at), resonance(at, 9 * M, rng))) for at in (0.2, 0.45, 0.55))
    assert one == other != steady


@pytest.mark.slow
def test_a_steady_state_does_not_take_in_a_varied_one_piece_by_piece(rng):
    def fault(count):
        return rng.uniform(1.4, 4) * resonance(rng.uniform(0.2, 0.4), count, rng)

    mistaken = []
    for engine in (engine_for() for _ in range(12)):
        for healthy in rng.random(80) < 0.5:
            engine.push("pump", resonance(0.3, 2 * M, rng) if healthy else fault(2 * M))
        frozen, steady = Engine(engine.settings, engine.relabel(), learn=False), regime_at(engine, 0.3, rng)
        mistaken += [commonest(frozen.push(str(each), fault(3 * M))) == steady for each in range(20)]
    assert np.mean(mistaken) < 0.33


@pytest.mark.parametrize(("gain", "pairs"), [(2.0, 2), (1.02, 0)], ids=["a clear step", "one within the noise"])
def test_only_a_step_that_stands_out_shows_that_sensors_differ(gain, pairs, rng):
    estimator = estimator_for(Settings(segment_length=M, hop=M))
    samples = np.concatenate([each * rng.standard_normal((200 * M + M, 1)) for each in (1, gain, 3, 3 * gain)])
    examples = in_sequence(Stream(estimator, 1).push(samples)[1], streams=np.repeat([0, 1], 402)[1:])
    assert len(same_states(examples, np.repeat(range(4), 201)[1:], estimator)) == pairs
