"""Times that are spread over several columns of numbers, or packed into the digits of one."""

import numpy as np

from stream_nnpc_connectors.interpret import names
from stream_nnpc_connectors.interpret.dates import DAY, epoch_days
from stream_nnpc_connectors.interpret.tables.table import Batch, Numbers, Table, is_whole

_FRACTIONS = (1e-3, 1e-6, 1e-9)


def packing(values: Numbers) -> str | None:
    """The digits' layout, if any: "ymdhms" (20240131100000), "ymdhm", "ymd" or "hms" (100000 for 10:00:00)."""
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    for layout in ("ymdhms", "ymdhm", "ymd"):
        if np.isfinite(unpacked(values, layout)).all():
            return layout
    # A count of seconds looks the same, until it passes 59.
    if len(values) > 2 and values.max() >= 100 and np.isfinite(seconds := unpacked(values, "hms")).all():
        steps = np.diff(seconds) % DAY
        carries = np.diff(values // 100) != 0
        if carries.any() and not carries.all() and np.median(steps[carries]) <= steps[~carries].max():
            return "hms"
    return None


def unpacked(values: Numbers, layout: str) -> Numbers:
    """Converts packed digits to seconds. NaN where they are not a valid date or time."""
    digits = values * {"ymdhm": 1e2, "ymd": 1e6}.get(layout, 1)
    date, hour, minute, second = digits // 1e6, digits // 1e4 % 100, digits // 100 % 100, digits % 100
    seconds = np.where((hour < 24) & (minute < 60) & (second < 60), hour * 3600 + minute * 60 + second, np.nan)
    if layout == "hms":
        return np.where(date == 0, seconds, np.nan)
    date = np.where((date > 1970e4) & (date < 2100e4), date, 0)
    return epoch_days(date // 1e4, date // 100 % 100, date % 100) * DAY + seconds


def find_fraction_column(table: Table, head: Batch, seconds: Numbers) -> tuple[int, float] | None:
    """The column that holds what whole `seconds` leave out, such as "nanosec", and its unit."""
    if len(seconds) < 3 or not is_whole(seconds):
        return None
    for at, column in enumerate(head):
        unit = names.time_unit(table.names[at])
        if unit in _FRACTIONS and column.dtype.kind == "f" and _is_fraction_of(seconds, column * unit):
            return at, unit
    return None


def unnamed_clock_weights(table: Table, head: Batch) -> tuple[float, ...]:
    """If the first unnamed columns are hours, minutes, seconds and perhaps a fraction: their units in seconds."""
    if any(table.names) or len(head) < 4 or len(head[0]) < 16 or not all(map(is_whole, head[:3])):
        return ()
    if not all(((each >= 0) & (each < end)).all() for each, end in zip(head, (24, 60, 60), strict=False)):
        return ()
    weights = (3600.0, 60.0, 1.0)
    seconds = np.column_stack(head[:3]) @ weights
    if not (np.diff(seconds) % DAY < 600).all():
        return ()
    if len(head) > 4 and is_whole(head[3]):
        for unit in _FRACTIONS:
            if seconds.any() and _is_fraction_of(seconds, head[3] * unit):
                return (*weights, unit)
    return weights if np.diff(head[1]).any() and np.diff(head[2]).any() else ()


def _is_fraction_of(seconds: Numbers, fraction: Numbers) -> bool:
    """A fraction of a second rises among the rows that share a second. A measured duration in ms does not."""
    tied = np.diff(seconds) == 0
    in_range = np.nanmin(fraction, initial=0) == 0 < np.nanmax(fraction, initial=0) < 1
    return bool(in_range and tied.mean() > 0.3 and np.mean(np.diff(fraction)[tied] > 0) > 0.9)
