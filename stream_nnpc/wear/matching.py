"""Tells wear from scatter, and from another way of running. Wear adds vibration; a change of speed also moves it."""

import numpy as np

from stream_nnpc.arrays import Floats
from stream_nnpc.wear.tracking import CANDIDATE_SEGMENTS, MEAN, RECENT, VARIANCE, Levels

SCATTER_MARGIN = 1.5  # standard deviations of one segment, which are about five of the rise
# A band far under its channel's mean density is at the mercy of small things, so it must rise further.
FAINT_DB, FAINT_SLOPE, MAX_FAINT_MARGIN = 10.0, 0.5, 4.0
TOLERANCE = 2.5  # dB by which two visits to one state may differ
MAX_WEAR_RATE, MAX_UNSEEN_WEAR = 0.05, 6.0  # dB a segment, and in all, while the stream ran in other states
MAX_SPEED_RATIO = 1.5  # by which a line may have slid before its rise is noticed


def margins(own: Levels, shares: Floats) -> Floats:
    """For a baseline that has just been learned, the rise in each band that may mean nothing."""
    mean = own[MEAN].reshape(-1, len(shares)).astype(np.float64)
    with np.errstate(divide="ignore"):
        overall = 10 * np.log10(np.nan_to_num(10 ** (mean / 10)) @ shares)[:, None]
    faint = np.clip(FAINT_SLOPE * (overall - mean - FAINT_DB), 0, MAX_FAINT_MARGIN)
    # A line that shifts a little raises the band beside it.
    padded = np.pad(mean, ((0, 0), (1, 1)), mode="edge")
    flank = (np.fmax(mean, np.fmax(padded[:, :-2], padded[:, 2:])) - mean) / 2
    result: Floats = SCATTER_MARGIN * np.sqrt(own[VARIANCE]) + np.fmax(faint, flank).ravel()
    return result


def distance(levels: Levels, own: Levels, noise: Levels, local_rise: float, overall_rise: float) -> float:
    """How far a spectrum is from a baseline, or infinity if it cannot be of the same state.

    It may lie anywhere from the baseline to the recent spectrum. It may also be above them: by `overall_rise` dB in
    most bands, and by `local_rise` dB in the others.
    """
    margin = TOLERANCE + 3 / np.sqrt(CANDIDATE_SEGMENTS) * noise
    below, above = np.fmin(own[MEAN], own[RECENT]) - levels, levels - np.fmax(own[MEAN], own[RECENT])
    if not -np.inf < _largest(below - margin) <= 0 or _largest(above - margin) > local_rise:
        return np.inf
    if middle(below) > TOLERANCE or middle(above) > TOLERANCE + overall_rise:
        return np.inf
    return min(middle(np.abs(levels - own[row])) for row in (MEAN, RECENT))


def unseen_wear(segments: int) -> float:
    """The most that a band is taken to have worn during this many segments in other states."""
    return min(MAX_UNSEEN_WEAR, MAX_WEAR_RATE * segments)


def is_same(levels: Levels, own: Levels, noise: Levels) -> bool:
    """Whether a spectrum is as near a baseline's recent one as a single segment would be, in every band."""
    return -np.inf < _largest(np.abs(levels - own[RECENT]) - noise) < TOLERANCE / 2


def is_rising(own: Levels, older: Levels, noise: Levels) -> bool:
    """Whether a baseline went on rising while it was learned, in the band where it is furthest above an older one."""
    band = np.nan_to_num((own[MEAN] - older[MEAN]) / noise).argmax()
    return bool(own[RECENT, band] - own[MEAN, band] > noise[band] + TOLERANCE / 2)


def has_moved(own: Levels, band: int, frequencies: Floats) -> bool:
    """Whether the rise in this band of one channel is a line that has slid there: a louder band nearby has fallen."""
    change = own[RECENT] - own[MEAN]
    ratio = frequencies / frequencies[band]
    nearby = (np.maximum(ratio, 1 / ratio) < MAX_SPEED_RATIO) | (np.abs(np.arange(len(change)) - band) <= 3)
    louder = own[MEAN] > own[MEAN, band] + change[band] / 2
    return _largest(min(0.0, middle(change)) - change[nearby & louder]) > float(change[band]) / 3


def middle(values: Levels) -> float:
    """The median of those that are known, or 0."""
    known = np.sort(values[values == values])
    return float(known[len(known) // 2]) if len(known) else 0.0


def _largest(values: Levels) -> float:
    return float(np.fmax.reduce(values, initial=-np.inf))
