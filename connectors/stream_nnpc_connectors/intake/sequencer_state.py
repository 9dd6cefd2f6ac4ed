"""What a `Sequencer` keeps track of for a stream: its buffered samples, its clock, and the readings it has had."""

import math
import struct
import zlib
from array import array
from typing import Any

import msgspec
import numpy as np

from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.intake.fit import MAX_GAP_SECONDS, PRECISION
from stream_nnpc_connectors.interpret.reading import Reading, Samples

MAX_FINGERPRINTS = 64
MAX_GAPS_KEPT = 4
PHASE_GAIN, JITTER_GAIN = 1 / 64, 1 / 128  # the weights of one timestamp in the running means of phase and jitter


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
    marked: int = 0  # before the last mark
    closed: int = 0  # that have been joined into blocks
    taken: int = 0  # that `take` has handed out
    # The samples that wait. They go from `singles` to `arrays` to `blocks`:
    singles: list[float] = []
    arrays: list[Any] = []
    blocks: list[Any] = []
    # What the fill rules remember of each channel, if anything:
    peaks: tuple[float, ...] = ()
    previous: tuple[float, ...] = ()

    def append(self, samples: Samples) -> None:
        if isinstance(samples, list):
            self.singles += samples
            self.total += 1
        else:
            if self.singles:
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
        self.arrays.append(np.array(self.singles, dtype=np.float64).reshape(-1, self.width))
        self.singles.clear()

    def _close(self) -> None:
        if self.singles:
            self._pack()
        if self.arrays:
            samples = self.arrays[0] if len(self.arrays) == 1 else np.concatenate(self.arrays)
            time = self._time_at(self.closed)
            self.blocks.append(Block(self.stream, samples, self.channels, time, self.rate, self.skipped))
            self.arrays.clear()
            self.closed, self.skipped = self.total, None


class PhaseTracker(msgspec.Struct, gc=False, array_like=True):
    """When a stream's next sample is due, and how far from that its timestamp may be.

    A step is the move from one timestamp to a later one. Readings that share a timestamp make no step.
    """

    period: float = 0.0  # seconds a sample, or 0 while unknown
    latest: float = -math.inf  # the latest timestamp
    since_latest: int = 0  # samples since it was first seen
    coarse: bool = False  # the clock is coarser than the readings
    step: float = 0.0  # the usual seconds between distinct timestamps, or 0 while unknown
    base: float = 0.0  # `due` counts from here, as a period added to an epoch time loses digits
    due: float = 0.0
    jitter: float = 0.0  # mean distance of a timestamp from when it was due
    leeway: float = 0.0  # seconds; the shortest delay that counts as a gap while the period is uncertain
    steps: int = 0
    anchored: int = 0  # `steps` when `base` was last set

    def offset(self, time: float) -> float:
        return time - self.base - self.due

    def is_exact(self, offset: float) -> bool:
        """The timestamps come from a sample counter, and so does one that is off by this much."""
        if not self.period or self.coarse or self.jitter > max(0.02 * self.period, PRECISION):
            return False
        return abs(math.remainder(offset, self.period)) < PRECISION + 4 * self.jitter

    def is_steady(self, count: int) -> bool:
        return self.steps >= 8 and self.jitter < 0.05 * self.period * max(count, self.since_latest)

    def tolerance(self, time: float, count: int) -> float:
        """How far from when it was due a reading of `count` samples may be stamped and still follow on."""
        if not self.period:
            return MAX_GAP_SECONDS if time > self.latest else 0.0
        if self.is_exact(self.offset(time)) and (self.steps >= 3 or count == 1):
            # A millisecond clock is on the grid of many rates.
            return max(self.period / 2, PRECISION if count == 1 else min(0.0015, self.period * count / 2))
        length = self.period * max(count, self.since_latest)
        tolerance = self.spread(length)
        if self.steps < 4 and not self.is_exact(self.offset(time)):
            tolerance = max(tolerance, 3 * length)
        if not time % 1 and not self.latest % 1 and not self.coarse and self.jitter > 0.05 * self.period:
            tolerance = max(tolerance, 1.0)
        return tolerance

    def spread(self, length: float) -> float:
        """How far jitter may move a reading that lasts `length`. A few steps may have shown too little of it."""
        return max(length / 2, (4 + 24 / (self.steps + 1)) * self.jitter, self.leeway, PRECISION)

    def is_next_tick(self, time: float) -> bool:
        """A coarse clock cannot show a gap within a tick, and the first tick may have been partly over."""
        return self.coarse and 0 < time - self.latest <= (1.5 * self.step or 1.0)

    def missing(self, offset: float, count: int) -> int:
        """How many samples were lost before a reading that is late by `offset`."""
        if not self.period:
            return 0
        blocks = round(offset / self.period / count)
        if count > 1 and blocks and abs(offset - blocks * count * self.period) < 4 * self.jitter:
            return blocks * count
        return max(1, round(offset / self.period))

    def extend(self, count: int) -> None:
        """Samples follow on, whatever their time."""
        self.due += count * self.period
        self.since_latest += count

    def follow(self, time: float, count: int) -> None:
        """A reading follows on, and its timestamp corrects the phase. One that is far off corrects it little."""
        if time != self.latest and self.period:
            offset, tolerance = self.offset(time), self.tolerance(time, count)
            self.steps += 1
            if abs(offset) > tolerance and self.is_next_tick(time):
                self.resume(time)
            else:
                self.jitter += (min(abs(offset), 2 * tolerance) - self.jitter) * max(1 / self.steps, JITTER_GAIN)
                gain = max(1 / (self.steps - self.anchored + 1), PHASE_GAIN if self.since_latest == 1 else 1 / 16)
                # Nothing arrives before it happens, so a timestamp far too early moves the phase at once.
                self.due += min(min(offset, tolerance) * gain, offset + tolerance)
        elif not self.period:
            self.base = max(time, self.latest)
        if time > self.latest:
            self.latest, self.since_latest = time, 0
        self.extend(count)

    def resume(self, time: float, missing: int | None = None) -> None:
        """The next reading, at `time`, comes after so many `missing` samples, or after an unknown stretch."""
        if missing is None or self.coarse or self.is_exact(self.offset(time)):
            self.base, self.due, self.anchored = time, 0.0, self.steps
        else:
            self.due += missing * self.period
        self.latest, self.since_latest = time, 0

    def adopt(self, period: float, jitter: float) -> None:
        if not math.isinf(self.latest) and (jitter < PRECISION or abs(period - self.period) > 0.02 * period):
            self.base, self.due, self.anchored = self.latest, self.since_latest * period, self.steps
        self.period, self.jitter = period, jitter


