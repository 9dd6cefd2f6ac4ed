import pickle

import numpy as np
import pytest

from stream_nnpc import Engine, Mismatch, Settings
from stream_nnpc.engine import _Block
from stream_nnpc.regimes import discovery
from tests.signals import HOP, M, engine_for, resonance, trained, visits


@pytest.fixture(scope="module")
def samples():
    return visits([0.2, 0.7, 0.2], 15 * M, np.random.default_rng(0))


@pytest.mark.parametrize("hop", [1, 7, 32, 63, 64])
def test_segments_start_every_hop(hop):
    labels = engine_for(segment_length=64, hop=hop).push("a", resonance(0.3, 700, np.random.default_rng(0)))
    assert [(label.start, label.end) for label in labels] == [(k, k + 64) for k in range(0, 700 - 63, hop)]


@pytest.mark.parametrize("largest", [2, 100, 5000])
def test_labels_do_not_depend_on_the_size_of_blocks(samples, largest):
    cuts = np.cumsum(np.random.default_rng(0).integers(largest + 1, size=len(samples) + 500))
    engine = engine_for()
    labels = [label for block in np.split(samples, cuts[cuts < len(samples)]) for label in engine.push("a", block)]
    assert labels == engine_for().push("a", samples)


def test_labels_are_learning_only_until_the_first_model(samples):
    labels = engine_for().push("a", samples)
    first = [label.status for label in labels].index("known")
    assert 0 < first < 40
    assert {(label.status, label.regime, label.model) for label in labels[:first]} == {("learning", None, None)}
    versions = [label.model for label in labels[first:]]
    assert versions == sorted(versions)
    assert versions[0] == 1 < versions[-1]


@pytest.mark.parametrize(
    "dead", [np.zeros(M), np.full(M, 9.81), np.full(M, np.inf), np.tile([1, None, 2, None, None], 200)]
)
def test_a_flat_or_mostly_missing_segment_has_no_signal_and_teaches_nothing(dead):
    engine = engine_for()
    labels = engine.push("a", np.tile(dead, 30))
    assert {(label.status, label.regime, label.distance) for label in labels} == {("no_signal", None, None)}
    assert engine.learner.size == 0
    assert engine.relabel() is None


def test_time_is_when_the_segment_ends():
    engine = engine_for(segment_length=1024, hop=256)
    noise = np.random.default_rng(0).standard_normal(5120)
    assert engine.push("a", noise, time=1766275200.0, rate=12000)[-1].time == "2025-12-21T00:00:00.426667Z"
    assert engine.push("b", noise)[-1].time is None


def test_a_time_with_no_rate_holds_for_the_whole_of_a_long_block():
    labels = engine_for().push("a", np.random.default_rng(0).standard_normal(140_000), time=1766275200.0)
    assert {label.time for label in labels} == {"2025-12-21T00:00:00.000000Z"}


def test_channels_are_matched_by_name(samples):
    x, y = samples, np.random.default_rng(1).standard_normal(len(samples))
    straight, swapped = engine_for(), engine_for()
    for engine in (straight, swapped):
        engine.push("a", {"x": x, "y": y})
    assert swapped.push("b", {"y": y, "x": x}) == straight.push("b", {"x": x, "y": y})


@pytest.mark.parametrize(
    ("block", "rate", "message"),
    [
        ({"x": [1], "z": [2]}, None, r"\(x, z\), but the model has 2 channels \(x, y\)"),
        ([1, 2], None, "1 channel, but the model has 2"),
        ({"x": [1], "y": [2]}, 50, "50 Hz, but the model has 100 Hz"),
    ],
)
def test_a_stream_that_does_not_fit_is_refused_with_both_sides_named(block, rate, message):
    engine = engine_for()
    engine.push("a", {"x": [1], "y": [2]}, rate=100)
    with pytest.raises(Mismatch, match=message):
        engine.push("b", block, rate=rate)
    assert list(engine.labeller.streams) == ["a"]


