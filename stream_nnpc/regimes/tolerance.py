"""How far each bin of a regime's spectrum may move without that being a change: with speed, and with noise."""

import numpy as np

from stream_nnpc.arrays import Indices, Spectra
from stream_nnpc.index.l1 import median
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.spectra.estimator import SpectralEstimator

MAX_SPEED_CHANGE = 0.04  # between two visits to one regime, each within 2% of its usual speed
# A bin is out of range beyond this many standard deviations of the regime's segments there, and half as many of a
# noise's. The second is for bins near the floor of the scale, which are calm but for an occasional leap.
RANGE_DEVIATIONS = 4
MIN_NOISE = 0.2  # so that a change of under 2 dB is never out of range, however long segments are
_DEVIATION_PER_MAD = 1.48


class Tolerance:
    def __init__(self, estimator: SpectralEstimator, channels: int) -> None:
        frequencies, own = np.pad(estimator.frequencies, (0, int(estimator.levels))), np.arange(estimator.bins)
        beside = np.clip(own + np.array([[-1], [1]]), 0, len(own) - 1)
        part = np.digitize(own, [estimator.signal_bins, len(estimator.frequencies)])  # signal, envelope or mean
        beside = np.where(part[beside] == part, beside, own)
        spacing = np.maximum(np.abs(frequencies[beside] - frequencies), 1e-12)
        # For each bin: those below and above it, and how far towards them a change of speed reaches.
        self._beside = np.hstack([beside + channel * len(own) for channel in range(channels)])
        self._reach = np.tile(np.minimum(MAX_SPEED_CHANGE * frequencies / spacing, 1), channels).astype(np.float32)
        noise = np.maximum(estimator.relative_errors, MIN_NOISE)
        noise = np.pad(noise, (0, int(estimator.levels)), constant_values=np.inf)  # a mean has no range
        self._noise = np.tile(noise, channels)

    def at_any_speed(self, spectra: Spectra) -> tuple[Spectra, Spectra]:
        """The least and the most that each bin would show if the machine ran slightly faster or slower."""
        moves = self._reach * np.nan_to_num(spectra[..., self._beside] - spectra[..., None, :])
        return spectra + moves.min(axis=-2, initial=0), spectra + moves.max(axis=-2, initial=0)

    def ranges(self, examples: Examples, of: Indices, centres: Spectra, owners: Indices) -> tuple[Spectra, Spectra]:
        """For each micro-cluster, the range in each bin that its whole cluster keeps to. `of` is each segment's."""
        low, high = self.at_any_speed(centres)
        residuals = np.abs(examples.spectra - centres[of])
        steps = np.abs(examples.spectra - examples.earlier) / np.sqrt(2)
        for cluster in np.unique(owners[owners >= 0]):
            own = owners == cluster
            members = own[of]
            scatter = _DEVIATION_PER_MAD * np.fmax(median(residuals[members]), median(steps[members]))
            margin = RANGE_DEVIATIONS * (scatter + self._noise / 2)
            low[own], high[own] = np.fmin.reduce(low[own]) - margin, np.fmax.reduce(high[own]) + margin
        return low, high
