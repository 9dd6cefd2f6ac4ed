import pickle

import numpy as np
import pytest

from stream_nnpc.spectra.observations import BadObservation, as_observations, observation_spectra
from tests import naive_paper


def spectra(given, window="bartlett", max_lag=None, demean=True, normalize=True):
    result = observation_spectra(as_observations(given), window, max_lag, demean=demean, normalize=normalize)
    return result.rows.astype(float) * result.amplitude**2


@pytest.mark.parametrize("demean", [True, False])
@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize(
    ("window", "max_lag", "weight"),
    [
        ("bartlett", None, lambda lags: 1 - lags / (lags.max() + 1)),
        ("bartlett", 50, lambda lags: np.maximum(1 - lags / 50, 0)),
        (("gaussian", 10), None, lambda lags: np.exp(-(lags**2) / 200)),
    ],
)
def test_unequal_lengths_with_missing_samples_match_the_definition(window, max_lag, weight, demean, normalize):
    rng = np.random.default_rng(0)
    given = [scale * (rng.standard_normal(n) + 1) for n, scale in [(2, 1), (31, 5), (200, 0.1), (31, 1), (120, 2)]]
    given[2][rng.random(200) < 0.7] = np.nan
    given[3][:5] = np.nan
    for row, x in zip(spectra(given, window, max_lag, demean, normalize), given, strict=True):
        expected = naive_paper.spectrum(x, weight, len(row), demean, normalize)
        np.testing.assert_allclose(row, expected, atol=1e-6 * expected.max())


def test_the_missing_sample_correction_recovers_the_complete_spectrum():
    complete = naive_paper.resonances([0.3], 1, 200_000)[0][0]
    gappy = np.where(np.random.default_rng(1).random(len(complete)) < 0.4, complete, np.nan)
    whole, corrected, zeroed = spectra([complete, gappy, np.nan_to_num(gappy)], max_lag=20)
    assert np.abs(whole - corrected).mean() < 0.03
    assert np.abs(whole - zeroed).mean() > 0.3


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e9)])
def test_units_and_offset_leave_unit_power_spectra_unchanged(scale, offset):
    given = naive_paper.resonances([0.3], 2, 300)[0]
    np.testing.assert_allclose(spectra(given * scale + offset), spectra(given), atol=1e-4)


def test_channels_lie_side_by_side_and_a_flat_one_is_zero():
    x, y = naive_paper.resonances([0.3, 0.6], 1, 100)[0]
    (row,) = spectra([np.column_stack([x, np.full(100, 0.1), y])])
    first, second = spectra([x, y])
    np.testing.assert_allclose(row, np.concatenate([first, 0 * first, second]), atol=1e-6)


def test_masked_samples_and_none_are_missing():
    expected = spectra([[1.0, np.nan, 3.0, 2.0]])
    np.testing.assert_array_equal(spectra([[1, None, 3, 2]]), expected)
    np.testing.assert_array_equal(spectra(np.ma.masked_equal([[1, -99, 3, 2]], -99)), expected)


def test_the_callers_arrays_are_left_alone():
    given = np.array([[1.0, np.nan, 3.0, 2.0]])
    spectra(given)
    np.testing.assert_array_equal(given, [[1.0, np.nan, 3.0, 2.0]])


@pytest.mark.parametrize(
    ("bad", "problem"),
    [
        (np.full(50, 0.1), "is flat"),
        ([], "fewer than 2 samples"),
        ([1.0, np.nan], "fewer than 2 samples"),
        ([1.0, np.inf, 2.0], "infinite"),
        (np.array([1j, 2]), "complex"),
        (["a", "b"], "not an array of numbers"),
        ([[1, 2], [3]], "not an array of numbers"),
        (3.0, r"has shape \(\)"),
        (np.eye(3), "has 3 channels, but the first has 1"),
    ],
)
def test_an_unusable_observation_is_named_with_its_fault(bad, problem):
    with pytest.raises(BadObservation, match=f"observation 1 .*{problem}") as caught:
        spectra([[1.0, 2.0, 0.0], bad])
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_powers_too_far_apart_for_float32_are_refused():
    x = np.arange(10.0)
    with pytest.raises(BadObservation, match=r"observation 2 is over 1e\+12 times"):
        spectra([x, x, x * 1e20], normalize=False)
