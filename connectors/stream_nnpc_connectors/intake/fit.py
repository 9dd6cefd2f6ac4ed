"""Fits a sample period to timestamps, through jitter, coarse clocks, lost samples and wild values."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_nnpc_connectors.interpret.tables.cadence import MAX_PACKET

PRECISION = 2e-6  # of a timestamp, in seconds: ISO times carry microseconds, and so do epoch floats
MAX_GAP_SECONDS = 86_400.0  # seconds; a longer one is taken for a jump of the clock
MAX_BURST_STEP = 0.0021  # seconds; steps this short may be a loop that stamps a packet's samples as it unpacks them
_WINDOWS_TICK = 1 / 64
_TICKS = (0.001, _WINDOWS_TICK, 1.0)  # of the usual coarse clocks
_ROUNDING = 1e-7  # seconds, of an epoch time as a float
MAX_CATCH_UP_STEPS = 12  # steps within which a delayed reading's successors are on time again

Floats = NDArray[np.float64]


class Fit(NamedTuple):
    period: float  # seconds a sample
    error: float  # of the period, relative, with high confidence
    jitter: float  # mean distance of a timestamp from the line
    step: float  # the usual time from one timestamp to the next
    gaps: int


def fit(times: Floats, counts: Floats, *, coarse: bool) -> Fit | None:
    """`counts[i]` samples had arrived before `times[i]` was first seen. `coarse`: readings share timestamps."""
    steps, sizes = times[1:] - times[:-1], counts[1:] - counts[:-1]
    forward = steps > 0
    if not forward.any() or (forward.sum() == 1 and steps.max() > MAX_GAP_SECONDS):
        return None
    step = _middle(steps[forward])
    if forward.all() and np.ptp(steps) < PRECISION and not np.ptp(sizes):
        return Fit(float(steps.sum() / sizes.sum()), PRECISION / 4 / float(steps.sum()), 0.0, step, 0)
    if (starts := _packet_starts(steps, sizes)) is not None:
        packets = fit(times[starts], counts[starts], coarse=True)
        return packets and packets._replace(jitter=packets.jitter + packets.step / 4, step=step)
    if coarse:
        period = step / float(sizes.mean())
        excess = steps - step
    else:
        period = _middle((steps / sizes)[forward])
        excess = steps - period * sizes
    odd = np.abs(excess) > min(max(step / 2, 3 * _middle(np.abs(excess))), MAX_CATCH_UP_STEPS * step)
    if steps[~odd].sum() > 0:
        period = float(steps[~odd].sum() / sizes[~odd].sum())
    gaps = _lasting(odd, times - times[0] - period * counts, step)
    found = _line(steps, sizes, gaps, step)
    # A clock whose tick is nearly a step skips one now and then, but far more evenly than samples are lost.
    skips = odd & (np.abs(excess) < 1.2 * step)
    if skips.sum() >= 3 and any(abs(_middle(np.abs(excess[skips])) / tick - 1) < 0.15 for tick in _TICKS):
        even = _line(steps, sizes, gaps & ~skips, step)
        if even and even.jitter < 0.3 * step:
            return even
    return found


def tick_of(times: Floats) -> float:
    """The coarsest clock that could have given these timestamps."""
    steps = times[1:] - times[:-1]
    for tick, leeway in ((1.0, PRECISION), (_WINDOWS_TICK, 0.001), (0.001, PRECISION), (0.0001, PRECISION)):
        ticks = np.maximum(1, np.abs(steps / tick).round())
        if (np.abs(np.abs(steps) - ticks * tick) < leeway).all():
            return tick
    return PRECISION


def _middle(values: Floats) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])


def _mostly_alike(values: Floats) -> bool:
    return bool(np.mean(np.abs(values / _middle(values) - 1) < 0.5) > 0.7)


def _packet_starts(steps: Floats, sizes: Floats) -> NDArray[np.intp] | None:
    """Where packets begin, if samples were stamped on arrival, a packet at a time."""
    pauses = np.flatnonzero(steps > 4 * _middle(np.abs(steps)))
    if len(pauses) >= 3 and (sizes == 1).all() and 2 * steps[pauses].sum() > np.abs(steps).sum():
        # Short and regular bursts are packets, however even their steps, as they are in a file.
        lengths = np.diff(pauses).astype(np.float64)
        if _mostly_alike(lengths) and _mostly_alike(steps[pauses]) and 1 < _middle(lengths) < MAX_PACKET:
            return pauses + 1
    back_to_back = (steps > 0) & (steps < MAX_BURST_STEP)
    if back_to_back.mean() < 0.05:
        return None
    long = steps > 8 * _middle(steps[back_to_back])
    if long.sum() < 3 or _middle(steps[long]) * long.sum() < 3 * np.abs(steps[~long]).sum():
        return None
    periods = (steps / sizes)[~long]
    counted = np.abs(periods - _middle(periods)) * sizes[~long] < PRECISION
    return None if counted.mean() > 0.98 and not np.ptp(sizes) else np.flatnonzero(long) + 1


def _lasting(odd: NDArray[np.bool_], delays: Floats, step: float) -> NDArray[np.bool_]:
    """The odd steps that shift what follows for good. After a mere delay, readings catch up."""
    lasting = odd.copy()
    levels = delays.tolist()
    for at in np.flatnonzero(odd).tolist():
        if abs(levels[at + 1] - levels[at]) < MAX_CATCH_UP_STEPS * step:
            before = levels[max(0, at + 1 - MAX_CATCH_UP_STEPS) : at + 1]
            after = levels[at + 1 : at + 1 + MAX_CATCH_UP_STEPS]
            lasting[at] = abs(min(after) - min(before)) > step / 2
    return lasting


def _line(steps: Floats, sizes: Floats, gaps: NDArray[np.bool_], step: float) -> Fit | None:
    """Least squares, with one slope and an intercept for each run between gaps."""
    runs = np.concatenate([[0], np.cumsum(gaps)])
    x, y = (np.concatenate([[0.0], np.cumsum(np.where(gaps, 0.0, each))]) for each in (sizes, steps))
    lengths = np.bincount(runs)
    x, y = (each - (np.bincount(runs, each) / lengths)[runs] for each in (x, y))
    if not (spread := float(x @ x)) or not (period := float(x @ y) / spread) > 1e-12:
        return None
    residuals = y - period * x
    squares, freedom = float(residuals @ residuals), len(x) - len(lengths) - 1
    error = math.inf
    if freedom > 0:
        # Errors that persist from one timestamp to the next average out more slowly.
        alike = min(max(float(residuals[1:] @ residuals[:-1]) / (squares or 1.0), 0.0), 0.999)
        deviation = math.sqrt(max(squares / freedom, _ROUNDING**2) / spread * (1 + alike) / (1 - alike))
        error = (3.5 + 100 / freedom**2) * deviation / period  # about Student's t at 99.9%
    return Fit(period, error, float(np.abs(residuals).mean()), step, int(gaps.sum()))
