"""Tells clocks and counters from signals by their values."""

import numpy as np

from stream_nnpc_connectors.interpret.tables.table import Numbers

MIN_VALUES = 64  # Over fewer values, a slow signal could also rise throughout.
MIN_MODULUS = 16  # Values that wrap sooner may be stream numbers or a signal, and not a counter.


def counter_modulus(values: Numbers) -> int:
    """The modulus of a counter that runs from 0 or 1 in steps of 1, again and again. Otherwise 0."""
    if len(values) < 32 or values.min() not in (0, 1) or not 0 < (span := np.ptp(values)) < len(values) - 1:
        return 0
    return int(span) + 1 if np.mean(np.diff(values) % (span + 1) == 1) > 0.95 else 0


def mostly_rises(values: Numbers) -> bool:
    steps = np.diff(values)
    return bool(20 * np.count_nonzero(steps < 0) < np.count_nonzero(steps > 0))


def counts_up(values: Numbers) -> bool:
    """Whether the values keep rising, in steps of any size, except where they wrap or are reset."""
    if len(values) < MIN_VALUES:
        return False
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), steps[steps < 0]
    if not len(falls):
        return bool(rises > max(MIN_MODULUS, len(steps) / 5))
    wraps = not (values % 1).any() and np.mean(falls < -np.ptp(values) / 2) > 0.9
    return bool(wraps and rises >= (MIN_MODULUS - 1) * len(falls))
