"""What every source of samples yields."""

import math
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray


class Block(msgspec.Struct, gc=False):
    """Consecutive samples of one stream, shaped (samples, channels). NaN is a missing sample."""

    stream: str
    samples: NDArray[np.floating[Any]]
    channels: tuple[str, ...] | None = None
    time: float | None = None  # of the first sample, in epoch seconds
    rate: float | None = None  # samples a second
    # Set after a break that no segment may span: how many samples it lost, or 0 if that is unknown.
    skipped: int | None = None


def later(time: float | None, samples: int, rate: float | None) -> float | None:
    """The time so many samples on, if it can be known."""
    if time is None or not samples:
        return time
    return time + samples / rate if rate else None


def round_rate(rate: float, uncertainty: float) -> float:
    """The roundest rate that a measured one could be, given its relative uncertainty.

    >>> round_rate(99.98, 0.001), round_rate(99.712, 0.001)
    (100.0, 99.7)
    >>> round_rate(511.5, 0.004)
    512.0
    """
    candidates = [float(f"{rate:.{digits}g}") for digits in range(1, 10)]
    if 100 < rate < math.inf:
        candidates.insert(1, 2.0 ** round(math.log2(rate)))
    return next((each for each in candidates if abs(each - rate) <= uncertainty * rate), rate)
