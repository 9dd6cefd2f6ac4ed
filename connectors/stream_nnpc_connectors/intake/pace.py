"""Follows one stream's timestamps: how fast its samples come, how much they jitter, and when the next is due."""

import math
import statistics

import msgspec

from stream_nnpc_connectors.blocks import round_rate

PHASE_GAIN = 1 / 256  # small, so that samples stamped in bursts on arrival average out
JITTER_GAIN = 1 / 128
_PRECISION = 2e-6  # of a timestamp, in seconds: ISO times carry microseconds, and so do epoch floats
_SURVEY = 16  # steps from which a rate is found, if the first few do not agree
_MEMORY = 4096  # steps over which the period is averaged


class Pace(msgspec.Struct, gc=False, array_like=True):
    """A step is the move from one timestamp to a later one. Readings that share a timestamp make no step."""

    stated: float | None = None  # the rate that messages or the settings give
    rate: float | None = None  # the rate in force
    found: float | None = None  # another rate, which the timestamps give and which has yet to be accepted
    period: float = 0.0  # seconds a sample, or 0 while unknown
    stamp: float = -math.inf  # the latest timestamp
    tick: int = 0  # samples since it was first seen
    tied: bool = False  # the clock is coarser than the readings
    base: float = 0.0  # `due` counts from here, as a period added to an epoch time loses digits
    due: float = 0.0
    jitter: float = 0.0  # mean distance of a timestamp from when it was due
    steps: int = 0
    anchored: int = 0  # `steps` when `base` was last set
    origin: float = 0.0  # `counted` samples have come since this time, if gaps are left out
    counted: int = 0
    strays: int = 0  # steps in a row that were too long (above 0) or too short (below 0)
    stray_sum: float = 0.0
    survey: tuple[float, ...] = ()

    @property
    def exact(self) -> bool:
        """The timestamps come from a sample counter, so even a small offset means something."""
        return self.steps >= 3 and not self.tied and self.jitter < max(0.05 * self.period, _PRECISION / 2)

    def offset(self, time: float) -> float:
        return time - self.base - self.due

    def on_grid(self, offset: float) -> bool:
        return abs(math.remainder(offset, self.period)) < max(0.02 * self.period, _PRECISION)

    def tolerance(self, time: float, count: int, gap_limit: int) -> float:
        """How far from when it was due a reading of `count` samples may be stamped and still follow on."""
        if not self.period:
            if time < self.stamp:
                return 4 * self.tick * min(self.survey, default=0.0)
            usual = max(self.survey, default=math.inf)
            return usual * max(16 * self.tick, gap_limit)
        if self._is_next_second(time):
            return math.inf
        on_grid = self.on_grid(self.offset(time))
        if self.exact and on_grid:
            return max(self.period / 2, _PRECISION)
        spread = (4 if count == 1 else 6) * (1 + 4 / (self.steps + 1))
        tolerance = max(self.period * max(count, self.tick) / 2, spread * self.jitter, _PRECISION)
        if self.steps < 4 and not on_grid:
            tolerance = max(tolerance, self.period * min(8 * count, gap_limit / 2))
        if not time % 1 and not self.stamp % 1 and not self.tied and self.jitter > 0.05 * self.period:
            tolerance = max(tolerance, 1.0)
        return tolerance

    def missing(self, time: float, count: int) -> int:
        """How many samples were lost before a reading that comes too late to follow on."""
        if not self.period:
            return max(1, round((time - self.stamp) / statistics.median(self.survey)) - self.tick)
        offset = self.offset(time)
        blocks = round(offset / self.period / count)
        if count > 1 and blocks and abs(offset - blocks * count * self.period) < 4 * self.jitter:
            return blocks * count
        return max(1, round(offset * (self.rate or 1 / self.period)))

    def extend(self, count: int) -> None:
        """Samples follow on, whatever their time."""
        self.due += count * self.period
        self.tick += count
        self.counted += count

    def follow(self, time: float, count: int, *, settled: bool) -> None:
        """A reading follows on. `settled`: enough has been seen to trust a rate found from jittery timestamps."""
        if time > self.stamp:
            if self.period:
                self._step(time)
            else:
                self._survey(time)
            self.stamp, self.tick = time, 0
            if self.period and not self.stated:
                self._propose(time, count, settled)
        elif self.period and time < self.stamp:
            self.learn(self.offset(time))
        self.extend(count)

    def learn(self, offset: float) -> None:
        self.steps += 1
        self.jitter += (abs(offset) - self.jitter) * max(1 / self.steps, JITTER_GAIN)
        self.due += offset * max(1 / (self.steps - self.anchored + 1), PHASE_GAIN if self.tick == 1 else 1 / 16)

    def resume(self, time: float, missing: int | None = None) -> None:
        """The next reading, at `time`, comes after so many `missing` samples, or after an unknown stretch."""
        self.origin = time - self.counted * self.period if math.isinf(self.stamp) else self._origin_without(time)
        self.stamp, self.tick = time, 0
        if missing is None or not self.period or self.tied or self.exact:
            self.base, self.due, self.anchored = time, 0.0, self.steps
        else:
            self.due += missing * self.period

    def note_step(self, time: float, *, usual: bool = False) -> None:
        """Many steps in a row of another length mean another rate. A `usual` step is evidence of none."""
        if not self.period or not self.tick:
            return
        period = (time - self.stamp) / self.tick
        side = 1 if period > 1.15 * self.period else -1 if self.period / 16 < period < 0.87 * self.period else 0
        # Readings stamped on arrival come in a hurry too, but never this evenly.
        uneven = side < 0 and self.strays < 0 and abs(period * -self.strays / self.stray_sum - 1) > 0.02
        if usual or uneven or side * self.strays <= 0:
            self.strays, self.stray_sum = 0, 0.0
            if self.stated:
                self.found = None
        if usual or not side:
            return
        self.strays += side
        self.stray_sum += period
        if abs(self.strays) >= (32 if self.tick < 8 else 8):
            period = self.stray_sum / abs(self.strays)
            if self.stated:
                self.found = round_rate(1 / period, 0.001)
            else:
                self.restart(time, period, 0.0, 16 * self.tick)

    def restart(self, time: float, period: float, jitter: float, weight: int) -> None:
        """Starts afresh from a reading at `time`, with a period found some other way, as if from `weight` samples."""
        self.period, self.jitter, self.steps = max(period, 1e-12), jitter, 4 if jitter else 0
        self.counted = weight
        self.base, self.due, self.anchored, self.origin = time, 0.0, self.steps, time - self.counted * self.period
        self.strays, self.stray_sum, self.survey = 0, 0.0, ()

    def _is_next_second(self, time: float) -> bool:
        """Whole seconds cannot show a gap within one, and the first of them may have been partly over."""
        return time - self.stamp == 1 and not time % 1 and (self.tied or self.steps == self.anchored)

    def _origin_without(self, time: float) -> float:
        return self.origin + (time - self.stamp - self.tick * self.period)

    def _step(self, time: float) -> None:
        self.note_step(time)
        offset = self.offset(time)
        partial = self._is_next_second(time) and offset > self.period * self.tick / 16 and self.steps == self.anchored
        if partial or abs(offset) > self.period * max(1024, 4 * self.tick):
            self.resume(time)
            self.steps += 1
            return
        self.learn(offset)
        if not self.counted or not (period := (time - self.origin) / self.counted) > 1e-12:
            return
        if not self.stated or (self.steps >= 32 and abs(period * self.stated - 1) < 0.1):
            self.period = period
        if self.counted > _MEMORY * max(1, self.tick):
            self.counted //= 2
            self.origin = time - self.counted * period

    def _survey(self, time: float) -> None:
        self.survey += (max((time - self.stamp) / max(1, self.tick), 1e-12),)
        usual = self.survey[-3:]
        if len(usual) < 3 or max(usual) - min(usual) > max(0.01 * min(usual), _PRECISION / self.tick):
            if len(self.survey) < _SURVEY:
                self.base, self.due = time, 0.0
                return
            middle = statistics.median_low(self.survey)
            usual = tuple(each for each in self.survey if middle / 8 < each < 1.9 * middle)
        period = statistics.fmean(usual)
        jitter = statistics.fmean(abs(each - period) for each in usual) * self.tick
        self.restart(time, period, jitter, len(usual) * self.tick)
        self.steps = self.anchored = len(usual)

    def _propose(self, time: float, count: int, settled: bool) -> None:
        if self.rate and abs(self.rate * self.period - 1) < 0.02:
            self.found = None
            return
        error = 4 * self.jitter + _PRECISION / 4 + (count * self.period if self.tied else 0.0)
        uncertainty = error / max(self.counted * self.period, 1e-12)
        even = self.exact and (self.steps >= _SURVEY or count * self.period > 200 * _PRECISION)
        if uncertainty <= 0.03 and self.steps >= 3 and (settled or even):
            rate = round_rate(1 / self.period, min(uncertainty, 0.015))
            self.found = None if rate == self.rate else rate
