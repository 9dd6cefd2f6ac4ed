import pickle

import numpy as np
import pytest
from river import base, checks, compose, metrics, preprocessing
from river.checks import common

from stream_nnpc import Engine, Settings, StreamNNPC
from tests.naive_paper import resonances

LENGTH, HOP, DWELL = 128, 64, 4096
TRUTH = np.repeat([0, 1] * 3, DWELL)


@pytest.fixture(scope="module")
def samples():
    """Two channels that swap their resonances at each change of regime."""
    low, high = resonances([0.2, 0.7], 1, len(TRUTH))[0]
    return np.column_stack([np.where(TRUTH, high, low), np.where(TRUTH, low, high)])


@pytest.fixture(scope="module")
def dicts(samples):
    return [{"x": x, "y": y} for x, y in samples.tolist()]


def fresh():
    return StreamNNPC(LENGTH, HOP)


def answers(model, dicts):
    """The prediction after each sample."""
    return [model.learn_one(x) or model.predict_one(x) for x in dicts]


@pytest.fixture(scope="module")
def expected(dicts):
    found = answers(fresh(), dicts)
    assert -1 != found[-1] != found[-1 - DWELL] != -1
    return found


@pytest.mark.parametrize("model", [StreamNNPC(), StreamNNPC(64, 8, algorithm="km", window="parzen")], ids=["", "km"])
def test_it_passes_rivers_checks(model):
    assert isinstance(model, base.Clusterer)
    checks.check_estimator(model)


@pytest.mark.filterwarnings("ignore:ignoring")
@pytest.mark.skipif(not hasattr(common, "check_clone_is_independent"), reason="these are checks of a later river")
@pytest.mark.parametrize(
    "check",
    [
        "check_learn_one",
        "check_pickling",
        "check_shuffle_features_no_impact",
        "check_emerging_features",
        "check_disappearing_features",
        "check_radically_disappearing_features",
        "check_no_state_aliasing_with_input",
        "check_clone_is_independent",
        "check_seeding_is_idempotent",
    ],
)
def test_it_passes_the_checks_for_which_river_gives_a_clusterer_no_data(check):
    rows = np.random.default_rng(0).standard_normal((1500, 8)).tolist()
    check = getattr(common, check)
    check(StreamNNPC(32), [(dict(zip("abcdefgh", row, strict=True)), None) for row in rows])


def test_it_answers_minus_one_before_it_has_learned(expected):
    assert fresh().predict_one({"x": 1.0}) == -1
    assert set(expected[:LENGTH]) == {-1}


def test_it_answers_as_the_engine_does_from_the_sample_that_ends_each_segment(samples, expected):
    engine = Engine(Settings(segment_length=LENGTH, hop=HOP))
    wanted = np.full(len(samples), -1)
    for start in range(0, len(samples), HOP):
        for label in engine.push("pump", samples[start : start + HOP]):
            wanted[label.end - 1 :] = -1 if label.regime is None else label.regime
    assert expected == wanted.tolist()


def test_predicting_changes_nothing(dicts):
    model = fresh()
    answers(model, dicts[: 3 * DWELL - 10])
    before = pickle.dumps(model)
    (regime,) = {model.predict_one(x) for x in [*dicts[DWELL : 2 * DWELL], {}, {"other": 1e9}]}
    assert regime >= 0
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("cut", [50, 3 * DWELL + 17])
def test_pickled_mid_stream_it_carries_on_as_if_unbroken(dicts, expected, cut):
    model = fresh()
    answers(model, dicts[:cut])
    assert answers(pickle.loads(pickle.dumps(model)), dicts[cut:]) == expected[cut:]


def test_at_the_end_of_a_pipeline_rivers_metric_finds_the_regimes_right(dicts):
    pipeline = compose.Select("x", "y") | preprocessing.StandardScaler() | fresh()
    score = metrics.AdjustedRand()
    for index, regime in enumerate(answers(pipeline, [x | {"site": "north"} for x in dicts])):
        if index >= 4 * DWELL and index % DWELL >= LENGTH:
            score.update(TRUTH[index], regime)
    assert score.get() > 0.9


def test_the_order_and_type_of_keys_do_not_matter(samples, expected):
    mixed = [{"x": x, 7: y} if index % 3 else {7: y, "x": x} for index, (x, y) in enumerate(samples.tolist())]
    assert answers(fresh(), mixed) == expected


@pytest.mark.slow
def test_an_absent_key_none_and_nan_are_all_a_missing_sample(dicts):
    def with_gaps(gap):
        return answers(fresh(), [x if index % 17 else {"x": x["x"]} | gap for index, x in enumerate(dicts)])

    found = with_gaps({})
    assert found == with_gaps({"y": None}) == with_gaps({"y": np.nan})
    assert -1 != found[-1] != found[-1 - DWELL] != -1


def test_silence_is_minus_one_and_an_empty_start_fixes_no_channels(dicts, expected):
    model = fresh()
    assert answers(model, [{}] * LENGTH + dicts)[LENGTH:] == expected
    assert answers(model, [{}] * (LENGTH + HOP))[-1] == -1


def test_a_key_that_comes_late_is_ignored_with_a_warning(dicts, expected):
    with pytest.warns(UserWarning, match="ignoring 'z'"):
        assert answers(fresh(), [*dicts[:500], dicts[500] | {"z": 1.0}, *dicts[501:]]) == expected


def test_a_value_that_is_no_number_is_refused_and_leaves_no_trace(dicts, expected):
    model = fresh()
    with pytest.raises(ValueError, match="the sample of 'y' must be a number or None, not 'high'"):
        model.learn_one({"x": 1.0, "y": "high"})
    assert answers(model, dicts) == expected


def test_settings_are_checked_at_once_and_survive_cloning():
    with pytest.raises(ValueError, match="granularity must be"):
        StreamNNPC(granularity=0)
    assert StreamNNPC(256, lags=20).clone({"hop": 8})._get_params().items() >= {"lags": 20, "hop": 8}.items()


def test_its_model_holds_the_regimes_it_answers_with(dicts):
    clusterer = fresh()
    assert clusterer.model is None
    found = answers(clusterer, dicts)
    assert {found[-1], found[-1 - DWELL]} <= {regime.id for regime in clusterer.model.describe()}
