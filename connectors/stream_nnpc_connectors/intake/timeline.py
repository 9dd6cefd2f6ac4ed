"""Puts one stream's readings in order by their timestamps.

One odd timestamp looks the same as the start of a gap, a redelivery or a jump of the clock. So an
odd reading is held until the next ones show which it is. That delays no label after a real break,
because the first segment after one needs a segment's worth of samples anyway.
"""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from stream_nnpc_connectors.formats.reading import Samples
from stream_nnpc_connectors.intake.buffer import Buffer
from stream_nnpc_connectors.intake.counts import Counts
from stream_nnpc_connectors.intake.history import History, fingerprint
from stream_nnpc_connectors.intake.pace import JITTER_GAIN, PHASE_GAIN, Pace

LONGEST_GAP = 86_400.0  # seconds; a longer one is taken for a jump of the clock, and its samples are not counted
_MOST_HELD = 1 << 15  # values, which keeps a stream's state well inside one Kafka message
_MOST_LOST = 16  # readings dropped in a row, after which the clock is taken to have been set back
_LANDMARK = 64  # single samples from one fingerprint to the next


class Rules(NamedTuple):
    segment_length: int
    gap_limit: int
    counts: Counts


class _Held(msgspec.Struct, gc=False, array_like=True):
    time: float
    values: list[float]


