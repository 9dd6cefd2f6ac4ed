import numpy as np
import pytest

from stream_nnpc import Engine, Settings, clustering_error
from stream_nnpc.estimators.advice import recommend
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


@pytest.mark.slow
def test_followed_on_a_fresh_recording_the_advice_finds_the_regimes(advice):
    assert advice.reference.regimes == 2
    engine = Engine(advice.choice.settings)
    labels = engine.push("pump", np.choose(TRUTH, resonances([0.3, 0.38], 1, len(TRUTH), seed=1)[0]))
    inside = [each for each in labels if each.start >= 3 * DWELL and TRUTH[each.start] == TRUTH[each.end - 1]]
    assert clustering_error([TRUTH[each.start] for each in inside], [each.regime for each in inside]) < 0.05


@pytest.mark.slow
def test_the_evidence_follows_the_theory(samples):
    """With even bins, the noise falls with the root of the length, and the separation stays."""
    advice = recommend([samples], Settings(reservoir=256, spectrum="even"))
    short, long = at(advice, 128), at(advice, 512)
    assert (short.segments, long.segments) == (192, 48)
    assert long.noise_floor == pytest.approx(short.noise_floor / 2, rel=0.15)
    assert long.separation == pytest.approx(short.separation, rel=0.15)
    assert long.spanning == pytest.approx(5 / 48, rel=0.15)  # each change spans one segment


@pytest.mark.slow
def test_a_dead_channel_a_gap_and_a_tiny_recording_change_little(samples, advice):
    marred = np.hstack([samples, np.zeros_like(samples)])
    marred[5000:6500] = np.nan
    found = recommend([marred, marred[:10]], QUICK)
    assert found.reference.regimes == 2
    assert at(found, 256).ratio == pytest.approx(at(advice, 256).ratio, rel=0.15)


@pytest.mark.slow
def test_one_regime_gives_no_reference():
    assert recommend([resonances([0.3], 1, 26_000)[0].T], QUICK).reference is None
