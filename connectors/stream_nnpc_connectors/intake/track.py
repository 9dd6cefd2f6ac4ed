"""What is kept of the readings that a stream has been given: its samples, and enough of its past to know a repeat."""

import struct
import zlib
from array import array
from typing import Any, NamedTuple

import msgspec
import numpy as np

from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.intake.fit import MAX_GAP_SECONDS
from stream_nnpc_connectors.intake.pace import PhaseTracker
from stream_nnpc_connectors.intake.rate import Rate
from stream_nnpc_connectors.interpret.reading import Reading, Samples

MAX_FINGERPRINTS = 64
MAX_GAPS_KEPT = 4
_FINGERPRINT_INTERVAL = 64  # single samples from one fingerprint to the next


class IntakeCounts(msgspec.Struct, gc=False):
    """Running totals. A reading is one stream's part of a message."""

    samples: int = 0  # drained, including the missing ones that fill short gaps
    duplicates: int = 0  # readings dropped because they had been seen
    late: int = 0  # readings dropped because their place had passed
    gaps: int = 0  # short or long
    clock_jumps: int = 0  # including single wild timestamps
    filtered: int = 0  # readings that the settings leave out


class Buffer(msgspec.Struct, gc=False, array_like=True):
    """Joins samples into as few blocks as their breaks and times allow.

    A sample's time counts on from the last `mark`, so it does not depend on when blocks are taken.
    """

    stream: str
    width: int
    channels: tuple[str, ...] | None
    time: float | None = None  # at the last mark
    rate: float | None = None
    skipped: int | None = None  # a break that the next block must report
    # Counts of samples since the stream began:
    total: int = 0
    marked: int = 0
    closed: int = 0
    taken: int = 0
    # The samples waiting, newest first:
    loose: list[float] = []
    arrays: list[Any] = []
    blocks: list[Any] = []
    # What the fill rules remember of each channel, if anything:
    peaks: tuple[float, ...] = ()
    previous: tuple[float, ...] = ()

    def append(self, samples: Samples) -> None:
        if isinstance(samples, list):
            self.loose += samples
            self.total += 1
        else:
            if self.loose:
                self._pack()
            self.arrays.append(samples)
            self.total += len(samples)

    def pad(self, count: int) -> None:
        self.append(np.full((count, self.width), np.nan))

    def next_time(self) -> float | None:
        return self._time_at(self.total)

    def mark(self, time: float | None, rate: float | None, skipped: int | None = None) -> None:
        """The next sample is at `time`, and follows a break if `skipped` is given."""
        self._close()
        self.time, self.rate, self.marked = time, rate, self.total
        if skipped is not None and self.total:
            self.skipped = (self.skipped or 0) + skipped

    def take(self) -> list[Block]:
        self._close()
        blocks, self.blocks, self.taken = self.blocks, [], self.total
        return blocks

    def _time_at(self, position: int) -> float | None:
        if self.time is None or position == self.marked:
            return self.time
        return self.time + (position - self.marked) / self.rate if self.rate else None

    def _pack(self) -> None:
        self.arrays.append(np.array(self.loose, dtype=np.float64).reshape(-1, self.width))
        self.loose.clear()

    def _close(self) -> None:
        if self.loose:
            self._pack()
        if self.arrays:
            samples = self.arrays[0] if len(self.arrays) == 1 else np.concatenate(self.arrays)
            time = self._time_at(self.closed)
            self.blocks.append(Block(self.stream, samples, self.channels, time, self.rate, self.skipped))
            self.arrays.clear()
            self.closed, self.skipped = self.total, None


class History(msgspec.Struct, gc=False, array_like=True):
    """Fingerprints and gaps of the recent past, which tell a redelivery from a late reading or a clock set back."""

    began: float = 0.0  # the first timestamp since the clock last jumped
    prints: bytes = b""  # the stream's first reading, then its latest blocks and some of its single samples
    holes: tuple[tuple[float, float], ...] = ()  # the latest gaps, from and to
    echo: float | None = None  # the latest timestamp of a redelivery that is under way
    last: list[float] | None = None  # the latest sample that was used
    lost_readings: int = 0  # dropped for their time since the stream last moved on
    lost_samples: int = 0

    def is_repeat(self, time: float, samples: Samples, pace: PhaseTracker, *, held: bool) -> bool:
        """Whether this reading has been seen. `held`: it equals the latest of those that are held."""
        behind = time < pace.stamp
        if isinstance(samples, list):
            # Under a coarse clock, equal samples with one timestamp are to be expected.
            fine = not pace.tied and (time % 1 or pace.period >= 1 or pace.steps >= 2)
            known = bool(fine) and ((time == pace.stamp and samples == self.last) or held)
            known = known or (behind and self.knows(fingerprint(time, samples)))
        else:
            known = self.knows(mark := fingerprint(time, samples))
            known = known and (time != pace.stamp or not pace.tied or bool((samples != samples[0]).any()))
        if self.echo is not None and self.echo <= time <= pace.stamp:
            known = known or (not self.in_hole(time) and (behind or pace.tied))
        if known:
            caught_up = time >= pace.stamp and (not pace.tied or not isinstance(samples, list) or samples == self.last)
            self.echo = None if caught_up else time
        else:
            self.echo = None
            if not isinstance(samples, list):
                self.remember(mark)
        return known

    def knows(self, mark: bytes) -> bool:
        at = self.prints.find(mark)
        while at > 0 and at % 4:
            at = self.prints.find(mark, at + 1)
        return at >= 0

    def remember(self, mark: bytes) -> None:
        self.prints = (
            self.prints if len(self.prints) < 4 * MAX_FINGERPRINTS else self.prints[:4] + self.prints[8:]
        ) + mark

    def note_loss(self, samples: int) -> None:
        self.lost_readings += 1
        self.lost_samples += samples

    def note_hole(self, start: float, end: float) -> None:
        self.holes = (*self.holes[1 - MAX_GAPS_KEPT :], (start, end))

    def in_hole(self, time: float) -> bool:
        return any(start < time < end for start, end in self.holes)


