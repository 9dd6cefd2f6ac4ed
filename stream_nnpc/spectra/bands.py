"""Frequency bands that widen in proportion to frequency, and the ladder of decimated signals that serves them.

A narrow band needs long lags. Halving the sample rate doubles the time that a lag spans, so each rung of the ladder
resolves the octave below the last with the same number of lags. A second ladder does the same for the envelope, the
squared first difference, whose spectrum shows the rate of a bearing's knocks.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_nnpc.arrays import Floats, Ints
from stream_nnpc.spectra.windows import lag_window

# A half-band filter: flat up to PASSBAND_EDGE, and 60 dB down where decimation would fold frequencies onto that range.
PASSBAND_EDGE = 0.16  # cycles a sample
LOW_PASS: Floats = np.sinc(np.arange(-11, 12) / 2) * np.kaiser(23, 6.0)
LOW_PASS /= LOW_PASS.sum()
ENVELOPE_STEP = 4  # squared differences summed into one sample of the envelope
MIN_LAG_WEIGHT = 0.004  # lags that the window weighs less are not summed
MIN_RUNG_LENGTH = 1.5  # in lengths of the ACF; the bands of a shorter rung would be mostly noise

# The columns of `Bands.rungs`. A rung has a sample for every STEP samples of the rung before it, or of the
# segment if it is the envelope's first. Its ACF gives the bands from FIRST_BAND up to END_BAND.
STEP, LENGTH, FIRST_BAND, END_BAND = range(4)


class Bands(NamedTuple):
    """One channel's bands: first those of the signal, then those of its envelope, each by rising frequency."""

    frequencies: Floats  # cycles a sample
    widths: Floats  # cycles a sample
    signal_count: int
    rungs: Ints
    transform: Floats  # (bands, lags): from the ACF of a band's rung to the power spectral density


@lru_cache(maxsize=16)  # every relabel asks
def make_bands(segment_length: int, lags: int, window: str) -> Bands:
    rungs: list[list[int]] = []
    bands: list[tuple[float, float, Floats]] = []
    summed = np.flatnonzero(lag_window(window, lags) > MIN_LAG_WEIGHT)
    # The window is faded to zero there. Cut off, it would leak a strong tone over every band, 25 dB down.
    fade = (1 - (summed / len(summed)) ** 4) ** 2
    both_sides = np.where(summed, 2, 1) * fade

    def add_ladder(step: int, length: int, top: float) -> None:
        lengths = [length]
        while (shorter := (lengths[-1] - len(LOW_PASS) + 1) // 2) >= MIN_RUNG_LENGTH * lags:
            lengths.append(shorter)
        spaced = _spacing(lags, len(lengths) - 1, top)
        for rung, samples in enumerate(lengths):
            own = [len(bands) + index for index, band in enumerate(spaced) if band[2] == rung] or [0, -1]
            rungs.append([2 if rung else step, samples, own[0], own[-1] + 1])
        for frequency, max_lag, rung in spaced:
            weights = lag_window(window, max_lag / 2**rung, len(summed)) * both_sides
            row = step * 2**rung * weights * np.cos(2 * np.pi * frequency * 2**rung * summed)
            bands.append((frequency / step, 1 / (max_lag * step), row))

    add_ladder(1, segment_length, 0.5)
    signal_count = len(bands)
    if (length := segment_length // ENVELOPE_STEP - 1) >= MIN_RUNG_LENGTH * lags:
        add_ladder(ENVELOPE_STEP, length, 2 * PASSBAND_EDGE)
    frequencies, widths, transform = map(np.array, zip(*bands, strict=True))
    return Bands(frequencies, widths, signal_count, np.array(rungs), transform)


def _spacing(lags: int, depth: int, top: float) -> list[tuple[float, float, int]]:
    """Each band's middle, its longest lag in undecimated samples, and its rung. A band is 1 / that lag wide."""
    bands: list[tuple[float, float, int]] = []
    edge = 0.0
    while True:
        max_lag = float(np.clip(PASSBAND_EDGE * lags / max(edge, 1e-12), lags, lags * 2**depth))
        if (middle := edge + 0.5 / max_lag) > top:
            return bands
        bands.append((middle, max_lag, int(np.ceil(np.log2(max_lag / lags) - 1e-9))))
        edge += 1 / max_lag
