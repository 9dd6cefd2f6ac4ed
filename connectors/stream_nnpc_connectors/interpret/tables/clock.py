"""The columns that tell a row's time, and the unit that they count in."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stream_nnpc_connectors.blocks import round_rate
from stream_nnpc_connectors.errors import shown
from stream_nnpc_connectors.input_options import InputOptions
from stream_nnpc_connectors.interpret import dates, names
from stream_nnpc_connectors.interpret.tables import split_times
from stream_nnpc_connectors.interpret.tables.table import Batch, Column, Numbers, Table, is_text, numbers_of
from stream_nnpc_connectors.interpret.values import MAX_DATE, MIN_DATE, PER_SECOND, SPREADSHEET_EPOCH
from stream_nnpc_connectors.report import InputReport

_SECONDS_PER_UNIT = {name: 1 / count for name, count in PER_SECOND.items()}
# Spreadsheets and MATLAB write a date as a number of days. Each one's plausible range maps to its 1970-01-01.
_SERIAL_DATES = {(32_000, 74_000): SPREADSHEET_EPOCH, (726_000, 768_000): 719_529}


@dataclass(frozen=True)
class Clock:
    """How to compute each row's timestamp ("stamp"). Its epoch time is `stamp * unit + origin`."""

    columns: tuple[int, ...]  # one, or several that add up, such as a date and a time of day
    unit: float | None  # in seconds; if unknown, the stamps can show gaps but cannot give a rate
    origin: float = 0.0  # the epoch time of a stamp of 0
    wrap: float | None = None  # the stamp at which the clock restarts from 0
    order: str | None = None  # "dmy" or "mdy"
    counts: bool = False  # It is a sample counter, and not a time.
    weights: tuple[float, ...] = (1.0, 1.0)  # the factor of each column in the sum
    packed: tuple[tuple[int, str], ...] = ()  # the columns whose digits spell a date or a time, and how

    def stamps(self, batch: Batch) -> Numbers:
        parts = [_values(batch[at], self.order, dict(self.packed).get(at)) for at in self.columns]
        return np.asarray(np.column_stack(parts) @ self.weights[: len(parts)])


def _values(column: Column, order: str | None, packing: str | None) -> Numbers:
    if packing:
        return split_times.unpacked(column, packing)
    if column.dtype.kind == "M":
        return (column - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    values = dates.seconds_of(column, order) if is_text(column) else column
    return numbers_of(column) if is_text(column) and np.isnan(values).all() else values


def with_unit(
    clock: Clock, table: Table, values: Numbers, options: InputOptions, rate: float | None, report: InputReport
) -> Clock:
    """The clock with its unit, from --time-unit, the column's name, the stated `rate` or the size of its `values`."""
    if clock.unit or clock.counts:
        return clock
    at = clock.columns[0]
    median, steps = float(np.median(values)), np.abs(np.diff(values))
    step = float(np.median(steps[steps > 0]))
    period = step * np.count_nonzero(steps) / len(steps)
    named_unit = names.time_unit(table.names[at], table.units.get(at, ""))
    if options.time_unit == "days":
        return replace(clock, unit=dates.DAY, origin=-SPREADSHEET_EPOCH * dates.DAY)
    if options.time_unit:
        return replace(clock, unit=_SECONDS_PER_UNIT[options.time_unit])
    for (low, high), epoch in _SERIAL_DATES.items():
        if low < median < high and named_unit in (None, dates.DAY) and step < 1:
            is_date = bool(named_unit) or "date" in names.words(table.names[at]).split()
            days = is_date or _is_in_days(values, steps, step, rate)
            if not (is_date or rate) and (days or step < 1e-4):
                read, other = ("a spreadsheet's days", "s") if days else ("seconds", "days")
                report.warn(f"{shown(table.title(at))} was read as {read}; if it is not, give --time-unit {other}")
            if days:
                return replace(clock, unit=dates.DAY, origin=-epoch * dates.DAY)
    if named_unit:
        return replace(clock, unit=named_unit)
    if rate:  # a tick of a device's own clock can be anything
        fits = (unit for unit in _SECONDS_PER_UNIT.values() if 0.5 < period * unit * rate < 2)
        if (unit := next(fits, None)) or step >= 1:
            return replace(clock, unit=unit or _plausible_epoch(median, period))
    return replace(clock, unit=_plausible_epoch(median, period) or (1.0 if step < 0.999 else None))


def _plausible_epoch(value: float, period: float) -> float | None:
    """Like `epoch_unit`, but None if the period would be implausibly long, as when the value is a device's uptime."""
    unit = epoch_unit(value)
    return unit if unit and (period * unit <= 900 or period * unit in (1800, 3600, dates.DAY)) else None


def epoch_unit(value: float) -> float | None:
    """The unit, in seconds, in which the value is a plausible epoch time, if there is one."""
    return next((unit for unit in _SECONDS_PER_UNIT.values() if MIN_DATE < value * unit < MAX_DATE), None)


def is_calendar_time(clock: Clock, stamp: float) -> bool:
    return bool(clock.unit and stamp * clock.unit + clock.origin > MIN_DATE)


def _is_in_days(values: Numbers, steps: Numbers, step: float, rate: float | None) -> bool:
    """45322.5 may be a spreadsheet's date or seconds since midnight. The reading with a round period wins."""
    period = float(np.mean(steps[(steps > 0) & (steps <= 2.5 * step)])) * np.count_nonzero(steps) / len(steps)
    if rate:
        return bool(0.5 < period * dates.DAY * rate < 2)
    seconds = period * dates.DAY
    is_round = any(each > 0.5 and abs(each / round(each) - 1) < 1e-4 for each in (seconds, 1 / seconds))
    if step >= 1e-4:
        return bool(is_round) and not np.allclose(values, values.round(6), 0, 1e-9)
    hertz = round_rate(1 / period, 2e-4)
    return bool(is_round) or not (float(f"{hertz:.3g}") == hertz or math.log2(hertz).is_integer())
