"""Puts one stream's readings in order by their timestamps.

One odd timestamp looks the same as a delay, the start of a gap, a redelivery or a jump of the clock.
So such a reading is held until the next ones show which it is. After a real break that delays no
label, because the next segment needs that many samples anyway.
"""

import math
from typing import NamedTuple

import msgspec

from stream_nnpc_connectors.intake.fit import MAX_GAP_SECONDS
from stream_nnpc_connectors.intake.held import HeldReadings
from stream_nnpc_connectors.intake.rate import Rate
from stream_nnpc_connectors.intake.sequencer_state import (
    JITTER_GAIN,
    PHASE_GAIN,
    Buffer,
    History,
    PhaseTracker,
    count_of,
    fingerprint,
)
from stream_nnpc_connectors.interpret.reading import Samples

FINGERPRINT_INTERVAL = 64  # single samples from one fingerprint to the next
MAX_DROPPED = 16  # readings dropped in a row, after which the clock is taken to have been set back
MAX_DELAYED_READINGS = 16  # readings; a timestamp further off is not a mere delay or a change of order
MIN_LATE_STEPS = 5  # steps of a jittery clock that must stay late to prove a gap


class IntakeCounts(msgspec.Struct, gc=False):
    """Running totals. A reading is one stream's part of a message."""

    samples: int = 0  # drained, including the missing ones that fill short gaps
    duplicates: int = 0  # readings dropped because they had been seen
    late: int = 0  # readings dropped because their place had passed
    gaps: int = 0  # short or long
    clock_jumps: int = 0  # including single wild timestamps
    filtered: int = 0  # readings that the settings leave out


class GapRules(NamedTuple):
    segment_length: int
    gap_limit: int
    counts: IntakeCounts


