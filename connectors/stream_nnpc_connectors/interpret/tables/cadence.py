"""Finds, from a stream's timestamps, how fast its samples come and how much the stamps jitter.

Unlike a live stream, a file can be looked at ahead, so the rate is known from its first sample.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_nnpc_connectors.interpret.tables.table import Numbers

MAX_PACKET = 64  # The most samples that a radio is expected to send in one packet, with one time of arrival.
SHORT_LAG, LONG_LAG = 13, 251  # in rows; primes, so that neither is a multiple of a packet's length


class SamplePeriod(NamedTuple):
    period: float  # in the stamps' unit
    uncertainty: float  # of the period, relative
    jitter: float  # how far stamps deviate from even spacing while no sample is lost
    min_gap: float  # a shorter step between stamps is never a gap
    tied: bool  # over 10% of the rows repeat the stamp before them


def ticks_of(stamps: Numbers) -> NDArray[np.intp]:
    """The indices of the "ticks": the first row, and each row whose stamp differs from the one before."""
    return np.flatnonzero(np.concatenate([[True], stamps[1:] != stamps[:-1]]))


def find_period(stamps: Numbers, *, in_blocks: bool, expected: float | None) -> SamplePeriod | None:
    """None if the stamps never move on. `expected` is the period that the stream is said to have."""
    ticks = ticks_of(stamps)
    steps, counts = np.diff(stamps[ticks]), np.diff(ticks)
    if not (forward := steps > 0).any():
        return None
    tied = len(ticks) < 0.9 * len(stamps)
    coarse = tied and not in_blocks  # The clock ticks more slowly than the samples come.
    step = float(np.median(steps[forward]))
    if coarse and len(steps) > 2:
        forward[0] = False  # the first tick of a coarse clock may have been nearly over
    if in_blocks and expected and (exact := np.abs(steps / expected - counts) < 0.05).mean() > 0.3:
        usual, min_gap = exact, 0.0
    elif in_blocks and expected and np.median(steps / counts) > 1.5 * expected and np.median(counts) > MAX_PACKET:
        return SamplePeriod(expected, 0.0, 0.0, 0.0, tied)  # each block is a burst
    else:
        usual, min_gap = _usual_steps(steps, counts, forward, step, coarse)
        if longest := _longest_delay(stamps, steps[usual].sum() / counts[usual].sum(), in_blocks):
            usual, min_gap = np.abs(steps) <= longest, longest
    period = float(steps[usual].sum() / counts[usual].sum())
    if not period > 0:
        return None
    excess = np.where(usual, steps - counts * period, 0.0)
    drift = np.cumsum(excess)
    # Lost samples only ever make a stamp late, so how early stamps get is a measure of jitter alone.
    early = (drift[:-lag] - drift[lag:] for lag in (7, 37) if lag < len(drift))
    jitter = max(0.0, *(float(np.quantile(each, 0.995)) for each in (-excess, *early)))
    runs = 1 + np.count_nonzero(~usual)
    error = 2 * jitter * runs**0.5 + 4 * float(np.spacing(np.abs(stamps).max()))
    if coarse:
        error += period
    return SamplePeriod(period, min(0.01, error / float(steps[usual].sum())) + 1e-9, jitter, min_gap, tied)


def _longest_delay(stamps: Numbers, period: float, in_blocks: bool) -> float | None:
    """The longest step that is not a gap, if rows were stamped on arrival and single steps gave a wrong `period`.

    A delay is temporary, so the time across many rows varies no more than that across a few. Lost samples accumulate.
    """
    steps = np.diff(stamps)
    if in_blocks or len(steps) < 2 * LONG_LAG or np.mean(steps < period / 2) < 0.005:
        return None
    short, long = (np.quantile(stamps[lag:] - stamps[:-lag], [0.1, 0.5, 0.9]) for lag in (SHORT_LAG, LONG_LAG))
    mean = long[1] / LONG_LAG
    is_steady = long[2] - long[0] < min(2 * (short[2] - short[0]) + mean, MAX_PACKET * mean)
    if not is_steady or abs(mean - period) < 0.003 * mean:
        return None
    delays = stamps - mean * np.arange(len(stamps))
    for at in np.argsort(-steps)[:1000].tolist():
        lasting = delays[at + 1 : at + LONG_LAG].min() - delays[max(0, at - LONG_LAG) : at + 1].min()
        if lasting < steps[at] / 4:
            return 1.01 * float(steps[at])
    return None


def _is_rounding(steps: Numbers, long: NDArray[np.bool_], step: float) -> bool:
    """Whether the long steps come from rounded stamps. Those recur far more regularly than lost samples do."""
    between = np.diff(np.flatnonzero(long))
    if len(between) <= 3 or np.mean(steps[long] < 2.01 * step) <= 0.95:
        return False
    strays = np.abs(between - (usual := np.median(between)))
    if long.mean() > 0.1 and np.mean(strays <= 1) > 0.95:
        return True
    in_whole_ticks = step == 1 and not (steps % 1).any()
    return bool(in_whole_ticks and len(between) >= 8 and np.mean(strays <= usual / 4) > 0.8)


def _usual_steps(
    steps: Numbers, counts: NDArray[np.intp], forward: NDArray[np.bool_], step: float, coarse: bool
) -> tuple[NDArray[np.bool_], float]:
    """The steps in which no sample was lost, and the shortest step that could be a gap."""
    per_row = steps / counts
    median = float(np.median(per_row[forward])) if forward.any() else step
    long = steps > 1.5 * step if coarse else per_row > 1.5 * median
    short = ~long & ~forward if coarse else per_row < 0.5 * median
    if _is_rounding(steps, long, step):
        return (steps < 2.01 * step) & forward, 2.01 * step  # a clock that rounds: 1, 1, 2, 1, 1, 2
    # Stamps made on arrival come in bunches, and each pause is made up for by short steps. The bursts of a
    # sensor that sleeps in between are longer than such packets, or at least evenly stamped.
    pauses = steps > 4 * step
    uneven = np.mean(np.abs(steps[~pauses] / step - 1) > 0.2) > 0.25
    if (
        pauses.sum() > 3
        and pauses.mean() * MAX_PACKET * (4 if uneven else 1) > 1
        and steps[pauses].sum() > np.abs(steps[~pauses]).sum()
    ):
        usual = np.abs(steps) <= 3 * np.quantile(steps[pauses], 0.75)
        first, last = np.flatnonzero(pauses)[[0, -1]]
        usual[: first + 1] = usual[last + 1 :] = False  # whole packets only
        return usual, 1.5 * float(np.median(steps[pauses]))
    if short.mean() > 0.02:
        return np.abs(steps) <= 3 * max(np.quantile(np.abs(steps), 0.9), step), 0.0
    if coarse:
        return forward & ~long if (forward & ~long).any() else steps > 0, 1.5 * step
    # Short steps are left out too, since they compensate for long ones.
    return ~long & ~short, 0.0
