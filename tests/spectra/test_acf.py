import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from stream_nnpc.regimes.streams import Stream
from stream_nnpc.spectra import acf
from tests import naive


class BareAcfs:
    """Stands in for a spectral estimator, and keeps the ACFs that it would transform."""

    bins = 0

    def __init__(self, length, hop, lags, channels, demean=True):
        self.segment_length, self.hop, self.lags, self.demean = length, hop, lags, demean
        self.stream = Stream(self, channels)

    def new_state(self, channels):
        return acf.new_sums(channels, self.lags)

    def slide(self, buffer, begin, filled, state, samples, start, out):
        self.acfs, noise = np.empty((len(out), len(buffer), self.lags)), np.empty((len(out), len(buffer)))
        sizes = self.segment_length, self.hop
        return acf.slide(buffer, begin, filled, state, samples, *sizes, self.demean, self.acfs, noise)

    def push(self, samples):
        return self.stream.push(samples)[0], self.acfs


def coloured(count, seed=0, channels=1):
    return lfilter([1], [1, -0.7], np.random.default_rng(seed).standard_normal((count, channels)), axis=0).copy(
        order="C"
    )


def assert_direct(acfs, samples, length, hop, demean=True, first=0):
    assert len(acfs) == max(0, (len(samples) - first - length) // hop + 1)
    for k, segment in enumerate(acfs):
        for channel, found in enumerate(segment):
            start = first + k * hop
            expected = naive.acf(samples[start : start + length, channel], len(found), demean)
            if expected is None:
                assert np.isnan(found).all()
            else:
                assert np.abs(found - expected).max() <= 1e-9 * expected[0], (k, channel)


@pytest.mark.slow
@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.data())
def test_any_shape_and_any_blocks_give_the_direct_acf(data):
    length = data.draw(st.integers(16, 80))
    hop, lags = data.draw(st.integers(1, length)), data.draw(st.integers(2, length))
    channels, demean = data.draw(st.integers(1, 3)), data.draw(st.booleans())
    samples = coloured(length + 12 * hop + 40, data.draw(st.integers(0, 99)), channels)
    for _ in range(data.draw(st.integers(0, 4))):
        at, run = data.draw(st.integers(0, len(samples))), data.draw(st.sampled_from([1, 1, 5, length + 3]))
        samples[at : at + run, 0] = data.draw(st.sampled_from([np.nan, np.inf, -np.inf, 0.1, 1e17]))
    cuts = sorted(data.draw(st.lists(st.integers(0, len(samples)), max_size=8)))
    running = BareAcfs(length, hop, lags, channels, demean)
    acfs = np.concatenate([running.push(block)[1] for block in np.split(samples, cuts)])
    assert_direct(acfs, samples, length, hop, demean)
    np.testing.assert_array_equal(acfs, BareAcfs(length, hop, lags, channels, demean).push(samples)[1])


@pytest.mark.parametrize("hop", [1, 37, 256, 1024])
@pytest.mark.parametrize("trial", ["spike", "offset", "offset step", "tiny", "fading", "scattered gaps"])
def test_hard_signals_keep_nine_digits(trial, hop):
    samples = coloured(1024 + min(3000, 200 * hop))
    if trial == "spike":
        samples[[20, 1100]] = 1e17
    elif trial == "offset":
        samples += 1e6 * samples.std()
    elif trial == "offset step":
        samples[50:] += 1e6 * samples.std()
    elif trial == "tiny":
        samples *= 1e-7
    elif trial == "fading":
        samples *= np.exp(-np.arange(len(samples)) / 50)[:, None]
    else:
        samples[np.random.default_rng(1).random(len(samples)) < 0.3] = np.nan
        samples += 1e6
    assert_direct(BareAcfs(1024, hop, 40, 1).push(samples)[1], samples, 1024, hop)


@pytest.mark.slow
def test_every_segment_of_ten_million_samples_keeps_nine_digits():
    length, hop, lags = 1024, 256, 32
    samples = coloured(10_000_000) + 1e3
    acfs = BareAcfs(length, hop, lags, 1).push(samples)[1][:, 0]
    segments = np.lib.stride_tricks.sliding_window_view(samples[:, 0], length)[::hop]
    for first in range(0, len(segments), 2000):
        x = segments[first : first + 2000]
        x = x - x.mean(axis=1, keepdims=True)
        direct = np.stack([np.einsum("ij,ij->i", x[:, m:], x[:, : length - m]) for m in range(lags)], axis=1) / length
        assert (np.abs(acfs[first : first + 2000] - direct) <= 1e-9 * direct[:, :1]).all()


@pytest.mark.parametrize("pattern", ["scattered", "bursts"])
def test_missing_samples_leave_the_acf_unbiased(pattern):
    samples = coloured(400_000)
    clean = BareAcfs(1024, 1024, 8, 1).push(samples)[1].mean(axis=0)
    index = np.arange(len(samples))
    samples[np.random.default_rng(2).random(len(index)) < 0.3 if pattern == "scattered" else index % 500 < 150] = np.nan
    np.testing.assert_allclose(BareAcfs(1024, 1024, 8, 1).push(samples)[1].mean(axis=0), clean, atol=0.03)


def test_no_segment_spans_a_restart():
    samples = coloured(400)
    running = BareAcfs(64, 16, 8, 1)
    running.push(samples[:100])
    running.stream.restart(50)
    start, acfs = running.push(samples[150:])
    assert start == 150
    assert_direct(acfs, samples, 64, 16, first=150)
    np.testing.assert_array_equal(running.stream.in_hand, samples[running.stream.next_start :])
