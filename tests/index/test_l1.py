import numpy as np
import pytest

from stream_nnpc.index.l1 import distances, median, paired_distances
from tests import naive


def spectra(rng, count, width, missing):
    values = rng.standard_normal((count, width)).astype(np.float32)
    values[rng.random(values.shape) < missing] = np.nan
    return values


@pytest.mark.parametrize("width", [1, 7, 64, 200, 40_000])
@pytest.mark.parametrize("missing", [0, 0.02, 0.7])
def test_distances_equal_the_obvious_sum(width, missing):
    rng = np.random.default_rng(width)
    count = 2 if width > 1000 else 11
    a, b = spectra(rng, count, width, missing), spectra(rng, count, width, missing)
    expected = np.array([[naive.l1(x, y) for y in b] for x in a])
    np.testing.assert_allclose(distances(a, b), expected, rtol=1e-4)
    np.testing.assert_allclose(paired_distances(a, b), np.diag(expected), rtol=1e-4)


def test_spectra_of_different_widths_are_refused():
    with pytest.raises(ValueError, match="3 and 4 bins"):
        distances(np.zeros((1, 3), np.float32), np.zeros((1, 4), np.float32))


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("count", [1, 2, 5, 30])
def test_median_equals_numpys(count):
    values = spectra(np.random.default_rng(count), count, 50, 0.4)
    np.testing.assert_allclose(median(values), np.nanmedian(values, axis=0), rtol=1e-6)
