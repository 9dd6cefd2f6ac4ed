import numpy as np
import pytest
from scipy.signal import lfilter

from stream_nnpc import KM, clustering_condition, least_length
from stream_nnpc.estimators.graph import nearest_neighbours
from stream_nnpc.spectra.observations import as_observations, observation_spectra

LOW, HIGH = ([1], [1, 1]), ([1], [1, -1])  # unit-power PSDs 1 ± cos(2πf), so r[1] = ±½ and B = 2
NARROW = ("gaussian", 2)


def test_each_term_matches_the_value_worked_out_by_hand():
    condition = clustering_condition([LOW, HIGH], 1000, 50, window="bartlett", max_lag=10, noise_variance=0.25)
    assert condition.separation == pytest.approx(2 / np.pi)
    assert condition.variance == pytest.approx(8 * 10 * 2.25 * np.sqrt(2 * np.log(1000) / 1000))
    assert condition.bias == pytest.approx(2 * 2 * 0.5 * (1 - 0.9 * 0.999))
    assert condition.threshold == condition.variance + condition.bias
    assert condition.probability == 1 - 100 / 1000**2
    assert not condition.holds


@pytest.mark.parametrize("pole", [0.9, 0.999])
def test_the_bias_counts_every_lag_of_a_slowly_dying_acf(pole):
    lags = np.arange(1, 100_000)
    lost = np.where(lags < 40, 1 - np.exp(-0.5 * (lags / 30) ** 2) * (1 - lags / 40), 1)
    condition = clustering_condition([([1, -pole], [1]), HIGH], 40, 1000, window=("gaussian", 30))
    assert condition.bias == pytest.approx(4 * np.sum(lost * pole**lags))
    assert condition.probability == 0


def test_a_model_may_be_a_psd_of_any_power_and_the_closest_pair_counts():
    models = [lambda f: 7 + 7 * np.cos(2 * np.pi * f), HIGH, lambda f: 3.0]
    assert clustering_condition(models, 100, 3).separation == pytest.approx(1 / np.pi)


def test_the_condition_holds_from_the_least_length_and_not_before():
    least = least_length([LOW, HIGH], max_lag=8, noise_variance=0.5)
    verdicts = [clustering_condition([LOW, HIGH], least + k, 9, max_lag=8, noise_variance=0.5).holds for k in (-1, 0)]
    assert verdicts == [False, True]


@pytest.mark.parametrize(("models", "max_lag"), [([LOW, LOW], 8), ([LOW, HIGH], 2), ([LOW, HIGH], None)])
def test_equal_models_too_much_bias_or_a_growing_window_have_no_least_length(models, max_lag):
    assert least_length(models, max_lag=max_lag) is None


@pytest.mark.slow
def test_where_the_condition_holds_km_is_exact_and_the_graph_has_no_false_connection():
    length = least_length([LOW, HIGH], window=NARROW, noise_variance=0.04)
    truth = np.array([0, 1, 1, 0, 1, 0])
    rng = np.random.default_rng(0)
    observations = [
        lfilter((LOW, HIGH)[k][1], [2**0.5], rng.standard_normal(length)) + 0.2 * rng.standard_normal(length)
        for k in truth
    ]
    condition = clustering_condition([LOW, HIGH], length, len(truth), window=NARROW, noise_variance=0.04)
    spectra = observation_spectra(as_observations(observations), NARROW, None, demean=False, normalize=False)
    neighbours, reach = nearest_neighbours(spectra.rows, 5, lambda _: None)
    reach = reach * spectra.amplitude**2
    within = truth[neighbours] == truth[:, None]

    assert within[:, :2].all()
    assert reach[within].max() < condition.threshold / 2 < reach[~within].min()
    assert np.abs(reach[~within] - condition.separation).max() < condition.threshold / 2
    assert KM(2, window=NARROW, demean=False, normalize=False).fit_predict(observations).tolist() == truth.tolist()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"models": [LOW]}, "at least 2 models"),
        ({"models": [LOW, [1, 2, 3]]}, "model 1 must be a pair"),
        ({"models": [LOW, ([1, -1], [1])]}, "model 1 must be finite"),
        ({"models": [LOW, lambda f: f - 0.1]}, "nowhere negative"),
        ({"models": [LOW, lambda f: f < 0.1]}, "model 1 does not die out"),
        ({"length": 1}, "length must be"),
        ({"n_observations": 0}, "n_observations must be"),
        ({"max_lag": 0}, "max_lag must be"),
        ({"noise_variance": -1}, "noise_variance must be"),
        ({"window": "hann"}, "window must be"),
    ],
)
def test_a_bad_argument_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        clustering_condition(**{"models": [LOW, HIGH], "length": 100, "n_observations": 10} | changes)