@pytest.mark.parametrize("block", [["a"], [1j], np.zeros((2, 2, 2)), np.zeros((3, 5000)), {}, {"x": [1], "y": [1, 2]}])
def test_what_is_not_samples_is_refused(block):
    with pytest.raises(ValueError, match="samples"):
        engine_for().push("a", block)


@pytest.mark.parametrize("time", [float("nan"), float("inf"), "noon"])
def test_what_is_not_a_time_is_refused(time):
    with pytest.raises(ValueError, match="time must be"):
        engine_for().push("a", [1.0], time=time)


def test_a_failed_relabel_keeps_the_last_model_and_is_counted(monkeypatch):
    rng = np.random.default_rng(0)
    engine, ids = trained([0.3], rng)
    model = engine.model
    with monkeypatch.context() as patch:
        patch.setattr(discovery, "embed", lambda *_: 1 / 0)
        labels = engine.push("at-0.3", resonance(0.3, 300 * HOP, rng))
    assert engine.failed_relabels > 0
    assert {(label.regime, label.model) for label in labels} == {(ids[0.3], model.version)}
    assert engine.relabel().version == model.version + 1


def test_a_relabel_that_overruns_keeps_the_last_model_and_is_counted():
    model = trained([0.3], np.random.default_rng(0))[0].model
    engine = Engine(Settings(segment_length=M, hop=HOP, relabel_timeout=1e-9), model)
    assert engine.relabel() is model
    assert engine.failed_relabels == 1


def test_a_pickled_engine_carries_on_alike(samples):
    engine = engine_for()
    engine.push("a", samples[:10_001])
    assert pickle.loads(pickle.dumps(engine)).push("a", samples[10_001:]) == engine.push("a", samples[10_001:])


def test_a_forgotten_stream_starts_afresh(samples):
    engine = engine_for()
    engine.push("a", samples)
    engine.forget("a")
    assert engine.regime_of("a") is None
    assert [label.start for label in engine.push("a", samples[:M])] == [0]


@pytest.mark.parametrize("period", [2, 16, HOP])
def test_identical_segments_make_one_regime(period):
    engine = engine_for()
    labels = engine.push("square", np.tile(np.repeat([0.0, 1.0], period // 2), 400 * HOP // period))
    assert engine.failed_relabels == 0
    assert {label.regime for label in labels[40:]} == {0}


def test_streams_too_short_to_show_persistence_still_make_regimes():
    engine, rng = engine_for(), np.random.default_rng(0)
    found = [engine.push(f"burst-{k}", resonance([0.2, 0.7][k % 2], M, rng))[0].regime for k in range(200)]
    assert (set(found[100::2]), set(found[101::2])) in [({0}, {1}), ({1}, {0})]


def test_several_cores_give_the_labels_of_one(monkeypatch):
    rng = np.random.default_rng(0)
    signals = [visits(rng.permutation([0.2, 0.7]), 20 * M, rng)[:, None] for _ in range(5)]
    # Each stream has two blocks in one call, which must keep their order and their own rates.
    blocks = [
        _Block(str(n), x[at : at + 20 * M], None, at, rate)
        for at, rate in ((0, 1.0), (20 * M, 1.001))
        for n, x in enumerate(signals)
    ]

    def labels(cores):
        monkeypatch.setattr("stream_nnpc.engine._cores", lambda: cores)
        return engine_for(reservoir=64).push_blocks(blocks)

    assert labels(3) == labels(1) != []


def test_a_block_that_does_not_fit_costs_the_others_of_its_batch_no_label():
    engine, noise = Engine(Settings(segment_length=64)), np.random.default_rng(0).standard_normal((128, 2))
    good, bad = _Block("a", noise[:, :1], None, None, None), _Block("b", noise, None, None, None)
    with pytest.raises(Mismatch):
        engine.push_blocks([good, bad])
    assert [label.start for label in engine.push_blocks([good])] == [0, 16, 32, 48, 64]
