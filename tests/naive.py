"""Slow, obvious versions of the fast paths. Nothing here imports the code under test."""

import numpy as np


def acf(segment, lags, demean=True):
    """The biased ACF, each lag scaled up by its share of missing pairs. None if there is no signal."""
    segment = np.asarray(segment, dtype=np.longdouble)
    present = np.isfinite(segment)
    length = len(segment)
    if 2 * present.sum() < length or np.ptp(segment[present]) == 0:
        return None
    x = np.where(present, segment - (segment[present].mean() if demean else 0), 0)
    result = np.zeros(lags)
    for m in range(lags):
        pairs = np.sum(present[m:] & present[: length - m])
        if pairs:
            result[m] = np.sum(x[m:] * x[: length - m]) / length * (length - m) / pairs
    return result


def spectrum(r, weights, frequencies):
    lags = np.arange(1 - len(r), len(r))
    return np.array(
        [np.sum(weights[abs(lags)] * r[abs(lags)] * np.exp(-2j * np.pi * f * lags)).real for f in frequencies]
    )


def l1(a, b):
    differences = [abs(float(x) - float(y)) for x, y in zip(a, b, strict=True) if not np.isnan(x - y)]
    return 0.5 * sum(differences) / len(differences) if differences else 1e30
