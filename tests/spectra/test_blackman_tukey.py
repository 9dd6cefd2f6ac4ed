import numpy as np
import pytest

from stream_nnpc.spectra.blackman_tukey import blackman_tukey, frequencies, transform_matrix
from stream_nnpc.spectra.windows import lag_window
from tests import naive

WINDOWS = ["gaussian", "bartlett", "parzen", ("gaussian", 5)]


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("bins", [32, 45])
def test_both_forms_equal_the_defining_sum_and_keep_the_power(window, bins):
    r = naive.acf(np.random.default_rng(0).standard_normal(200).cumsum(), 32)
    weights = lag_window(window, 32)
    expected = naive.spectrum(r, weights, frequencies(bins))
    np.testing.assert_allclose(blackman_tukey(r, weights, bins), expected, atol=1e-11)
    np.testing.assert_allclose(r @ transform_matrix(weights, bins), expected, atol=1e-11)
    assert expected.mean() == pytest.approx(r[0])


@pytest.mark.parametrize("window", WINDOWS)
def test_a_window_starts_at_one_and_has_no_negative_lobe(window):
    weights = lag_window(window, 64)
    transform = blackman_tukey(np.ones(64), weights, 2048)
    assert weights[0] == 1
    assert transform.min() > -1e-5 * transform.max()


@pytest.mark.parametrize("window", ["hann", ("gaussian", 0), ("gaussian", "wide"), ("parzen", 3)])
def test_an_unknown_window_is_named(window):
    with pytest.raises(ValueError, match="window must be"):
        lag_window(window, 8)
