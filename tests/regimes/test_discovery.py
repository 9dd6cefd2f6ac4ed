import numpy as np
import pytest

from stream_nnpc import Engine, clustering_error
from tests.signals import HOP, M, commonest, engine_for, resonance, trained, visits

PLAN, DWELL = [0.2, 0.7, 0.45] * 4, 20 * M


def regimes(samples, **settings):
    return [label.regime for label in engine_for(**settings).push("one", samples)]


def error(found):
    """Over the second half's segments that lie inside one visit."""
    inside = [k for k in range(len(found) // 2, len(found)) if k * HOP % DWELL <= DWELL - M]
    return clustering_error(
        [PLAN[k * HOP // DWELL] for k in inside], [found[k] if found[k] is not None else -1 for k in inside]
    )


@pytest.fixture(scope="module")
def samples():
    return visits(PLAN, DWELL, np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("algorithm", ["nnpc", "km"])
@pytest.mark.parametrize("clusters", [None, 3])
def test_every_method_finds_distinct_regimes(samples, preset, algorithm, clusters):
    assert error(regimes(samples, preset=preset, algorithm=algorithm, clusters=clusters)) <= 0.02


@pytest.mark.slow
@pytest.mark.parametrize("clusters", [1, 2, 5])
def test_a_given_number_of_clusters_is_kept_to(samples, clusters):
    engine = engine_for(clusters=clusters)
    engine.push("one", samples)
    assert len(engine.relabel().regimes) == clusters


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "offset"), [(1e-7, 0), (3e9, 0), (1, 1e5), (0.01, -9.81)])
def test_units_and_offsets_do_not_matter(samples, scale, offset):
    assert regimes(scale * samples + offset) == regimes(samples)


@pytest.mark.slow
@pytest.mark.parametrize("other", ["large", "flat", "missing", "many"])
def test_other_channels_do_not_hide_the_one_that_changes(samples, other):
    noise = np.random.default_rng(1).standard_normal((len(samples), 5))
    beside = {
        "large": 1e6 * noise[:, :1],
        "flat": 0 * noise[:, :1] + 7,
        "missing": np.nan * noise[:, :1],
        "many": noise,
    }
    assert error(regimes(np.column_stack([samples, beside[other]]))) <= 0.02


def test_a_channel_that_dies_changes_no_label(samples):
    both = np.column_stack([samples, visits(PLAN, DWELL, np.random.default_rng(1))])
    both[9 * DWELL :, 1] = 0
    assert error(regimes(both)) <= 0.02


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_missing_samples_change_no_label(samples, share):
    holed = samples.copy()
    holed[9 * DWELL :][np.random.default_rng(1).random(3 * DWELL) < share] = np.nan
    assert error(regimes(holed)) <= 0.02


@pytest.mark.slow
def test_a_louder_machine_and_a_new_tone_are_regimes_of_their_own():
    rng = np.random.default_rng(0)
    engine, tone = engine_for(segment_length=4096, hop=1024), 0.5 * np.sin(2.4 * np.arange(200_000))
    for _ in range(2):
        engine.push("plain", resonance(0.3, len(tone), rng))
        engine.push("loud", 2 * resonance(0.3, len(tone), rng))
        engine.push("whining", resonance(0.3, len(tone), rng) + tone)
    assert sorted(map(engine.regime_of, ["plain", "loud", "whining"])) == [0, 1, 2]


@pytest.mark.slow
def test_granularity_makes_regimes_coarser_or_finer():
    angles, counts = (0.2, 0.22, 0.3, 0.32, 0.8), []
    for granularity in (0.3, 1, 2):
        engine, _ = trained(angles, np.random.default_rng(0), segment_length=8192, hop=4096, granularity=granularity)
        counts.append(len(engine.model.regimes))
    assert counts == [2, 3, 5]


def test_labels_of_low_confidence_are_wrong_more_often():
    rng = np.random.default_rng(0)
    engine, ids = trained([0.3, 0.45], rng)
    frozen, outcomes = Engine(engine.settings, engine.model, learn=False), []
    for angle in np.linspace(0.3, 0.45, 16):  # between the two, so that some labels must be wrong
        truth = ids[0.3 if angle < 0.375 else 0.45]
        labels = frozen.push(str(angle), resonance(angle, 20 * M, rng))
        outcomes += [(label.confidence, label.regime != truth) for label in labels if label.status == "known"]
    least_sure, most_sure = np.array_split(np.array(sorted(outcomes))[:, 1], 2)
    assert least_sure.sum() > 10
    assert most_sure.sum() < least_sure.sum() / 5


@pytest.mark.slow
def test_a_given_number_keeps_a_faults_bursts_with_its_calm_rather_than_join_two_machines():
    rng = np.random.default_rng(0)
    engine, gain = engine_for(clusters=2), np.repeat([1, 3], 5 * M)
    for _ in range(20):
        engine.push("steady", resonance(0.45, len(gain), rng))
        engine.push("bursting", gain * resonance(0.3, len(gain), rng))
    frozen = Engine(engine.settings, engine.relabel(), learn=False)
    probes = [resonance(0.45, 4 * M, rng), resonance(0.3, 4 * M, rng), 3 * resonance(0.3, 4 * M, rng)]
    steady, calm, burst = (commonest(frozen.push(str(index), each)) for index, each in enumerate(probes))
    assert steady != calm == burst


@pytest.mark.parametrize("share", [0.01, 0.05, 0.2])
def test_the_noise_of_missing_samples_makes_no_regime_of_a_clean_tone(share):
    rng = np.random.default_rng(0)
    samples = np.sin(0.3 * np.arange(240 * M)) + 0.05 * rng.standard_normal(240 * M)
    samples[120 * M :][rng.random(120 * M) < share] = np.nan
    assert set(regimes(samples, segment_length=2 * M, hop=2 * HOP)[50:]) == {0}


@pytest.mark.slow
def test_an_idle_converter_that_flickers_by_one_step_is_one_regime():
    engine = engine_for(segment_length=256, hop=64)
    engine.push("idle", np.round(0.2 * np.random.default_rng(0).standard_normal(150_000)))
    assert len(engine.relabel().regimes) == 1
