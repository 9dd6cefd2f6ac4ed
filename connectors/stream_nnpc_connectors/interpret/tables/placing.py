"""Turns timestamped rows into evenly spaced samples.

A late timestamp may be jitter or a gap. After a gap, all later timestamps are late too. So a step
counts as a gap only by the smallest delay among the timestamps after it, which also ignores outliers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_nnpc_connectors.interpret.tables.cadence import SamplePeriod, ticks_of
from stream_nnpc_connectors.interpret.tables.table import Numbers

LOOK_AHEAD = 256  # timestamps that are looked at after a late one
MAX_HELD_ROWS = 1 << 16
MIN_RUN_LENGTH = 1024  # Sample times are counted on from one timestamp, and a new one is taken this often.
MAX_LOST_SAMPLES = 1 << 40


class Run(NamedTuple):
    samples: Numbers
    stamp: float  # of the first sample
    skipped: int | None  # as in Block


@dataclass
class TimingFaults:
    """Counts of what was wrong with a table's rows, for the report."""

    gaps: int = 0  # short enough to fill with missing samples
    filled: int = 0  # samples in those gaps
    breaks: int = 0  # longer gaps, and jumps of the clock
    setbacks: int = 0  # times that the clock went back
    repeats: int = 0  # duplicate rows
    reordered: int = 0  # places where rows were out of order
    events: int = 0  # rows between the samples that hold no value
    joined: int = 0  # rows that hold a part of the sample before
    missing: int = 0  # values, not counting those of gaps
    unstamped: int = 0  # rows without a time
    too_fast: int = 0  # rows that came faster than the rate allows


class Placer:
    def __init__(self, sampling: SamplePeriod, gap_limit: int, max_gap: float, faults: TimingFaults) -> None:
        """A gap over `max_gap`, in the stamps' unit, is a jump of the clock, and its samples are not counted."""
        self._sampling, self._gap_limit, self._max_gap, self._faults = sampling, gap_limit, max_gap, faults
        self._tolerance = max(sampling.period / 2, 1.5 * sampling.jitter)
        self._excess = 0.0  # by how much the step before the held rows exceeded the period
        self._lost = 0  # samples lost just before the held rows; -1 for an unknown number

    def runs(self, chunks: Iterator[Numbers]) -> Iterator[Run]:
        """Each chunk is rows of a stamp and then the channels."""
        held = next(chunks)
        for chunk in chunks:
            held = self._without_repeats(np.concatenate([held, chunk]))
            ticks = ticks_of(held[:, 0])
            if len(ticks) > 2 * LOOK_AHEAD or len(held) > MAX_HELD_ROWS:
                end = int(ticks[-min(LOOK_AHEAD, (len(ticks) + 1) // 2)]) or len(held) - 1
                yield from self._place(held, end)
                held = held[end:]
        held = self._without_repeats(held)
        yield from self._place(held, len(held))

    def _without_repeats(self, rows: Numbers) -> Numbers:
        same = np.flatnonzero(rows[1:, 0] == rows[:-1, 0])
        if self._sampling.tied or not len(same):
            return rows
        repeats = same[(rows[same] == rows[same + 1]).all(axis=1)]
        self._faults.repeats += len(repeats)
        return np.delete(rows, repeats, axis=0)

    def _place(self, rows: Numbers, end: int) -> Iterator[Run]:
        """The runs in `rows[:end]`. The later rows serve only to tell gaps from jitter."""
        lost = np.concatenate([self._losses(rows[:, 0], end), [0]])
        lost[0], self._lost = self._lost, int(lost[end])
        lost = lost[:end]
        breaks = (lost < 0) | (lost > self._gap_limit)
        fills = np.where(breaks, 0, lost)
        self._faults.gaps += int(np.count_nonzero(fills))
        self._faults.missing += int(np.isnan(rows[:end, 1:]).sum())
        self._faults.filled += int(fills.sum())
        self._faults.breaks += int(np.count_nonzero(breaks))
        places = np.arange(end) + np.cumsum(fills)
        cuts = np.flatnonzero(breaks | (np.diff(places // MIN_RUN_LENGTH, prepend=-1) != 0)).tolist()
        for first, last in zip(cuts, [*cuts[1:], end], strict=True):
            own = places[first:last] - places[first] + fills[first]
            samples = rows[first:last, 1:]
            if own[-1] >= last - first:
                samples = np.full((own[-1] + 1, samples.shape[1]), np.nan)
                samples[own] = rows[first:last, 1:]
            self._faults.too_fast += (last - first) * self._is_too_fast(rows[first:last, 0], own)
            stamp = self._start(rows[first:last, 0], own)
            yield Run(samples, stamp, max(0, int(lost[first])) if breaks[first] else None)

    def _start(self, stamps: Numbers, places: np.ndarray) -> float:
        """The time of the first sample. The median over the first timestamps replaces an outlier."""
        period, ticks = self._sampling.period, ticks_of(stamps)[:33]
        if self._sampling.tied and len(ticks) > 1:
            ticks = ticks[1:]  # the first row need not be the first with its stamp
        starts = stamps[ticks] - places[ticks] * period
        middle = float(np.median(starts))
        return float(starts[0]) if abs(starts[0] - middle) <= self._tolerance else middle

    def _is_too_fast(self, stamps: Numbers, places: np.ndarray) -> bool:
        half = len(stamps) // 2
        if half < max(128, 2 * self._sampling.min_gap / self._sampling.period) or self._sampling.tied:
            return False
        due = np.median(places[-half:] - places[:half]) * self._sampling.period
        return bool(np.median(stamps[-half:] - stamps[:half]) < 0.8 * due - 2 * self._sampling.jitter)

    def _losses(self, stamps: Numbers, end: int) -> np.ndarray:
        """How many samples were lost before each row; -1 where the clock jumps."""
        period, ticks = self._sampling.period, ticks_of(stamps)
        lost = np.zeros(len(stamps), np.int64)
        if len(ticks) < 2:
            return lost
        steps = np.diff(stamps[ticks])
        lateness = stamps[ticks] - ticks * period
        excess = steps - np.diff(ticks) * period
        before = np.concatenate([[self._excess], excess[:-1]])
        self._excess = float(excess[max(0, np.searchsorted(ticks, end) - 1) :][:1].sum())
        ahead = sliding_window_view(np.concatenate([lateness[1:], np.full(LOOK_AHEAD, lateness[-1])]), LOOK_AHEAD)

        late = np.flatnonzero((excess > self._tolerance) & (steps > self._sampling.min_gap))
        lasting = ahead[late].min(axis=1) - lateness[late] + np.minimum(before[late], 0)
        late, lasting = late[lasting > self._tolerance], lasting[lasting > self._tolerance]
        sizes = np.where(np.abs(excess[late] - lasting) < period, excess[late], lasting)
        missing = np.clip(np.rint(sizes / period), 1, MAX_LOST_SAMPLES)
        jumps = (missing > self._gap_limit) & (sizes > self._max_gap) | (missing == MAX_LOST_SAMPLES)
        lost[ticks[late + 1]] = np.where(jumps, -1, missing)

        back = np.flatnonzero(steps < 0)
        lasting = ahead[back].max(axis=1) - lateness[back] + np.maximum(before[back], 0)
        back = ticks[back[lasting < -self._tolerance] + 1]
        lost[back] = -1
        self._faults.setbacks += int(np.count_nonzero(back <= end))
        return lost
