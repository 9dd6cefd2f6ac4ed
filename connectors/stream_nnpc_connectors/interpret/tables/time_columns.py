"""Finds the columns that hold times or count rows, and makes a clock of the best of them."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from stream_nnpc_connectors.errors import Unreadable, shown
from stream_nnpc_connectors.input_options import InputOptions
from stream_nnpc_connectors.interpret import dates, names
from stream_nnpc_connectors.interpret.tables import split_times
from stream_nnpc_connectors.interpret.tables.clock import Clock, epoch_unit, is_calendar_time, with_unit
from stream_nnpc_connectors.interpret.tables.counters import counter_modulus, counts_up
from stream_nnpc_connectors.interpret.tables.table import Batch, Column, Numbers, Table, is_text, is_whole, numbers_of
from stream_nnpc_connectors.report import InputReport

_PARTS_OF_DAY = {"hour": 3600.0, "minute": 60.0, "second": 1.0, "millisecond": 1e-3, "ms": 1e-3, "nano": 1e-9}


def find_by_name_or_format(table: Table, head: Batch, options: InputOptions) -> dict[int, Clock]:
    """The clocks that show in a column's name, type or date format, so the streams need not be known yet."""
    found = {}
    given = table.find_all(options.time_field, "--time-field")
    for at, column in enumerate(head):
        if column.dtype.kind == "M":
            found[at] = Clock((at,), 1.0)
        elif is_text(column) and (fields := _date_parts(column)):
            wrap = None if "year" in fields else dates.DAY if "hour" in fields else 3600.0
            unused = options.time_field and at not in given
            order = options.date_order or table.date_order or (None if unused else dates.find_date_order(column))
            found[at] = Clock((at,), 1.0, wrap=wrap, order=order)
        elif at in given or names.is_time(table.names[at]) or _is_epoch_time(table.names[at], column):
            if not is_text(column):
                found[at] = _numeric_clock(at, column, options)
            elif options.time_field != "none" and (cell := next((each for each in column if each.strip()), None)):
                if np.isfinite(numbers_of(column[:100])).any():
                    found[at] = Clock((at,), None)
                elif at in given or not options.time_field:
                    raise Unreadable(
                        f"{shown(cell)} in {shown(table.title(at))} is no time that can be read; "
                        "write it as 2024-01-31 10:00:00, or give --time-field none"
                    )
    if weights := split_times.unnamed_clock_weights(table, head):
        columns = tuple(range(len(weights)))
        found |= dict.fromkeys(columns, Clock(columns, 1.0, wrap=dates.DAY, weights=weights))
    return found | _calendar_clock(table, head)


def find_by_values(
    table: Table, head: Batch, free: Collection[int], options: InputOptions
) -> tuple[dict[int, Clock], list[int], list[int]]:
    """Finds more clocks, other counters and suspected counters among the `free` columns of one stream's rows."""
    clocks, others, suspects = {}, [], []
    for at in free:
        name, column = table.names[at], head[at]
        if is_text(column):
            continue
        values = column[np.isfinite(column)]
        steps = np.diff(values)
        forward = steps[steps > 0]
        usual = float(np.median(forward)) if len(forward) else np.inf
        falls = np.count_nonzero(steps < 0)
        rises = len(forward) >= 2 and 20 * falls <= len(forward)
        even = rises and len(steps) >= 15 and np.mean(np.abs(steps - usual) <= 0.5 * usual) >= 0.8
        strict = even and falls <= len(steps) / 500
        exact = even and np.mean(np.abs(steps - usual) <= 0.01 * usual) >= 0.95
        counts = rises and usual == 1 and is_whole(column) and np.mean(steps == 1) >= 0.8
        unit = names.time_unit(name, table.units.get(at, ""))
        if rises and (names.hints_at_time(name) or (unit and even) or _look_like_epoch_times(values)):
            clocks[at] = _numeric_clock(at, column, options)
        elif counts and names.hints_at_counter(name):
            wraps = np.count_nonzero(steps == -values.max()) or values.max() < 1 << 16
            wrap = (float(values.max()) + 1 if falls else 1 << 16) if wraps else None
            clocks[at] = Clock((at,), None, wrap=wrap, counts=True)
        elif (
            names.is_counter(name)
            or ((not name or names.hints_at_counter(name)) and counter_modulus(values) > 3)
            or (not name and at == 0 and any(table.names) and is_whole(column))
        ):
            others.append(at)
        elif strict and (at == 0 or (exact and not name)):
            clocks[at] = Clock((at,), None)
        elif (strict and exact) or (counts and len(steps) >= 15) or (rises and names.words(name) in ("id", "frame")):
            others.append(at)
        elif counts_up(values):
            suspects.append(at)
    return clocks, others, suspects


