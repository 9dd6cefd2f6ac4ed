"""Numbers that stand for a missing value, and missing values that stand for the previous one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Levels = tuple[float, ...]  # one for each channel

FILL_VALUES = (
    -999.0,
    -999.25,
    -999.9,
    -999.99,
    -9999.0,
    -9999.9,
    -9999.99,
    -99999.0,
    -999999.0,
    9999.0,
    99999.0,
    999999.0,
    1e30,
    -1e30,
)
MIN_FILL_SIZE = min(map(abs, FILL_VALUES))
MIN_OVERLOAD = 9e37  # Instruments write 9.9E37, 9.99999999E37 or the largest float for a reading out of range.
MIN_FILL_RATIO = 4  # A fill value is a real sample unless it is this many times the channel's largest other value.
MIN_PRESENT = 0.75  # A channel gets the OFTEN_MISSING warning if a smaller share of its values is present.
OFTEN_MISSING = "is often missing; if only changed values are written, give --missing previous; or see --columns"


def without_fill_values(samples: Array, peaks: Levels) -> tuple[Array, Levels]:
    """The samples with NaN for each fill value. The outcome does not depend on how a stream is cut into blocks.

    `peaks` is each channel's largest magnitude so far, and is returned updated. It is empty while all are small.
    """
    sizes = np.abs(samples)
    if not np.fmax.reduce(sizes, axis=None) >= MIN_FILL_SIZE / MIN_FILL_RATIO:
        return samples, peaks
    suspects = _suspects(samples, sizes)
    before = peaks if len(peaks) == samples.shape[1] else 0.0
    if not suspects.any():
        return samples, tuple(np.fmax(np.fmax.reduce(sizes), before).tolist())
    running = np.fmax(np.fmax.accumulate(np.where(suspects, 0, sizes)), before)
    return np.where(suspects & (running < sizes / MIN_FILL_RATIO), np.nan, samples), tuple(running[-1].tolist())


def forward_filled(samples: Array, previous: Levels) -> tuple[Array, Levels]:
    """The samples with each NaN replaced by its channel's last value, and the `previous` for the next call."""
    rows = np.vstack([previous if len(previous) == samples.shape[1] else samples[0], samples])
    latest = np.maximum.accumulate(np.where(np.isnan(rows), 0, np.arange(len(rows))[:, None]))
    rows = np.take_along_axis(rows, latest, axis=0)
    return rows[1:], tuple(rows[-1].tolist())


def _suspects(samples: Array, sizes: Array) -> NDArray[np.bool_]:
    suspects: NDArray[np.bool_] = sizes >= MIN_OVERLOAD
    rare = sizes >= MIN_FILL_SIZE
    suspects[rare] |= np.isin(samples[rare], np.array(FILL_VALUES, samples.dtype))
    return suspects