class GapRules(NamedTuple):
    segment_length: int
    gap_limit: int
    counts: IntakeCounts


class Track(msgspec.Struct, gc=False, array_like=True):
    """The outcomes for a reading once its timestamp is classified: accepted, dropped, or placed after a gap."""

    buffer: Buffer
    rate: Rate
    pace: PhaseTracker
    history: History = msgspec.field(default_factory=History)
    resumed: int = 0  # `buffer.total` at the latest gap
    resumed_at: float = 0.0
    review: int = 0  # `buffer.total` at which the next fingerprint is taken

    @property
    def run(self) -> int:
        """Samples since the latest gap."""
        return self.buffer.total - self.resumed

    def accept(self, time: float, samples: Samples, rules: GapRules) -> None:
        pace, buffer, history, rate = self.pace, self.buffer, self.history, self.rate.current
        count = count_of(samples)
        fresh = time > pace.stamp or not pace.tick
        pace.follow(time, count)
        if fresh:
            history.lost_readings = history.lost_samples = 0
            if rate or buffer.total + count >= rules.segment_length:
                shown = buffer.next_time()
                allowed = max(pace.period / 2, 4 * pace.jitter if count == 1 else 0.0)
                if shown is None or buffer.rate != rate or abs(shown - time) > allowed:
                    buffer.mark(time, rate)
        if isinstance(samples, list) and buffer.total >= self.review:
            history.remember(fingerprint(time, samples))
            self.review = buffer.total + _FINGERPRINT_INTERVAL
        buffer.append(samples)
        history.last = samples if isinstance(samples, list) else samples[-1].tolist()

    def insert(self, readings: list[tuple[float, Samples]], rules: GapRules, *, wild: bool) -> None:
        """The readings belong here, though they were stamped late, or wildly."""
        rules.counts.clock_jumps += wild
        for time, samples in readings:
            if wild:
                self.pace.extend(count_of(samples))
                self.buffer.append(samples)
            else:
                self.accept(time, samples, rules)

    def drop(self, readings: list[tuple[float, Samples]], rules: GapRules) -> None:
        history = self.history
        for time, samples in readings:
            history.note_loss(count_of(samples))
            if history.began <= time <= self.pace.stamp and not history.in_hole(time):
                rules.counts.duplicates += 1
            else:
                rules.counts.late += 1

    def gap(self, time: float, offset: float, count: int, rules: GapRules) -> None:
        """Samples were lost before the next reading, which has `count` samples and is late by `offset`."""
        pace = self.pace
        missing = pace.missing(offset, count)
        short = 0 < missing <= rules.gap_limit
        if not missing or (time - pace.stamp > MAX_GAP_SECONDS and not short):
            rules.counts.clock_jumps += 1
            self.restart(time, 0)
            return
        rules.counts.gaps += 1
        self.history.note_hole(pace.stamp + (pace.tick - 1) * pace.period, time)
        if short:
            self.buffer.pad(missing)
            pace.resume(time, missing)
        else:
            # Over a long gap, the error of a measured period adds up, and a round rate is the better guess.
            rate = self.rate.current
            scale = rate * pace.period if rate and abs(rate * pace.period - 1) < 1e-4 else 1.0
            self.buffer.mark(time, rate, pace.missing(offset * scale, count))
            pace.resume(time)
        self.resumed, self.resumed_at = self.buffer.total, time

    def restart(self, time: float, skipped: int | None) -> None:
        """Restarts the clock at `time`. With `skipped`, no segment spans this point."""
        self.pace.resume(time)
        self.buffer.mark(time, self.rate.current, skipped)
        self.history.began, self.history.holes = time, ()
        self.resumed, self.resumed_at = self.buffer.total, time

    def undoes_gap(self, time: float, count: int) -> bool:
        """The reading carries on from before the latest gap, which was therefore a wild timestamp."""
        start, end = self.history.holes[-1]
        half = self.pace.period * count / 2
        return end == self.resumed_at and abs(time - start - self.run * self.pace.period) < half < end - time

    def overlap(self, offset: float, samples: Samples) -> int:
        """How many samples of an early block the previous one already had."""
        if isinstance(samples, list) or not self.pace.is_exact(offset):
            return 0
        seen = round(-offset / self.pace.period)
        return seen if 0 < seen <= len(samples) and samples[seen - 1].tolist() == self.history.last else 0


def count_of(samples: Samples) -> int:
    return 1 if isinstance(samples, list) else len(samples)


def width_of(samples: Samples) -> int:
    return len(samples) if isinstance(samples, list) else samples.shape[1]


def fingerprint(time: float, samples: Samples) -> bytes:
    data = array("d", samples).tobytes() if isinstance(samples, list) else samples.tobytes()
    return zlib.crc32(data, zlib.crc32(struct.pack("<d", time))).to_bytes(4)


def batch_fingerprint(batch: list[Reading]) -> bytes | None:
    """Of one stream's single samples in a message, if they are too many and too varied to recur by chance.

    Under a coarse clock, nothing else tells a redelivered batch from more samples of the same second.
    """
    if len(batch) < 8 or not all(isinstance(each.samples, list) and each.time is not None for each in batch):
        return None
    values = [value for each in batch for value in each.samples]
    if len({value for value in values if value == value}) < 4 * len(batch[0].samples):
        return None
    return fingerprint(batch[0].time or 0.0, [*values, batch[-1].time or 0.0])