class Timeline(msgspec.Struct, gc=False, array_like=True):
    buffer: Buffer
    pace: Pace
    history: History = msgspec.field(default_factory=History)
    held: list[_Held] = []  # one reading ahead of its time, or a run of them behind it
    held_count: int = 0
    last: list[float] | None = None  # the latest reading, if it was one sample
    resumed: int = 0  # `buffer.total` at the latest gap
    resumed_at: float = 0.0
    short_runs: int = 0  # in a row, each shorter than the gap that ended it
    slack: float = 0.0  # above 0 while single samples on time may skip the judging
    review: int = 0  # `buffer.total` at which one is judged all the same

    def place(self, time: float | None, samples: Samples, rules: Rules) -> None:
        pace, buffer = self.pace, self.buffer
        if time is None:
            if self.held:
                self._release(rules)
            pace.extend(1 if type(samples) is list else len(samples))
            buffer.append(samples)
            return
        if self.slack and type(samples) is list and buffer.total < self.review:
            offset = time - pace.base - pace.due
            if pace.tied:
                if time == pace.stamp:
                    pace.extend(1)
                    buffer.append(samples)
                    self.last = samples
                    return
            elif -self.slack < offset < self.slack:
                pace.due += pace.period + offset * PHASE_GAIN
                pace.jitter += (abs(offset) - pace.jitter) * JITTER_GAIN
                pace.stamp = time
                pace.counted += 1
                buffer.loose += samples
                buffer.total += 1
                self.last = samples
                return
        if not self._is_duplicate(time, samples, rules):
            self._judge(time, samples, rules)
        calm = not (self.held or pace.strays or pace.found or self.history.lost_readings) and self.history.echo is None
        steady = calm and pace.rate and pace.steps >= 8 and (pace.tied or pace.tick == 1)
        self.slack = 0.4 * pace.period if steady and pace.stamp == time else 0.0

    def interrupt(self, rules: Rules) -> None:
        """Samples were lost, and their timestamps may not show it."""
        self._release(rules)
        self.buffer.mark(None, self.pace.rate, 0)
        self.pace.stamp, self.slack, self.last = -math.inf, 0.0, None

    def _is_duplicate(self, time: float, samples: Samples, rules: Rules) -> bool:
        pace, history = self.pace, self.history
        behind = time < pace.stamp
        if isinstance(samples, list):
            # Under a coarse clock, equal samples with one timestamp are to be expected.
            fine = not pace.tied and (time % 1 or pace.period >= 1 or len(pace.survey) >= 2)
            same = time == pace.stamp and samples == self.last
            if fine and (same or (self.held and self.held[-1] == _Held(time, samples))):
                known = True
            else:
                known = behind and history.knows(fingerprint(time, samples))
        else:
            known = history.knows(mark := fingerprint(time, samples))
            known = known and (time != pace.stamp or not pace.tied or bool((samples != samples[0]).any()))
        if history.echo is not None and history.echo <= time <= pace.stamp:
            known = known or (not history.in_hole(time) and (behind or pace.tied))
        if not known:
            history.echo = None
            if not isinstance(samples, list):
                history.remember(mark)
            return False
        rules.counts.duplicates += 1
        if self.held and self.held[-1].time < time <= pace.stamp:
            rules.counts.duplicates += len(self._take_held())
        caught_up = time >= pace.stamp and (not pace.tied or not isinstance(samples, list) or samples == self.last)
        history.echo = None if caught_up else time
        return True

    def _judge(self, time: float, samples: Samples, rules: Rules) -> None:
        pace, count = self.pace, _count(samples)
        while self.held:
            if not self._settle(time, samples, rules):
                return
        if math.isinf(pace.stamp):
            self._restart(time, None)
            if isinstance(samples, list):
                self.history.remember(fingerprint(time, samples))
        elif time == pace.stamp:
            pace.tied = pace.tied or pace.tick > 0
        else:
            offset, tolerance = pace.offset(time), pace.tolerance(time, count, rules.gap_limit)
            if time < pace.stamp and (offset < -tolerance or self.history.in_hole(time)):
                self._behind(time, samples, rules)
                return
            if time > pace.stamp and offset > tolerance:
                if self._should_wait(time, samples, rules):
                    self._hold(time, samples)
                    return
                self._gap(time, count, rules)
            elif offset < -tolerance and pace.exact and pace.on_grid(offset) and not isinstance(samples, list):
                rules.counts.duplicates += 1  # it overlaps the last block
                seen = round(-offset / pace.period)
                if seen >= count:
                    return
                time, samples = time + seen * pace.period, samples[seen:]
        self._accept(time, samples, rules)

    def _accept(self, time: float, samples: Samples, rules: Rules) -> None:
        pace, buffer, count = self.pace, self.buffer, _count(samples)
        fresh = time > pace.stamp or not pace.tick
        settled = not self.short_runs and 2 * (buffer.total + count) >= rules.segment_length
        pace.follow(time, count, settled=settled)
        if fresh and (pace.rate or buffer.total + count >= rules.segment_length):
            shown = buffer.next_time()
            allowed = max(pace.period / 2, 4 * pace.jitter if count == 1 else 0.0)
            if shown is None or buffer.rate != pace.rate or abs(shown - time) > allowed:
                buffer.mark(time, pace.rate)
        if isinstance(samples, list) and buffer.total >= self.review:
            self.history.remember(fingerprint(time, samples))
            self.review = buffer.total + _LANDMARK
        buffer.append(samples)
        self.last = samples if isinstance(samples, list) else None
        if fresh:
            self.history.lost_readings = self.history.lost_samples = 0

    def _should_wait(self, time: float, samples: Samples, rules: Rules) -> bool:
        if isinstance(samples, list):
            return True
        if samples.size > _MOST_HELD or self.pace.missing(time, len(samples)) <= rules.gap_limit:
            return False
        continuous = self.buffer.total - self.resumed > self.pace.tick
        return len(samples) < rules.segment_length or (continuous and time - self.pace.stamp > LONGEST_GAP)

    def _gap(self, time: float, count: int, rules: Rules) -> None:
        pace, buffer = self.pace, self.buffer
        missing, run, period = pace.missing(time, count), buffer.total - self.resumed, pace.period
        short = missing <= rules.gap_limit
        pace.note_step(time, usual=bool(pace.stated) and count > 1 and (short or count >= rules.segment_length))
        bunched = not pace.stated and not pace.exact and 1 < run < min(missing / 2, rules.segment_length)
        self.short_runs = self.short_runs + 1 if bunched else 0
        if self.short_runs >= 4 and time > self.resumed_at:  # stamped on arrival, a packet at a time
            pace.restart(time, (time - self.resumed_at) / run, (time - pace.stamp) / 3, 64 * run)
            self.short_runs = 0
        if time - pace.stamp > LONGEST_GAP and not short:
            rules.counts.clock_jumps += 1
            self._restart(time, 0)
            return
        rules.counts.gaps += 1
        self.history.note_hole(pace.stamp + (pace.tick - 1) * period, time)
        if pace.period != period:
            buffer.mark(time, pace.rate, 0)
            pace.stamp, pace.tick = time, 0
        elif short:
            buffer.pad(missing)
            pace.resume(time, missing)
        else:
            buffer.mark(time, pace.rate, missing)
            pace.resume(time)
        self.resumed, self.resumed_at = buffer.total, time

    def _behind(self, time: float, samples: Samples, rules: Rules) -> None:
        pace, history, count = self.pace, self.history, _count(samples)
        silenced = history.lost_readings >= _MOST_LOST and history.lost_samples >= rules.segment_length
        if history.in_hole(time):
            start, end = history.holes[-1]
            run = self.buffer.total - self.resumed
            if end == self.resumed_at and abs(time - start - run * pace.period) < pace.period * count / 2 < end - time:
                rules.counts.clock_jumps += 1  # what looked like a gap was a wild timestamp
                self._restart(time, 0)
                self._accept(time, samples, rules)
                return
            if not silenced:
                history.note_loss(count)
                rules.counts.late += 1
                return
        self._hold(time, samples)
        enough = self.held_count >= rules.segment_length and len(self.held) > 1
        if enough or silenced or self.held_count * self.buffer.width > _MOST_HELD:
            self._jump(rules, 0)

    def _settle(self, time: float, samples: Samples, rules: Rules) -> bool:
        """Decides about the held readings in the light of this one. Returns whether this one is yet to be placed."""
        pace, count, newest = self.pace, _count(samples), self.held[-1]
        length = self.held_count * pace.period
        tolerance = max(pace.period * count / 2, 4 * pace.jitter)
        offset = pace.offset(time)
        skips_held = abs(offset - length) < min(tolerance, abs(offset)) or (pace.tied and time == pace.stamp)
        if self.held[0].time < pace.stamp:
            reach = newest.time + len(newest.values) // self.buffer.width * pace.period
            if time <= pace.stamp and time >= newest.time - tolerance and not (skips_held and len(self.held) == 1):
                if time < pace.stamp or not pace.tied:
                    self._behind(time, samples, rules)
                else:
                    self._hold(time, samples)
                    self._jump(rules, None)
                return False
            if time > pace.stamp and abs(time - reach) < tolerance:
                self._jump(rules, None)  # set back a little, and already past where it was
            elif skips_held and (not pace.tied or newest.time < self.history.began):
                self._insert_held(rules)
            else:
                self._drop_held(rules)
            return True
        ahead = pace.offset(newest.time)
        near = ahead < 16 * max(length, tolerance)
        if pace.period and near and pace.stamp < time < newest.time and abs(offset) < tolerance:  # they swapped places
            (held,) = self._take_held()
            self._accept(time, samples, rules)
            self._judge(held.time, self._samples(held), rules)
            return False
        reordered = near and pace.exact and pace.on_grid(ahead)
        if time != newest.time and not reordered and skips_held:
            if near:
                pace.learn(ahead)
            self._insert_held(rules, wild=not near)
        elif not near and time < newest.time - tolerance:
            self._drop_held(rules)
        else:
            self._release(rules)
        return True

    def _release(self, rules: Rules) -> None:
        """Takes the held readings at their word."""
        if self.held and self.held[0].time > self.pace.stamp:
            (held,) = self._take_held()
            self._gap(held.time, len(held.values) // self.buffer.width, rules)
            self._accept(held.time, self._samples(held), rules)
        else:
            self._drop_held(rules)

    def _jump(self, rules: Rules, skipped: int | None) -> None:
        """The clock was set back to where the held readings are."""
        rules.counts.clock_jumps += 1
        held = self._take_held()
        self._restart(held[0].time, skipped)
        for each in held:
            self._judge(max(each.time, self.pace.stamp), self._samples(each), rules)

    def _restart(self, time: float, skipped: int | None) -> None:
        self.pace.resume(time)
        self.buffer.mark(time, self.pace.rate, skipped)
        self.history.began, self.history.holes = time, ()
        self.resumed, self.resumed_at = self.buffer.total, time

    def _insert_held(self, rules: Rules, *, wild: bool = True) -> None:
        """The held readings belong here, and only their timestamps were wrong."""
        rules.counts.clock_jumps += wild
        self.pace.extend(self.held_count)
        for each in self._take_held():
            self.buffer.append(self._samples(each))

    def _drop_held(self, rules: Rules) -> None:
        for each in self._take_held():
            self.history.note_loss(len(each.values) // self.buffer.width)
            if not self.history.began <= each.time <= self.pace.stamp or self.history.in_hole(each.time):
                rules.counts.late += 1
            else:
                rules.counts.duplicates += 1

    def _hold(self, time: float, samples: Samples) -> None:
        self.held.append(_Held(time, samples if isinstance(samples, list) else samples.ravel().tolist()))
        self.held_count += _count(samples)

    def _take_held(self) -> list[_Held]:
        held, self.held, self.held_count = self.held, [], 0
        return held

    def _samples(self, held: _Held) -> Samples:
        width = self.buffer.width
        return held.values if len(held.values) == width else np.array(held.values).reshape(-1, width)


def _count(samples: Samples) -> int:
    return 1 if isinstance(samples, list) else len(samples)
