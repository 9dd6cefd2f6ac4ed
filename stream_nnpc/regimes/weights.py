"""How much each bin counts in the distance."""

import numpy as np

from stream_nnpc.arrays import Floats, Mask, Spectra
from stream_nnpc.regimes.offers import Examples

MIN_VARIATION = 0.1  # nats, or 0.4 dB. It counts as noise, as any machine wanders that much.
LEVEL_SHARE = 0.5  # A channel's mean weighs as much as this share of its bins.
MIN_WEIGHT = 0.02  # of a bin that holds only noise, against 1.02 for one that holds none
CHANCE_PERSISTENCE = 2.0  # Noise alone shows a correlation of up to this over the square root of the segment count.


def bin_weights(examples: Examples, is_level: Mask) -> Spectra:
    """Weights of mean 1, by each bin's persistence: its correlation from one segment to the next.

    A bin that tells regimes apart varies much more between segments at large than between successive ones. Without
    weights, the noise of many other bins would hide it. A bin that `is_level` is in the input's units, so its weight
    also brings it to a standard deviation of 1.
    """
    pairs = np.stack([examples.spectra, examples.earlier])
    scale = np.ones(len(is_level), dtype=np.float32)
    if is_level.any():
        scale[is_level] = _inverse_deviations(examples.spectra[:, is_level])
        pairs *= scale
    known = np.isfinite(pairs).all(axis=0)
    counts = np.maximum(known.sum(axis=0), 1).astype(np.float32)
    pairs = np.where(known, pairs, 0)
    centred = np.where(known, pairs - pairs.sum(axis=(0, 1)) / (2 * counts), 0)
    variance = np.square(centred).sum(axis=(0, 1)) / 2
    persistence = (centred[0] * centred[1]).sum(axis=0) / (variance + MIN_VARIATION**2 * counts)
    weights = np.maximum(persistence - CHANCE_PERSISTENCE / np.sqrt(counts), 0) + MIN_WEIGHT
    weights[is_level] *= LEVEL_SHARE * len(is_level) / max(1, is_level.sum())
    normalized: Spectra = (scale * weights / weights.mean()).astype(np.float32)
    return normalized


def _inverse_deviations(levels: Spectra) -> Floats:
    """1 over each level's standard deviation. A constant level is given a deviation of 0.1% of its value."""
    known = np.ma.masked_invalid(levels.astype(np.float64))
    deviations = np.maximum(known.std(axis=0), 1e-3 * np.abs(known.mean(axis=0)) * (known.ptp(axis=0) == 0))
    filled: Floats = np.ma.filled(deviations, 0)
    return 1 / np.where(filled > 1e-15, filled, 1)
