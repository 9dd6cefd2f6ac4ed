"""The L1 distance between spectra: half the mean absolute difference over the bins.

NaN marks a bin that is not known, as in a dead channel. The mean is then over the bins both know.
"""

import numpy as np

from stream_nnpc.arrays import Floats, Spectra
from stream_nnpc.spectra.compiling import kernel, subroutine

INCOMPARABLE = 1e30  # the distance between spectra that have no known bin in common


@subroutine
def _over_known(a: Spectra, i: int, b: Spectra, j: int) -> float:
    total = known = np.float32(0)
    for k in range(a.shape[1]):
        difference = abs(a[i, k] - b[j, k])
        total += difference if difference == difference else np.float32(0)
        known += np.float32(1) if difference == difference else np.float32(0)
    return float(total) * 0.5 / float(known) if known else INCOMPARABLE


@kernel
def _all_pairs(a: Spectra, b: Spectra, out: Spectra) -> None:
    """Takes four rows of b at a time, so that each value of a is loaded once for all four. b's last row pads them."""
    last, scale = len(b) - 1, 0.5 / max(1, a.shape[1])
    for j in range(0, len(b), 4):
        j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        for i in range(len(a)):
            d0 = d1 = d2 = d3 = np.float32(0)
            for k in range(a.shape[1]):
                value = a[i, k]
                d0, d1 = d0 + abs(value - b[j, k]), d1 + abs(value - b[j1, k])
                d2, d3 = d2 + abs(value - b[j2, k]), d3 + abs(value - b[j3, k])
            out[i, j], out[i, j1], out[i, j2], out[i, j3] = d0 * scale, d1 * scale, d2 * scale, d3 * scale
            if np.isnan(d0 + d1 + d2 + d3):
                for each in range(j, j3 + 1):
                    if np.isnan(out[i, each]):
                        out[i, each] = _over_known(a, i, b, each)


def distances(a: Spectra, b: Spectra) -> Spectra:
    """From every row of a to every row of b."""
    if a.shape[1] != b.shape[1]:
        raise ValueError(f"spectra of {a.shape[1]} and {b.shape[1]} bins cannot be compared")
    out = np.empty((len(a), len(b)), dtype=np.float32)
    _all_pairs(np.ascontiguousarray(a, dtype=np.float32), np.ascontiguousarray(b, dtype=np.float32), out)
    return out


def paired_distances(a: Spectra, b: Spectra) -> Floats:
    """From each row of a to the same row of b."""
    differences = np.abs(a - b)
    known = (differences == differences).sum(axis=1)
    result: Floats = 0.5 * np.nansum(differences, axis=1, dtype=np.float64) / np.maximum(known, 1)
    result[known == 0] = INCOMPARABLE
    return result


def median(spectra: Spectra) -> Spectra:
    """The spectrum nearest to them all: each bin's median, over the spectra that know it."""
    ordered = np.sort(spectra, axis=0)  # NaN goes last; nanmedian is many times slower
    known, bins = (ordered == ordered).sum(axis=0), np.arange(spectra.shape[1])
    middle: Spectra = (ordered[(known - 1) // 2, bins] + ordered[known // 2, bins]) / 2
    return middle