def choose(
    table: Table, head: Batch, clocks: dict[int, Clock], options: InputOptions, rate: float | None, report: InputReport
) -> Clock | None:
    """The finest clock whose unit is known. `head` is one stream's rows, and `rate` is its stated rate in Hz."""
    if options.time_field == "none":
        return None
    given = table.find_all(options.time_field, "--time-field")
    joined = _with_dates_joined([clocks[at] for at in given or clocks], head)
    stamps = {clock: clock.stamps(head) for clock in joined}
    usable = {}
    for clock, values in stamps.items():
        if (np.diff(known := values[np.isfinite(values)]) != 0).any():
            usable[with_unit(clock, table, known, options, rate, report)] = values
    if not usable:
        return None

    def score(clock: Clock) -> tuple[bool, float, bool, bool]:
        values = usable[clock][np.isfinite(usable[clock])]
        resolution = round(np.count_nonzero(np.diff(values)) / len(usable[clock]) * 4) / 4
        return clock.unit is not None, resolution, clock.counts, is_calendar_time(clock, values[0])

    best = max(usable, key=score)
    for clock, values in usable.items():  # If the best clock has no date, another may give it one.
        shift = values * (clock.unit or np.nan) + clock.origin - usable[best] * (best.unit or np.nan)
        if score(clock)[-1] and not score(best)[-1] and len(shift := shift[np.isfinite(shift)]):
            return replace(best, origin=float(shift[0]))
    return best


def join_fraction_column(table: Table, head: Batch, clocks: dict[int, Clock]) -> dict[int, Clock]:
    """Joins a clock of whole seconds to the column that holds the fraction of a second."""
    for clock in _with_dates_joined(list(clocks.values()), head):
        seconds = clock.stamps(head)
        in_seconds = clock.unit or names.time_unit(table.names[clock.columns[0]]) == 1 or epoch_unit(seconds[0]) == 1
        found = split_times.find_fraction_column(table, head, seconds) if in_seconds else None
        if found and found[0] not in clock.columns:
            columns, weights = (*clock.columns, found[0]), (*clock.weights[: len(clock.columns)], found[1])
            return clocks | dict.fromkeys(columns, replace(clock, columns=columns, unit=1.0, weights=weights))
    return clocks


def _calendar_clock(table: Table, head: Batch) -> dict[int, Clock]:
    """Columns for the year, the month and so on are one clock, which tells the time of day if it can."""
    found = map(names.calendar_part, table.names, ["", *table.names])
    parts = {at: part for at, part in enumerate(found) if part}
    if len(set(parts.values())) < 3:
        return {}
    of_day = {at: part for at, part in parts.items() if part in _PARTS_OF_DAY}
    timed = {part: at for at, part in of_day.items() if np.isfinite(numbers_of(head[at])).any()}
    if not {"hour", "minute"} <= timed.keys():
        return dict.fromkeys(parts, Clock((min(parts),), None, weights=(np.nan,)))
    weights = tuple(_PARTS_OF_DAY[part] for part in timed)
    return dict.fromkeys(parts, Clock(tuple(timed.values()), 1.0, wrap=dates.DAY, weights=weights))


def _is_epoch_time(name: str, column: Column) -> bool:
    """The same rule as for messages: a name such as "ts", and a value that is a plausible epoch time."""
    return not is_text(column) and names.is_timestamp(names.leaf(name)) and bool(epoch_unit(column[0]))


def _date_parts(column: Column) -> set[str]:
    """The parts, such as "year" and "hour", that the cells have. Empty unless most cells are dates or times."""
    cells = [cell for cell in column[:2000].tolist() if cell.strip()][:50]
    spelled = [fields for cell in cells if (fields := dates.spelling(cell))]
    return set().union(*spelled) if 2 * len(spelled) > len(cells) else set()


def _numeric_clock(at: int, column: Column, options: InputOptions) -> Clock:
    if options.time_unit or not (layout := split_times.packing(column)):
        return Clock((at,), None)
    return Clock((at,), 1.0, wrap=dates.DAY if layout == "hms" else None, packed=((at, layout),))


def _with_dates_joined(clocks: Sequence[Clock], head: Batch) -> list[Clock]:
    """Replaces a column of dates and a column of times of day with one clock that adds them."""
    of_day = next((clock for clock in clocks if clock.wrap == dates.DAY and len(clock.columns) == 1), None)
    for clock in clocks:
        may_be_date = clock.unit and not clock.wrap and len(clock.columns) == 1
        if of_day and may_be_date and not np.nansum(clock.stamps(head) % dates.DAY):
            rest = [each for each in clocks if each not in (clock, of_day)]
            return [replace(clock, columns=clock.columns + of_day.columns, packed=clock.packed + of_day.packed), *rest]
    return list(clocks)


def _look_like_epoch_times(values: Numbers) -> bool:
    return bool(epoch_unit(values[0]) and np.ptp(values) < 0.2 * values[0])
