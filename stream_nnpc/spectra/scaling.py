"""From ACFs to the scaled spectra that the L1 distance compares, and back to decibels."""

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.settings import Settings
from stream_nnpc.spectra.blackman_tukey import transform_matrix
from stream_nnpc.spectra.compiling import kernel
from stream_nnpc.spectra.windows import lag_window

Floats = NDArray[np.float64]
Spectra = NDArray[np.float32]

# A logarithm hears a weak tone beside a strong one, but also the depth of valleys that hold only
# leakage and sensor noise. So it levels off 15 dB below the mean of the spectrum.
FLOOR = 0.03
# Amplitude, not power: gain and mounting vary between like sensors more than the shape does.
LEVEL_WEIGHT = 0.5
# Gaps add white noise, and a bin counts only well above it: one that just clears it has often done so by chance.
_ABOVE_GAP_NOISE = 3.0
_NEVER_DROWNED = 0.5  # of the mean, so that a flat spectrum keeps its bins
_DEEPEST_SHOWN = 1e-5  # of the mean; float32 holds no more once FLOOR is added


@kernel
def _scale(acfs: Floats, gap_noise: Floats, transform: Floats, logarithmic: bool, out: Spectra) -> None:
    lags, bins = transform.shape
    shape = np.empty(bins)
    for segment in range(len(acfs)):
        for channel in range(acfs.shape[1]):
            acf, scaled = acfs[segment, channel], out[segment, channel * bins :]
            for k in range(bins):
                shape[k] = 0.0
            for m in range(lags):
                r = acf[m] / acf[0]
                for k in range(bins):
                    shape[k] += r * transform[m, k]
            if not logarithmic:
                for k in range(bins):
                    scaled[k] = shape[k]
                continue
            level = LEVEL_WEIGHT * np.log(acf[0])
            drowned = min(_ABOVE_GAP_NOISE * gap_noise[segment, channel] / acf[0], _NEVER_DROWNED)
            for k in range(bins):
                lifted = (0.0 if shape[k] < 0 else shape[k]) + FLOOR
                scaled[k] = np.log(np.float32(lifted)) + level if lifted > drowned else np.nan


class Scaling:
    """Each channel's spectrum as log(shape + FLOOR) + LEVEL_WEIGHT · log(power), channels side by side.

    The shape is the spectrum at unit power. A change of units shifts a channel's bins alike in every
    segment, so distances ignore it and every channel weighs the same. Bins of a dead channel, and
    bins drowned by the noise of missing samples, are NaN. The paper's preset uses the bare shape.
    """

    def __init__(self, settings: Settings) -> None:
        self.bins = settings.lag_count
        self.logarithmic = settings.preset != "paper"
        self._transform = transform_matrix(lag_window(settings.window, self.bins), self.bins)

    def __call__(self, acfs: Floats, gap_noise: Floats) -> Spectra:
        """What `Segmenter.push` gives, as (segments, channels · bins)."""
        out = np.empty((len(acfs), acfs.shape[1] * self.bins), dtype=np.float32)
        _scale(acfs, gap_noise, self._transform, self.logarithmic, out)
        return out


def decibels(spectra: Spectra, bins: int, logarithmic: bool) -> Floats:
    """Scaled spectra as (segments, channels, bins) in dB, such that the mean over bins is the power."""
    scaled = spectra.reshape(len(spectra), -1, bins).astype(np.float64)
    if not logarithmic:
        return 10 * np.log10(np.maximum(scaled, _DEEPEST_SHOWN))
    lifted = np.exp(scaled)
    with np.errstate(invalid="ignore", divide="ignore"):
        # The shape's mean is 1, which gives the level back.
        gain = np.nansum(lifted, axis=2, keepdims=True) / (
            bins + FLOOR * np.isfinite(lifted).sum(axis=2, keepdims=True)
        )
        result: Floats = 10 * (
            np.log10(np.maximum(lifted / gain - FLOOR, _DEEPEST_SHOWN)) + np.log10(gain) / LEVEL_WEIGHT
        )
    return result
