from collections import Counter

import numpy as np
import pytest

from stream_nnpc import Engine, Settings
from tests.signals import HOP, M, commonest, engine_for, of_type, regime_at, resonance, trained, visits


@pytest.mark.slow
def test_a_brief_fault_gets_its_old_id_after_a_thousand_reservoirs_of_health():
    rng = np.random.default_rng(0)
    engine, ids = trained([0.3], rng, reservoir=256)
    fault = commonest(engine.push("at-0.3", visits([0.6], 8 * M, rng))[-10:])
    assert fault not in (None, ids[0.3])
    for _ in range(100):
        engine.push("at-0.3", resonance(0.3, 10 * 256 * HOP, rng))
    assert {label.regime for label in engine.push("elsewhere", resonance(0.6, 4 * M, rng))} == {fault}
    assert engine.model.next_id == 2


def test_a_chatty_stream_leaves_the_quiet_ones_in_the_reservoir():
    rng = np.random.default_rng(0)
    engine = engine_for(reservoir=128)
    for stream in range(4):
        engine.push(f"quiet-{stream}", resonance(0.3, M + 19 * HOP, rng))
    engine.push("chatty", resonance(0.3, 20_000 * HOP, rng))
    held = Counter(engine.relabel().examples.streams.tolist())
    assert len(held) == 5
    assert min(held.values()) >= 15


@pytest.mark.slow
def test_adding_regimes_renumbers_none():
    rng = np.random.default_rng(0)
    engine, ids = engine_for(), {}
    for angle in (0.5, 0.15, 0.85, 0.3, 0.7):
        ids[angle] = commonest(engine.push("one", resonance(angle, 40 * M, rng)))
        assert {known: regime_at(engine, known, rng) for known in ids} == ids
    assert list(ids.values()) == [0, 1, 2, 3, 4]


def test_splitting_and_merging_one_regime_renumbers_no_other():
    rng = np.random.default_rng(0)
    angles = (0.1, 0.42, 0.5, 0.9)

    def carry_on(model, clusters):
        engine = Engine(Settings(segment_length=M, hop=HOP, clusters=clusters), model)
        engine.relabel()
        return engine, [regime_at(engine, angle, rng) for angle in angles], engine.take_events()

    engine, ids = trained(angles, rng, clusters=4)
    low, one, other, high = ids.values()
    engine, found, (merged,) = carry_on(engine.model, 3)
    assert (merged.type, {merged.regime, merged.previous}) == ("regime_merged", {one, other})
    assert found == [low, merged.regime, merged.regime, high]

    unused = engine.model.next_id
    engine, found, (split,) = carry_on(engine.model, 4)
    assert (split.type, split.regime, split.previous) == ("regime_appeared", unused, merged.regime)
    assert (found[0], set(found[1:3]), found[3]) == (low, {merged.regime, unused}, high)


def test_at_the_bound_the_regime_unseen_for_longest_is_retired_unless_named():
    rng = np.random.default_rng(0)
    engine = engine_for(max_regimes=3)
    ids = {angle: commonest(engine.push(str(angle), resonance(angle, 30 * M, rng))) for angle in (0.1, 0.3, 0.5)}
    engine = Engine(engine.settings, engine.model.named(ids[0.1], "idle"))
    newcomer = commonest(engine.push("new", resonance(0.8, 30 * M, rng)))
    assert [event.regime for event in of_type(engine.take_events(), "regime_retired")] == [ids[0.3]]
    assert [regime_at(engine, angle, rng) for angle in (0.1, 0.3, 0.5, 0.8)] == [ids[0.1], None, ids[0.5], newcomer]
    assert commonest(engine.push("back", resonance(0.3, 30 * M, rng))) == newcomer + 1


@pytest.mark.parametrize("segments", [3000, 60_000])
@pytest.mark.parametrize("kind", ["frequency", "level"])
@pytest.mark.slow
def test_slow_drift_is_followed_without_breeding_regimes(kind, segments):
    rng = np.random.default_rng(segments)
    engine, labels = engine_for(), []
    for share in np.linspace(0, 1, 150):
        angle, gain = (0.3 + 0.3 * share, 1) if kind == "frequency" else (0.3, 4**share)
        for stream in "ab":
            labels += engine.push(stream, gain * resonance(angle, segments * HOP // 300, rng))
    assert engine.model.next_id == 1
    assert np.mean([label.regime == 0 for label in labels]) > 0.98


@pytest.mark.parametrize("segments", [2400, 8000])
@pytest.mark.slow
def test_a_tone_that_glides_far_beyond_its_own_width_stays_one_regime(segments):
    pitch = np.linspace(0.05, 0.2, segments * 2 * HOP)
    noise = np.random.default_rng(segments).standard_normal(len(pitch))
    engine = engine_for(segment_length=2 * M, hop=2 * HOP)
    labels = engine.push("a", np.sin(2 * np.pi * pitch.cumsum()) + 0.1 * noise)
    assert engine.model.next_id == 1
    assert np.mean([label.regime == 0 for label in labels]) > 0.92  # it is novel for a moment, again and again
