import numpy as np
import pytest

from stream_nnpc import Engine, Model, Settings
from stream_nnpc.regimes.corrections import events_between
from stream_nnpc.regimes.labeller import Labeller
from stream_nnpc.regimes.learner import Learner
from stream_nnpc.regimes.pinning import hold_together
from stream_nnpc_connectors.blocks import Block
from tests.regimes.test_stored import STORED, sensor
from tests.signals import M, commonest, engine_for, of_type, regime_at, resonance, trained

LOW, MIDDLE, HIGH = ANGLES = 0.2, 0.5, 0.8


@pytest.fixture(scope="module")
def three():
    engine, ids = trained(ANGLES, np.random.default_rng(0))
    assert len(set(ids.values())) == 3
    return engine.model, ids


def visit(engine, angle, rng, segments=60):
    return commonest(engine.push("a", resonance(angle, segments * M, rng)))


def test_a_merge_keeps_the_named_id_the_counts_and_the_streams(three):
    model, ids = three
    model = model.named(ids[HIGH], "busy")
    merged = Model.from_bytes(model.merged(ids[LOW], ids[HIGH]).to_bytes())
    assert {each.id: each.name for each in merged.regimes} == {ids[MIDDLE]: None, ids[HIGH]: "busy"}
    assert sum(each.segments for each in merged.regimes) == sum(each.segments for each in model.regimes)
    (busy,) = (each for each in merged.describe() if each.name)
    assert busy.streams == pytest.approx({"at-0.2": 0.5, "at-0.8": 0.5}, abs=0.1)
    assert [(e.type, e.previous, e.regime, e.name, e.model) for e in events_between(model, merged)] == [
        ("regime_merged", ids[LOW], ids[HIGH], "busy", model.version + 1)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("given", [{}, {"granularity": 5}, {"clusters": 3}, {"preset": "paper"}, {"spectrum": "even"}])
def test_no_relabel_undoes_a_merge(given):
    rng = np.random.default_rng(1)
    engine, ids = trained(ANGLES, rng, **{name: value for name, value in given.items() if name != "granularity"})
    model = engine.model.merged(ids[LOW], ids[HIGH])
    engine, heir = Engine(Settings(**model.settings_in_force() | given), model), model.current_id(ids[LOW])
    for angle in ANGLES * 2:
        visit(engine, angle, rng, 30)
        engine.relabel()
    assert [regime_at(engine, angle, rng) == heir for angle in ANGLES] == [True, False, True]


def test_a_merge_outlasts_the_reservoir_and_new_regimes_still_appear(three):
    (model, ids), rng = three, np.random.default_rng(2)
    model = model.merged(ids[LOW], ids[HIGH])
    engine, heir = Engine(Settings(segment_length=M, reservoir=128), model), model.current_id(ids[LOW])
    for stream in range(40):
        engine.push(f"pump-{stream}", resonance(LOW, 100 * M, rng))
        engine.push("at-0.8", resonance(LOW, 50 * M, rng))
    (whole,) = (each for each in engine.relabel().describe() if each.id == heir)
    assert "at-0.5" not in whole.streams
    assert [visit(engine, angle, rng) for angle in (HIGH, 0.65)] == [heir, model.next_id]


def test_pinned_regimes_are_held_whole_and_apart_even_if_a_relabel_dropped_them():
    regimes = np.array([0, 0, 0, 1, 2, -1, 3, -1])
    owners = np.array([0, 0, 1, 0, -1, 0, 1, -1])  # 0 is split, 1 is joined to it, and 2 is dropped
    held = hold_together(owners, np.arange(8), regimes, [0, 1, 2])
    assert [np.flatnonzero(held == held[k]).tolist() for k in (0, 3, 4, 6, 7)] == [[0, 1, 2, 5], [3], [4], [6], [7]]
    assert (held < 0).sum() == 1


def test_a_forgotten_regime_is_novel_and_returns_only_if_it_is_seen_again(three):
    (model, ids), rng = three, np.random.default_rng(3)
    settings, later = engine_for().settings, model.without(ids[MIDDLE])
    assert [(each.type, each.regime) for each in events_between(model, later)] == [("regime_retired", ids[MIDDLE])]
    learner = Learner(settings, model)
    on_their_way = Labeller(settings, model).push([Block("b", resonance(MIDDLE, 40 * M, rng)[:, None])]).offers
    learner.adopt(later)
    learner.offer(on_their_way)
    assert [each.id for each in learner.relabel().model.regimes] == [each.id for each in later.regimes]
    engine = Engine(model=later)
    labels = engine.push("a", resonance(MIDDLE, 60 * M, rng))
    assert (labels[0].status, labels[-1].regime) == ("novel", model.next_id)
    assert len(of_type(engine.take_events(), "regime_appeared")) == 1


def test_a_model_of_format_1_can_be_merged_and_stays_in_that_format():
    model, rng = Model.load(STORED / "model-1.bin").merged(0, 1), np.random.default_rng(4)
    engine = Engine(model=model)
    assert [commonest(engine.push("a", sensor(angle, 60, rng))) for angle in (0.2, 0.6, 0.2)] == [1, 1, 1]
    assert engine.relabel().to_bytes()[4] == 1


@pytest.mark.parametrize(
    ("correct", "cause"),
    [
        (lambda model: model.merged(0, 9), "no regime 9"),
        (lambda model: model.merged(1, 1), "two or more regimes, and this is only 1"),
        (lambda model: model.named(0, "a").merged(0, 1).without(1), "regime 1 was merged into regime 0"),
        (lambda model: model.without(0).without(1).without(2), "the only one"),
        (lambda model: model.named(0, "a").merged(0, 1).without(0).named(1, "b"), "no regime 1"),
    ],
)
def test_a_correction_that_makes_no_sense_is_refused(three, correct, cause):
    with pytest.raises(ValueError, match=cause):
        correct(three[0])


def test_streams_are_listed_by_their_time_in_a_regime_not_by_their_room_in_the_reservoir():
    engine, rng = engine_for(reservoir=128), np.random.default_rng(5)
    engine.push("not Unicode \udc80", resonance(LOW, 2 * M, rng))
    for number in range(20):
        engine.push("resident", resonance(LOW, 180 * M, rng))
        engine.push(f"visitor-{number % 12}", resonance(LOW, 20 * M, rng))
    for _ in range(2):
        (regime,) = Model.from_bytes(engine.relabel().to_bytes()).describe()
        assert regime.streams["resident"] == pytest.approx(0.9, abs=0.06)
        engine = Engine(model=engine.model)
    assert next(iter(regime.streams)) == "resident"
