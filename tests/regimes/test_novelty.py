import numpy as np
import pytest

from tests.signals import HOP, M, commonest, of_type, regime_at, resonance, trained, visits


@pytest.mark.slow
def test_an_unseen_regime_is_novel_from_its_first_whole_segment():
    caught = []
    for trial in range(40):
        rng = np.random.default_rng(trial)
        engine, _ = trained([0.2, 0.6], rng, segments=[30, 150][trial % 2])
        change = 10 * M + int(rng.integers(HOP))
        samples = np.concatenate([resonance(0.2, change, rng), resonance([0.4, 0.8][trial // 20], 2 * M, rng)])
        caught.append(next(label for label in engine.push("new", samples) if label.start >= change).status == "novel")
    assert np.mean(caught) >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize("length", [128, 1024])
def test_known_regimes_raise_few_false_alarms(length):
    rng = np.random.default_rng(length)
    engine, _ = trained([0.2, 0.5, 0.8], rng, segment_length=length, hop=length // 4)
    labels = [each for at in (0.2, 0.5, 0.8) for each in engine.push(f"at-{at}", resonance(at, 300 * length, rng))]
    assert np.mean([label.status != "known" for label in labels]) <= 0.01
    assert of_type(engine.take_events(), "regime_appeared") == []


@pytest.mark.parametrize("history", [150, 20_000])
@pytest.mark.slow
def test_novelty_that_persists_soon_becomes_a_regime_with_an_event(history):
    rng = np.random.default_rng(history)
    engine, ids = trained([0.2, 0.8], rng, segments=history)
    labels = engine.push("at-0.2", resonance(0.5, 12 * M, rng))
    (appeared,) = of_type(engine.take_events(), "regime_appeared")
    assert appeared.regime not in ids.values()
    assert {label.regime for label in labels[-20:]} == {appeared.regime}
    assert {angle: regime_at(engine, angle, rng) for angle in ids} == ids


@pytest.mark.parametrize("history", [40, 300, 5000])
@pytest.mark.parametrize("width", [1, 60, M])
@pytest.mark.slow
def test_three_isolated_glitches_create_no_regime(history, width):
    rng = np.random.default_rng(history + width)
    engine, ids = trained([0.3], rng, segments=history)
    samples = resonance(0.3, 60 * M, rng)
    for at in (5000, 14_111, 22_345):
        samples[at : at + width] += 300 * rng.standard_normal(width) + 300
    labels = engine.push("at-0.3", samples)
    engine.relabel()
    assert sum(label.status == "novel" for label in labels) >= 3 * (M // HOP - 1)  # a segment's ends are tapered
    assert [regime.id for regime in engine.model.regimes] == [ids[0.3]]
    assert engine.model.next_id == 1


@pytest.mark.slow
def test_drift_detection_brings_the_relabel_forward():
    rng = np.random.default_rng(0)
    engine, ids = trained([0.3], rng, segments=40_000)
    version, room = engine.model.version, engine.learner.segments_until_due
    labels = engine.push("at-0.3", 1.4 * resonance(0.3, 1500 * HOP, rng))  # off centre, but within reach
    assert commonest(labels) == ids[0.3]
    assert sum(label.status == "novel" for label in labels[:200]) < 3
    assert len(labels) < room / 10
    assert engine.model.version > version


@pytest.mark.slow
def test_changes_between_known_regimes_never_become_a_regime():
    rng = np.random.default_rng(0)
    engine, ids = trained([0.2, 0.7], rng)
    for _ in range(20):
        engine.push("busy", visits([0.2, 0.7] * 50, 8 * M + 37, rng))
    engine.relabel()
    assert engine.model.next_id == 2
    assert {angle: regime_at(engine, angle, rng) for angle in ids} == ids