class History(msgspec.Struct, gc=False, array_like=True):
    """Fingerprints and gaps of the recent past, which tell a redelivery from a late reading or a clock set back."""

    began: float = 0.0  # the first timestamp since the clock last jumped
    fingerprints: bytes = b""  # the stream's first reading, then its latest blocks and some of its single samples
    gaps: tuple[tuple[float, float], ...] = ()  # the latest gaps, from and to
    redelivered_to: float | None = None  # the latest timestamp of a redelivery that is under way
    last: list[float] | None = None  # the latest sample that was used
    dropped_readings: int = 0  # dropped for their time since the stream last moved on
    dropped_samples: int = 0

    def is_repeat(self, time: float, samples: Samples, phase: PhaseTracker, *, held: bool) -> bool:
        """Whether this reading has been seen. `held`: it equals the latest of those that are held."""
        behind = time < phase.latest
        if isinstance(samples, list):
            # Under a coarse clock, equal samples with one timestamp are to be expected.
            fine = not phase.coarse and (time % 1 or phase.period >= 1 or phase.steps >= 2)
            known = bool(fine) and ((time == phase.latest and samples == self.last) or held)
            known = known or (behind and self.knows(fingerprint(time, samples)))
        else:
            known = self.knows(checksum := fingerprint(time, samples))
            known = known and (time != phase.latest or not phase.coarse or bool((samples != samples[0]).any()))
        if self.redelivered_to is not None and self.redelivered_to <= time <= phase.latest:
            known = known or (not self.in_gap(time) and (behind or phase.coarse))
        if known:
            is_last = not phase.coarse or not isinstance(samples, list) or samples == self.last
            self.redelivered_to = None if time >= phase.latest and is_last else time
        else:
            self.redelivered_to = None
            if not isinstance(samples, list):
                self.remember(checksum)
        return known

    def knows(self, checksum: bytes) -> bool:
        at = self.fingerprints.find(checksum)
        while at > 0 and at % 4:
            at = self.fingerprints.find(checksum, at + 1)
        return at >= 0

    def remember(self, checksum: bytes) -> None:
        if len(self.fingerprints) >= 4 * MAX_FINGERPRINTS:  # of 4 bytes each; the second oldest makes room
            self.fingerprints = self.fingerprints[:4] + self.fingerprints[8:]
        self.fingerprints += checksum

    def note_dropped(self, samples: int) -> None:
        self.dropped_readings += 1
        self.dropped_samples += samples

    def note_gap(self, start: float, end: float) -> None:
        self.gaps = (*self.gaps[1 - MAX_GAPS_KEPT :], (start, end))

    def in_gap(self, time: float) -> bool:
        return any(start < time < end for start, end in self.gaps)


def count_of(samples: Samples) -> int:
    return 1 if isinstance(samples, list) else len(samples)


def width_of(samples: Samples) -> int:
    return len(samples) if isinstance(samples, list) else samples.shape[1]


def fingerprint(time: float, samples: Samples) -> bytes:
    """A 4-byte checksum of a reading."""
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
