import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_nnpc import Settings
from stream_nnpc.regimes.streams import Stream
from stream_nnpc.spectra.factory import estimator_for
from tests import naive
from tests.spectra.test_acf import coloured


def measured(samples, length, hop, cuts=(), **more):
    estimator = estimator_for(Settings(segment_length=length, hop=hop, **more))
    stream = Stream(estimator, samples.shape[1])
    return estimator, np.concatenate([stream.push(block)[1] for block in np.split(samples, cuts)])


def assert_direct(samples, length, hop, cuts=(), lags=64, most=6):
    estimator, spectra = measured(samples, length, hop, cuts, lags=lags)
    assert len(spectra) == (len(samples) - length) // hop + 1
    bands = estimator.frequencies, estimator.widths, estimator.signal_bins, lags
    for k in np.unique(np.linspace(0, len(spectra) - 1, most).astype(int)):
        for channel, found in enumerate(spectra[k].reshape(samples.shape[1], -1)):
            expected = naive.band_spectrum(samples[k * hop : k * hop + length, channel], k * hop, *bands)
            np.testing.assert_allclose(found, expected, atol=5e-3, err_msg=f"segment {k}")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.data())
def test_any_shape_and_any_blocks_give_the_direct_spectrum(data):
    length = data.draw(st.integers(32, 2500))
    hop, lags = data.draw(st.integers(1, length // data.draw(st.sampled_from([1, 8])))), data.draw(st.integers(8, 32))
    samples = coloured(length + 30 * hop, data.draw(st.integers(0, 99)), data.draw(st.integers(1, 2)))
    assert_direct(samples, length, hop, sorted(data.draw(st.lists(st.integers(0, len(samples)), max_size=8))), lags, 3)


@pytest.mark.parametrize("hop", [37, 256, 1024])
@pytest.mark.parametrize("trial", ["spike", "offset", "offset step", "tiny", "huge", "fading", "gap"])
def test_hard_signals_leave_no_trace_in_later_segments(trial, hop):
    samples = coloured(5000)
    if trial == "spike":
        samples[[20, 1100]] = 1e17
    elif trial == "offset":
        samples += 1e6
    elif trial == "offset step":
        samples[50:] += 1e6
    elif trial in ("tiny", "huge"):
        samples *= 1e-50 if trial == "tiny" else 1e50
    elif trial == "fading":
        samples *= np.exp(-np.minimum(np.arange(len(samples)), 2000) / 50)[:, None]
    else:
        samples[1000:1300] = np.nan
    estimator, spectra = measured(samples, 1024, hop)
    bands = estimator.frequencies, estimator.widths, estimator.signal_bins
    for k in (-(-2048 // hop), len(spectra) - 1):
        expected = naive.band_spectrum(samples[k * hop : k * hop + 1024, 0], k * hop, *bands)
        np.testing.assert_allclose(spectra[k], expected, atol=1e-3)


def test_two_million_samples_leave_no_drift():
    assert_direct(coloured(2_000_000) + 1e3, 2048, 64, most=3)


@pytest.mark.parametrize("length", [128, 1024, 8192])
def test_white_noise_is_flat_at_its_power(length):
    estimator, spectra = measured(3 * np.random.default_rng(0).standard_normal((400 * length, 1)), length, length)
    density = np.mean(10 ** (estimator.decibels(spectra) / 10), axis=(0, 1))
    np.testing.assert_allclose(density[2:], 9, rtol=0.15)  # removing the mean takes from the lowest two


@pytest.mark.parametrize("frequency", [0.001, 0.004, 0.03, 0.25])
def test_a_tone_is_placed_as_finely_at_any_frequency(frequency):
    estimator, spectra = measured(np.sin(2 * np.pi * frequency * np.arange(32768))[:, None], 32768, 32768)
    assert estimator.frequencies[estimator.decibels(spectra).argmax()] == pytest.approx(frequency, rel=0.09)


@pytest.mark.parametrize("frequency", [0.01, 0.05, 0.2])
def test_a_pure_tone_leaks_little_into_distant_bands(frequency):
    estimator, spectra = measured(np.sin(2 * np.pi * frequency * np.arange(4096))[:, None], 4096, 4096)
    distant = estimator.frequencies[: estimator.signal_bins] > frequency + 0.1
    assert estimator.decibels(spectra)[0, 0, distant].max() < 10 * np.log10(0.5) - 35


def test_missing_samples_leave_the_strong_bands_unbiased_and_the_weak_ones_unknown():
    samples = coloured(400_000)
    estimator, clean = measured(samples, 1024, 1024)
    samples[np.random.default_rng(2).random(len(samples)) < 0.1] = np.nan
    holed = measured(samples, 1024, 1024)[1]
    strong = slice(np.searchsorted(estimator.frequencies[:30], 0.03), 30)
    np.testing.assert_allclose(np.nanmedian(holed[:, strong], axis=0), np.median(clean[:, strong], axis=0), atol=0.1)
    assert np.isnan(holed[:, estimator.signal_bins - 1]).mean() > 0.9
    assert np.isnan(holed[:, estimator.signal_bins :]).all()


@pytest.mark.parametrize("hop", [64, 1024])
def test_with_the_mean_kept_only_a_flat_segment_has_no_spectrum_however_large_its_offset(hop):
    samples = 1e5 + coloured(20_000)
    assert np.isfinite(measured(samples, 1024, hop, demean=False)[1]).all()
    assert np.isnan(measured(np.full_like(samples, 1e5), 1024, hop, demean=False)[1]).all()
