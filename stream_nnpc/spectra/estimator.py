"""What the rest of the engine needs from a spectral estimator, and the scale on which spectra are compared.

A channel's spectrum is held as log(shape + floor) + LEVEL_WEIGHT · log(power), where the shape is the power spectral
density at unit power. A change of units then shifts a channel's bins alike in every segment, so distances ignore it
and every channel weighs the same. Bins of a dead channel, and bins drowned by the noise of missing samples, are NaN.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from stream_nnpc.arrays import Floats, Mask, Spectra
from stream_nnpc.settings import Settings

# Amplitude, not power: gain and mounting vary between like sensors more than the shape does.
LEVEL_WEIGHT = 0.5
# Missing samples add white noise. A bin counts only well above it, as one that just clears it often does so by chance.
MIN_GAP_NOISE_RATIO = 3.0
MAX_DROWNED_SHAPE = 0.5  # so that a flat spectrum keeps its bins however many samples are missing
_MIN_SHOWN_SHAPE = 1e-5  # float32 holds no less once the floor is added


class SpectralEstimator(ABC):
    """Turns a stream's samples into scaled spectra: a row for each segment, with its channels side by side.

    A channel has `bins` bins. The first `signal_bins` are of the signal, and any others of its envelope. With
    `levels`, the last is instead the segment's mean, in the input's units.
    """

    frequencies: Floats  # the middle of each bin but the mean's, in cycles a sample
    widths: Floats  # of each bin, in cycles a sample
    signal_bins: int
    floor: float | None  # None if spectra are the bare shape, with no logarithm

    def __init__(self, settings: Settings) -> None:
        self.segment_length, self.hop, self.demean = settings.segment_length, settings.step, settings.demean
        self.levels = settings.levels

    @cached_property
    def bins(self) -> int:
        return len(self.frequencies) + self.levels

    def is_level(self, channels: int) -> Mask:
        """Which bins of a row hold a mean."""
        return np.tile(np.arange(self.bins) >= len(self.frequencies), channels)

    @abstractmethod
    def new_state(self, channels: int) -> Floats:
        """The running sums of one stream."""

    @abstractmethod
    def slide(
        self, buffer: Floats, begin: int, filled: int, state: Floats, samples: Floats, start: int, out: Spectra
    ) -> tuple[int, int]:
        """Take in samples, and write the spectrum of each segment they complete. Returns the new `begin` and `filled`.

        buffer[:, begin:filled] holds the samples in hand. If they are a whole segment or more, they start with the
        one that `state` describes. `start` is the index in the stream of the next segment's first sample.
        """

    def decibels(self, spectra: Spectra) -> Floats:
        """The power spectral density in dB, as (segments, channels, signal bins). Its mean is the power."""
        scaled = spectra.reshape(len(spectra), -1, self.bins)[..., : self.signal_bins].astype(np.float64)
        if self.floor is None:
            return 10 * np.log10(np.maximum(scaled, _MIN_SHOWN_SHAPE))
        lifted, shares = np.exp(scaled), self.shares
        with np.errstate(invalid="ignore", divide="ignore"):
            # The shape's mean is 1, which gives the level back.
            gain = (np.nan_to_num(lifted) @ shares / (1 + self.floor * (np.isfinite(lifted) @ shares)))[..., None]
            shape = np.maximum(lifted / gain - self.floor, _MIN_SHOWN_SHAPE)
            result: Floats = 10 * (np.log10(shape) + np.log10(gain) / LEVEL_WEIGHT)
        return result

    @property
    def relative_errors(self) -> Floats:
        """About how much each bin of a noise's spectrum varies between segments, as a share of its mean."""
        return 1 / np.sqrt(2 * self.widths * self.segment_length)

    @property
    def shares(self) -> Floats:
        """Each signal bin's share of the frequency axis."""
        widths = self.widths[: self.signal_bins]
        shares: Floats = widths / widths.sum()
        return shares
