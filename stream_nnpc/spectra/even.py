"""Blackman-Tukey spectra in bins of one width, from a single ACF: the paper's, and those of format 1 models."""

import numpy as np

from stream_nnpc.arrays import Floats, Spectra
from stream_nnpc.settings import Settings
from stream_nnpc.spectra import acf
from stream_nnpc.spectra.blackman_tukey import frequencies, transform_matrix
from stream_nnpc.spectra.compiling import kernel
from stream_nnpc.spectra.estimator import LEVEL_WEIGHT, MAX_DROWNED_SHAPE, MIN_GAP_NOISE_RATIO, SpectralEstimator
from stream_nnpc.spectra.windows import lag_window

_FLOOR = 0.03  # 15 dB below the mean. Segments are not tapered, so deeper valleys hold mostly leakage.


class EvenSpectra(SpectralEstimator):
    """As many bins as lags. With the paper's preset, a spectrum is the bare shape."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.signal_bins = bins = settings.lag_count
        self.frequencies, self.widths = frequencies(bins), np.full(bins, 0.5 / bins)
        self.floor = None if settings.preset == "paper" else _FLOOR
        self._transform = transform_matrix(lag_window(settings.window, bins), bins)

    def new_state(self, channels: int) -> Floats:
        return acf.new_sums(channels, self.bins)

    def slide(
        self, buffer: Floats, begin: int, filled: int, state: Floats, samples: Floats, start: int, out: Spectra
    ) -> tuple[int, int]:
        acfs, gap_noise = np.empty((len(out), len(buffer), self.bins)), np.empty((len(out), len(buffer)))
        sizes = self.segment_length, self.hop
        begin, filled = acf.slide(buffer, begin, filled, state, samples, *sizes, self.demean, acfs, gap_noise)
        _scale(acfs, gap_noise, self._transform, self.floor is not None, out)
        return begin, filled


@kernel
def _scale(acfs: Floats, gap_noise: Floats, transform: Floats, logarithmic: bool, out: Spectra) -> None:
    lags, bins = transform.shape
    shape = np.empty(bins)
    for segment in range(len(acfs)):
        for channel in range(acfs.shape[1]):
            sums, scaled = acfs[segment, channel], out[segment, channel * bins :]
            for k in range(bins):
                shape[k] = 0.0
            for m in range(lags):
                r = sums[m] / sums[0]
                for k in range(bins):
                    shape[k] += r * transform[m, k]
            if not logarithmic:
                for k in range(bins):
                    scaled[k] = shape[k]
                continue
            level = LEVEL_WEIGHT * np.log(sums[0])
            drowned = min(MIN_GAP_NOISE_RATIO * gap_noise[segment, channel] / sums[0], MAX_DROWNED_SHAPE)
            for k in range(bins):
                lifted = (0.0 if shape[k] < 0 else shape[k]) + _FLOOR
                scaled[k] = np.log(np.float32(lifted)) + level if lifted > drowned else np.nan