class Sequencer(msgspec.Struct, gc=False, array_like=True):
    """A reading that is on time goes through `place`, `_classify` and `_accept` into the buffer."""

    buffer: Buffer
    rate: Rate
    phase: PhaseTracker
    history: History = msgspec.field(default_factory=History)
    resumed: int = 0  # `buffer.total` at the latest gap
    resumed_at: float = 0.0  # and the timestamp
    next_fingerprint: int = 0  # `buffer.total` at which the next fingerprint is taken
    held: HeldReadings | None = None
    fast_tolerance: float = 0.0  # seconds; above 0 while single samples that are on time may take the fast path

    @property
    def run(self) -> int:
        """Samples since the latest gap."""
        return self.buffer.total - self.resumed

    def place(self, time: float | None, samples: Samples, rules: GapRules) -> None:
        phase, buffer, history = self.phase, self.buffer, self.history
        # The fast path: what `_accept` does, for one sample that is on time.
        if self.fast_tolerance and time is not None and type(samples) is list and buffer.total < self.next_fingerprint:
            offset = time - phase.base - phase.due
            if phase.coarse:
                if time == phase.latest:
                    phase.extend(1)
                    buffer.append(samples)
                    history.last = samples
                    return
            elif (distance := abs(offset)) < self.fast_tolerance and time > phase.latest:
                phase.due += phase.period + offset * PHASE_GAIN
                phase.jitter += (distance - phase.jitter) * JITTER_GAIN
                phase.latest = time
                buffer.singles += samples
                buffer.total += 1
                history.last = samples
                return
        if time is None:
            if self.held:
                self._release(rules)
            if phase.period:
                phase.extend(count_of(samples))
            buffer.append(samples)
            return
        held = self.held
        equals_held = bool(held and time == held.times[-1] and type(samples) is list and samples == held.values[-1])
        if history.is_repeat(time, samples, phase, held=equals_held):
            rules.counts.duplicates += 1
            if held and held.times[-1] < time <= phase.latest:  # they were the start of this redelivery
                rules.counts.duplicates += len(self._take_held())
        else:
            if self.rate.times and self.rate.observe(time, count_of(samples), phase, rules.segment_length) and held:
                self._classify_all(self._take_held(), rules)
            self._classify(time, samples, rules)
        settled = not (self.held or self.rate.times or history.dropped_readings) and history.redelivered_to is None
        may_go_fast = settled and phase.latest == time and (phase.coarse or phase.since_latest == 1)
        self.fast_tolerance = max(0.45 * phase.period, 3 * phase.jitter) if may_go_fast else 0.0

    def interrupt(self, rules: GapRules) -> None:
        """Samples were lost, and their timestamps may not show it."""
        while self.held:
            self._release(rules)
        self.buffer.mark(None, self.rate.current, 0)
        self.phase.latest, self.fast_tolerance, self.history.last = -math.inf, 0.0, None

    def _classify_all(self, readings: list[tuple[float, Samples]], rules: GapRules) -> None:
        for time, samples in readings:
            self._classify(time, samples, rules)

    def _classify(self, time: float, samples: Samples, rules: GapRules) -> None:
        while held := self.held:
            if (self._settle_ahead if held.ahead else self._settle_behind)(held, time, samples, rules):
                return
        phase, count = self.phase, count_of(samples)
        if math.isinf(phase.latest):  # the first reading, or the first after an interruption
            self._restart(time, None)
        elif time == phase.latest:
            if not phase.coarse and phase.since_latest:
                phase.coarse = True
                self.rate.measure_again()
        elif not phase.is_next_tick(time):
            offset, tolerance = phase.offset(time), phase.tolerance(time, count)
            if time < phase.latest and (offset < -tolerance or self.history.in_gap(time)):
                self._behind(time, samples, rules)
                return
            if abs(offset) > tolerance:
                self.rate.measure_again()
            if time > phase.latest and offset > tolerance:
                if self._should_wait(time, offset, count, rules) and self._hold(time, samples, ahead=True):
                    return
                self._gap(time, offset, count, rules)
            elif offset < -tolerance and (seen := self._overlap(offset, samples)):
                rules.counts.duplicates += 1
                if seen == count:
                    return
                time, samples = time + seen * phase.period, samples[seen:]
        self._accept(time, samples, rules)

    def _should_wait(self, time: float, offset: float, count: int, rules: GapRules) -> bool:
        """Whether to hold a reading that is ahead of its time. A clear gap is not held, since that delays labels."""
        phase = self.phase
        has_run = self.run > phase.since_latest  # more than one timestamp has come since the latest gap
        if count == 1 or self._is_warming_up(count, rules):
            return True
        if phase.is_exact(offset):
            missing = phase.missing(offset, count)
            if missing <= rules.gap_limit and phase.steps >= 3:
                return missing == count  # The block may have swapped with the next one.
        elif offset < MAX_DELAYED_READINGS * count * phase.period and (has_run or not self.resumed):
            return True
        return count < rules.segment_length or (has_run and time - phase.latest > MAX_GAP_SECONDS)

    def _is_warming_up(self, count: int, rules: GapRules) -> bool:
        """The period is still a guess, and no label is due yet."""
        return not (self.rate.current or self.rate.found) and self.buffer.total + count < rules.segment_length

    def _settle_ahead(self, held: HeldReadings, time: float, samples: Samples, rules: GapRules) -> bool:
        """Uses this reading to classify the held ones. Returns whether it was itself accepted or held."""
        phase, count, newest = self.phase, count_of(samples), held.times[-1]
        length = phase.period * max(count, phase.since_latest if phase.coarse else 0)
        tolerance = phase.spread(length)
        # In seconds: how late the first held reading is, and how late this one is if it follows the held ones.
        ahead, offset = phase.offset(held.times[0]), phase.offset(time) - held.count * phase.period
        near = ahead < MAX_DELAYED_READINGS * max(length, tolerance)  # so it may be only a delay
        caught_up = offset < (min(tolerance, ahead / 2) if phase.is_exact(ahead) else tolerance)
        if time == newest and not phase.coarse:  # the clock is coarser than it seemed
            phase.coarse = True
            self._classify_all(self._take_held(), rules)
        elif time < newest and not (near and phase.is_exact(ahead)) and self._leaves_room_for(held, time, count):
            self._insert(self._take_held(), rules, wild=not near)  # only their timestamps were wrong
        elif time < held.times[0] - tolerance and not near and len(held.times) == 1:  # one wild timestamp
            self._drop(self._take_held(), rules)
        elif phase.latest < time < held.times[0] and abs(phase.offset(time)) < tolerance < -offset:  # out of order
            overtaken = self._take_held()
            self._accept(time, samples, rules)
            self._classify_all(overtaken, rules)
            return True
        elif time < newest - tolerance or (time < newest and phase.is_exact(ahead)):  # this one is behind them
            self._release(rules)
        elif time != newest and caught_up:  # they were only delayed
            self._insert(self._take_held(), rules, wild=False)
        else:
            if time != newest:
                held.late_steps = held.late_steps + 1 if offset > held.lowest - length / 4 else 0
                held.lowest = min(held.lowest, offset)
            if not self._is_gap(held, count, rules) and self._hold(time, samples, ahead=True):
                return True
            self._release(rules)
        return False

    def _is_gap(self, held: HeldReadings, count: int, rules: GapRules) -> bool:
        phase, length = self.phase, rules.segment_length
        if self._is_warming_up(held.count + count, rules):
            return False
        if held.lowest > phase.period * max(length, MAX_DELAYED_READINGS * count):
            return True
        catching_up = held.lowest < phase.offset(held.times[0]) - phase.period * count / 4
        precise = phase.is_steady(count) or phase.is_exact(held.lowest)
        sure = (precise and not catching_up) or held.count + count >= length
        return held.late_steps >= (1 if sure else MIN_LATE_STEPS)

    def _settle_behind(self, held: HeldReadings, time: float, samples: Samples, rules: GapRules) -> bool:
        phase, count, newest = self.phase, count_of(samples), held.times[-1]
        tolerance = max(phase.period * count / 2, 4 * phase.jitter)
        leaves_room = self._leaves_room_for(held, time, count)
        if newest - tolerance <= time <= phase.latest and not (leaves_room and len(held.times) == 1):
            if time < phase.latest or not phase.coarse:
                self._behind(time, samples, rules)
                return True
            self._jump(rules, None)
        elif time > phase.latest and abs(time - newest - held.length_of(-1) * phase.period) < tolerance:
            self._jump(rules, None)  # set back a little, and already past where it was
        elif leaves_room and (not phase.coarse or newest < self.history.began):
            self._insert(self._take_held(), rules, wild=True)
        else:
            self._drop(self._take_held(), rules)
        return False

    def _leaves_room_for(self, held: HeldReadings, time: float, count: int) -> bool:
        """This reading leaves just the room for the held ones, so only their timestamps were wrong."""
        phase, offset = self.phase, self.phase.offset(time)
        tolerance = min(max(phase.period * count / 2, 4 * phase.jitter), abs(offset))
        return abs(offset - held.count * phase.period) < tolerance or (phase.coarse and time == phase.latest)

    def _behind(self, time: float, samples: Samples, rules: GapRules) -> None:
        history, count = self.history, count_of(samples)
        too_many_dropped = history.dropped_readings >= MAX_DROPPED and history.dropped_samples >= rules.segment_length
        if history.in_gap(time) and not self.held:
            if self._undoes_gap(time, count):
                rules.counts.clock_jumps += 1
                self._restart(time, 0)
                self._accept(time, samples, rules)
                return
            if not too_many_dropped:
                self._drop([(time, samples)], rules)
                return
        held = self.held
        enough = held and held.count + count >= rules.segment_length
        if enough or too_many_dropped or not self._hold(time, samples, ahead=False):
            self._jump(rules, 0, (time, samples))

    def _jump(self, rules: GapRules, skipped: int | None, *more: tuple[float, Samples]) -> None:
        """The clock was set back to where the held readings are."""
        rules.counts.clock_jumps += 1
        readings = [*self._take_held(), *more]
        self._restart(readings[0][0], skipped)
        for time, samples in readings:
            self._classify(max(time, self.phase.latest), samples, rules)

    def _release(self, rules: GapRules) -> None:
        """Accepts the timestamps of the held readings: a gap if they are ahead, and late if they are behind."""
        held, readings = self.held, self._take_held()
        if held and held.ahead:
            time, samples = readings[0]
            self._gap(time, held.lowest + self.phase.jitter * (held.late_steps > 1), held.length_of(0), rules)
            self._accept(time, samples, rules)
            self._classify_all(readings[1:], rules)
        else:
            self._drop(readings, rules)

    def _hold(self, time: float, samples: Samples, *, ahead: bool) -> bool:
        held = self.held or HeldReadings([], [], self.buffer.width, ahead, lowest=self.phase.offset(time))
        if fits := held.has_room(samples):
            held.add(time, samples)
            self.held = held
        return fits

    def _take_held(self) -> list[tuple[float, Samples]]:
        held, self.held = self.held, None
        return held.readings() if held else []

    # What becomes of a reading once its timestamp is classified.

    def _accept(self, time: float, samples: Samples, rules: GapRules) -> None:
        phase, buffer, history, rate = self.phase, self.buffer, self.history, self.rate.current
        count = count_of(samples)
        fresh = time > phase.latest or not phase.since_latest
        phase.follow(time, count)
        if fresh:
            history.dropped_readings = history.dropped_samples = 0
            if rate or buffer.total + count >= rules.segment_length:
                counted = buffer.next_time()
                allowed = max(phase.period / 2, 4 * phase.jitter if count == 1 else 0.0)
                if counted is None or buffer.rate != rate or abs(counted - time) > allowed:
                    buffer.mark(time, rate)
        if isinstance(samples, list) and buffer.total >= self.next_fingerprint:
            history.remember(fingerprint(time, samples))
            self.next_fingerprint = buffer.total + FINGERPRINT_INTERVAL
        buffer.append(samples)
        history.last = samples if isinstance(samples, list) else samples[-1].tolist()

    def _insert(self, readings: list[tuple[float, Samples]], rules: GapRules, *, wild: bool) -> None:
        """The readings belong here, though they were stamped late, or wildly."""
        rules.counts.clock_jumps += wild
        for time, samples in readings:
            if wild:
                self.phase.extend(count_of(samples))
                self.buffer.append(samples)
            else:
                self._accept(time, samples, rules)

    def _drop(self, readings: list[tuple[float, Samples]], rules: GapRules) -> None:
        history = self.history
        for time, samples in readings:
            history.note_dropped(count_of(samples))
            if history.began <= time <= self.phase.latest and not history.in_gap(time):
                rules.counts.duplicates += 1
            else:
                rules.counts.late += 1

    def _gap(self, time: float, offset: float, count: int, rules: GapRules) -> None:
        """Samples were lost before the next reading, which has `count` samples and is late by `offset`."""
        phase = self.phase
        missing = phase.missing(offset, count)
        short = 0 < missing <= rules.gap_limit
        if not missing or (time - phase.latest > MAX_GAP_SECONDS and not short):
            rules.counts.clock_jumps += 1
            self._restart(time, 0)
            return
        rules.counts.gaps += 1
        self.history.note_gap(phase.latest + (phase.since_latest - 1) * phase.period, time)
        if short:
            self.buffer.pad(missing)
            phase.resume(time, missing)
        else:
            # Over a long gap, the error of a measured period adds up, and a round rate is the better guess.
            rate = self.rate.current
            scale = rate * phase.period if rate and abs(rate * phase.period - 1) < 1e-4 else 1.0
            self.buffer.mark(time, rate, phase.missing(offset * scale, count))
            phase.resume(time)
        self.resumed, self.resumed_at = self.buffer.total, time

    def _restart(self, time: float, skipped: int | None) -> None:
        """Restarts the clock at `time`. With `skipped`, no segment spans this point."""
        self.phase.resume(time)
        self.buffer.mark(time, self.rate.current, skipped)
        self.history.began, self.history.gaps = time, ()
        self.resumed, self.resumed_at = self.buffer.total, time

    def _undoes_gap(self, time: float, count: int) -> bool:
        """The reading carries on from before the latest gap, which was therefore a wild timestamp."""
        start, end = self.history.gaps[-1]
        half = self.phase.period * count / 2
        return end == self.resumed_at and abs(time - start - self.run * self.phase.period) < half < end - time

    def _overlap(self, offset: float, samples: Samples) -> int:
        """How many samples of an early block the previous one already had."""
        if isinstance(samples, list) or not self.phase.is_exact(offset):
            return 0
        seen = round(-offset / self.phase.period)
        return seen if 0 < seen <= len(samples) and samples[seen - 1].tolist() == self.history.last else 0
