import numpy as np
import pytest

from stream_nnpc import Engine, Settings, clustering_error
from stream_nnpc.estimators.advice import Advice, Evidence, choose, recommend
from tests.naive_paper import resonances

QUICK = Settings(reservoir=256)
DWELL = 4096
TRUTH = np.repeat([0, 1] * 3, DWELL)


def switching(angles):
    return np.choose(TRUTH, resonances(angles, 1, len(TRUTH))[0])[:, None]


def at(advice, length):
    return next(each for each in advice.evidence if each.length == length)


@pytest.fixture(scope="module")
def samples():
    return switching([0.3, 0.38])


@pytest.fixture(scope="module")
def advice(samples):
    return recommend([samples], QUICK)


def test_followed_on_a_fresh_recording_the_advice_finds_the_regimes(advice):
    assert advice.chosen.clear
    assert advice.reference.regimes == 2
    engine = Engine(Settings(segment_length=advice.chosen.length, hop=advice.hop))
    labels = engine.push("pump", np.choose(TRUTH, resonances([0.3, 0.38], 1, len(TRUTH), seed=1)[0]))
    inside = [each for each in labels if each.start >= 3 * DWELL and TRUTH[each.start] == TRUTH[each.end - 1]]
    assert clustering_error([TRUTH[each.start] for each in inside], [each.regime for each in inside]) < 0.05


def test_the_evidence_follows_the_theory(advice):
    """The noise falls with the root of the length, the separation stays, and 5 changes span a segment each."""
    short, long = at(advice, 128), at(advice, 512)
    assert (short.segments, long.segments) == (192, 48)
    assert long.noise_floor == pytest.approx(short.noise_floor / 2, rel=0.15)
    assert long.separation == pytest.approx(short.separation, rel=0.15)
    assert long.spanning == pytest.approx(5 / 48, rel=0.15)


def test_regimes_further_apart_need_shorter_segments(advice):
    found = recommend([switching([0.2, 0.8])], QUICK)
    assert found.quicker.length < found.chosen.length < advice.chosen.length


def test_a_dead_channel_a_gap_and_a_tiny_recording_change_little(samples, advice):
    marred = np.hstack([samples, np.zeros_like(samples)])
    marred[5000:6500] = np.nan
    found = recommend([marred, marred[:10]], QUICK)
    assert found.reference.regimes == 2
    assert at(found, 256).ratio == pytest.approx(at(advice, 256).ratio, rel=0.15)


def test_one_regime_leaves_the_default():
    found = recommend([resonances([0.3], 1, 26_000)[0].T], QUICK)
    assert (found.reference, found.chosen.length, found.hop) == (None, 1024, 256)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        pytest.param([(3, 1.0, 0), (3, 2.1, 0), (3, 3.0, 0)], 256, id="the shortest clear"),
        pytest.param([(3, 1.0, 0), (3, 1.6, 0), (3, 1.4, 0)], 256, id="none clear"),
        pytest.param([(2, 2.5, 0), (3, 3.0, 0), (3, 4.0, 0)], 256, id="clear but a regime is not found"),
        pytest.param([(3, 1.0, 0.1), (3, 1.5, 0.2), (3, 2.5, 0.4)], 256, id="clear but spanning"),
        pytest.param([(1, 1.0, 0.3), (3, 1.5, 0.5), (3, 2.5, 0.7)], 256, id="only the reference"),
        pytest.param([(3, 1.0, 0), (3, 1.5, 0), (3, 2.5, 0.2)], 512, id="longer than the reference"),
    ],
)
def test_the_rule_of_choice(rows, expected):
    evidence = [Evidence(128 << k, 100, regimes, 1.0, *rest) for k, (regimes, *rest) in enumerate(rows)]
    assert choose(evidence, evidence[1], stay=2000).chosen.length == expected


@pytest.mark.parametrize(("stay", "length", "quicker"), [(2000, 128, None), (10_000, 256, 128), (1e9, 1024, 128)])
def test_long_stays_buy_longer_segments_up_to_the_default(stay, length, quicker):
    evidence = [Evidence(128 << k, 100, 2, 1.0, 3.0, 0.0) for k in range(6)]
    found = choose(evidence, evidence[0], stay)
    assert (found.chosen.length, found.quicker and found.quicker.length) == (length, quicker)


@pytest.mark.parametrize(("spanning", "hop"), [(0.02, 64), (0.2, 32)])
def test_brief_stays_get_a_shorter_hop(spanning, hop):
    chosen = Evidence(256, 100, 2, 0.1, 0.3, spanning)
    assert Advice([chosen], chosen).hop == hop
