"""The Blackman-Tukey spectrum: the Fourier transform of the windowed ACF."""

import numpy as np

from stream_nnpc.arrays import Floats


def frequencies(bins: int) -> Floats:
    """The middles of `bins` equal bands from 0 to half the sample rate, in cycles per sample.

    Spectra are even, so the mean over these bins is the midpoint rule for an integral over [0, 1).
    """
    return (np.arange(bins) + 0.5) / (2 * bins)


def blackman_tukey(acf: Floats, weights: Floats, bins: int) -> Floats:
    """The spectra at `frequencies(bins)` of the ACFs along the last axis. Needs no more lags than bins."""
    lags = acf.shape[-1]
    if lags > bins:
        raise ValueError(f"{lags} lags need at least as many bins, not {bins}")
    terms = acf * weights[..., :lags] * np.exp(-0.5j * np.pi * np.arange(lags) / bins)
    both_sides: Floats = 2 * np.fft.fft(terms, 2 * bins)[..., :bins].real - terms[..., :1].real
    return both_sides


def transform_matrix(weights: Floats, bins: int) -> Floats:
    """`blackman_tukey` as a (lags, bins) matrix, which is quicker where lags are few."""
    return np.ascontiguousarray(blackman_tukey(np.eye(len(weights)), weights, bins))
