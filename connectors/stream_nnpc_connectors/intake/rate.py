"""Measures a stream's rate from its timestamps: when it starts, and again whenever they stray."""

import struct

import msgspec
import numpy as np

from stream_nnpc_connectors.blocks import round_rate
from stream_nnpc_connectors.intake.fit import MAX_BURST_STEP, PRECISION, Fit, fit, tick_of
from stream_nnpc_connectors.intake.sequencer_state import PhaseTracker
from stream_nnpc_connectors.interpret.tables.cadence import MAX_PACKET

SAME_RATE = 0.02  # producers that measure their rate report a slightly different one each time
# Two streams at one rate, each measured and rounded with this error, are still within SAME_RATE of each other.
MAX_RATE_ERROR = 0.004
MAX_RATE_OFFSET = 0.1  # how far a sensor may run off the rate it states
MIN_STEPS, _ENOUGH_STEPS, MAX_STEPS = 16, 32, 1024  # to change a known rate, to finish, and to give up
_FIT_STEPS = frozenset([1, *(each << shift for each in (2, 3) for shift in range(10))])  # steps at which to fit
_FEWER_FIT_STEPS = _FIT_STEPS - {2, 4, 6, 12, 16, 24}  # a fit costs as much as fifty single samples
MAX_STALL = 0.25  # seconds that a loop may pause, when it stamps samples as fast as it can send them
MAX_PACKET_STEP = 0.05  # seconds from one sample of a packet to the next, as on a slow serial line
_POINT = struct.Struct("<dd")


class Timestamps(msgspec.Struct, gc=False, array_like=True):
    """Collects timestamps before any is classified, so that a wrong period cannot confirm itself."""

    points: bytearray = msgspec.field(default_factory=bytearray)  # each new timestamp, and the samples before it
    latest: float | None = None
    samples: int = 0
    readings: int = 0

    @property
    def steps(self) -> int:
        return len(self.points) // _POINT.size - 1

    @property
    def coarse(self) -> bool:
        return self.readings > self.steps + 1

    def add(self, time: float, count: int) -> bool:
        """Returns whether it is worth fitting again."""
        if fresh := time != self.latest:
            self.points += _POINT.pack(time, self.samples)
            self.latest = time
        self.samples += count
        self.readings += 1
        return fresh and self.steps in (_FIT_STEPS if count > 1 or self.coarse else _FEWER_FIT_STEPS)

    def fitted(self) -> tuple[Fit | None, float]:
        """The fit, and the tick of the clock."""
        points = np.frombuffer(bytes(self.points), "<f8").reshape(-1, 2)
        times, counts = points[self.coarse :].T  # a first tick may have been partly over
        return fit(times, counts, coarse=self.coarse), tick_of(times)


class Rate(msgspec.Struct, gc=False, array_like=True):
    """In samples a second."""

    stated: float | None = None  # by the messages or the settings
    current: float | None = None
    found: float | None = None  # another one, which the timestamps give and which has yet to be accepted
    times: Timestamps | None = msgspec.field(default_factory=Timestamps)  # while the rate is being measured
    measured: bool = False

    def measure_again(self) -> None:
        if self.times is None:
            self.times = Timestamps()

    def observe(self, time: float, count: int, phase: PhaseTracker, segment_length: int) -> bool:
        """Returns whether `phase` was given another period."""
        if self.times is None or not self.times.add(time, count):
            return False
        times, before = self.times, phase.period
        if times.steps < (MIN_STEPS if self.measured else 8 if self.stated and count == 1 else 0):
            return False
        line, tick = times.fitted()
        trusted = line is not None and _is_trusted(line, tick, times, segment_length)
        if line and not self.stated and line.period * (self.current or 0) < 0.5:  # a first rate, or a much higher one
            trusted = trusted and not _may_be_packets(line, times, segment_length)
        if line and (trusted or not self.measured or (times.steps >= MAX_STEPS and not self.current)):
            phase.step, phase.coarse = line.step, times.coarse
            if self.stated:
                self._compare(self.stated, line, tick, times, phase, trusted, segment_length)
            else:
                phase.adopt(line.period, line.jitter)
                phase.leeway = _leeway(line, tick, times.steps)
                if trusted:
                    self._propose(line)
        changed = abs(phase.period - before) > SAME_RATE * before
        if times.steps >= MAX_STEPS or (trusted and times.steps >= _ENOUGH_STEPS):
            self.times = Timestamps() if self.found or not self.current or changed else None
            self.measured = True
        return changed

    def _propose(self, line: Fit) -> None:
        rate = round_rate(1 / line.period, line.error)
        near = self.current and abs(self.current * line.period - 1) <= (SAME_RATE if self.measured else line.error)
        self.found = None if near or rate == self.current else rate

    def _compare(
        self,
        stated: float,
        line: Fit,
        tick: float,
        times: Timestamps,
        phase: PhaseTracker,
        trusted: bool,
        segment_length: int,
    ) -> None:
        ratio, block = line.period * stated, times.samples / times.readings
        if not trusted:
            if times.steps >= 8 and line.gaps:  # the first losses may have passed for jitter
                phase.jitter = min(phase.jitter, line.jitter)
            return
        self.found = None
        if abs(ratio - 1) <= line.error + 2 * tick * stated / times.samples:
            phase.adopt(1 / stated, line.jitter if tick < 1 else phase.jitter)
        elif abs(ratio - 1) <= MAX_RATE_OFFSET:
            phase.adopt(line.period, line.jitter)
        elif times.steps >= MIN_STEPS and 8 * line.gaps < times.steps:
            pauses = block >= segment_length or (block > 1 and ratio < 1.4)  # between bursts
            sent_from_store = ratio < 1 / 16 or line.jitter > 0.05 * line.step  # stamped as they were sent from a store
            if not (pauses if ratio > 1 else sent_from_store):
                self.found = round_rate(1 / line.period, line.error)


def _leeway(line: Fit, tick: float, steps: int) -> float:
    if line.step < MAX_BURST_STEP and line.jitter > 0.2 * line.step + tick / 3:
        return MAX_STALL
    return 2 * line.step if steps < 8 and line.jitter > 0.02 * line.step else 0.0  # the period is a rough guess


def _may_be_packets(line: Fit, times: Timestamps, segment_length: int) -> bool:
    """Even steps may be those within a packet. It takes three pauses to tell, and no label is due before then."""
    if line.step >= MAX_PACKET_STEP or times.samples != times.readings or segment_length < MAX_PACKET:
        return False
    return times.samples < min(segment_length // 2, MAX_PACKET * (4 if line.gaps else 1))


def _is_trusted(line: Fit, tick: float, times: Timestamps, segment_length: int) -> bool:
    # Even steps prove little until they span many ticks of the clock. Whole seconds may well be exact, though.
    grain = 1 / times.readings if times.coarse else (0.001 if tick == 1 else tick) / (times.samples * line.period)
    may_be_one_packet = (
        line.step < MAX_BURST_STEP and line.jitter > PRECISION and times.samples < min(segment_length, MAX_STEPS)
    )
    # A few steps may agree by chance, the more easily the shorter they are.
    enough = times.steps >= (
        _ENOUGH_STEPS if line.gaps else 2 if line.step > 1e5 * tick else 3 if line.step > 0.05 else 8
    )
    return max(line.error, grain) <= MAX_RATE_ERROR and enough and not may_be_one_packet
