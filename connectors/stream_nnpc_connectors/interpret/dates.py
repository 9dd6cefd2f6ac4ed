"""Dates and times of day, a column at a time.

Cells that differ only in their digits have one shape. Each shape is matched once, and then the
digits of all its cells are read together, so any spelling costs about as much as a number.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_nnpc_connectors.errors import Unreadable, shown
from stream_nnpc_connectors.interpret.tables.table import Column, Numbers

DAY = 86_400.0  # seconds
MAX_CELL_LENGTH = 64
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
# The patterns are matched against shapes, in which every digit is a 0.
_DATES = [
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)日?",
    r"(?P<first>00?)(?P<mark>[-/.])(?P<second>00?)(?P=mark)(?P<year>0000|00)",
    rf"(?P<day>00?)\.?[- /]?{_MONTH_NAME}[- /]?(?P<year>0000|00)",
    rf"{_MONTH_NAME} +(?P<day>00?),? (?P<year>0000)",
]
_FRACTION = r"(?:[.,:](?P<fraction>0+))?"
_ZONE = r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<zone_hour>00?):?(?P<zone_minute>00)?)?(?: utc)?"
_CLOCK = rf"(?P<hour>00?)[:.-](?P<minute>00?)(?:[:.-](?P<sec>00?){_FRACTION})?{_ZONE}"
_PATTERNS = [
    *(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{date}(?:(?:[t_:-]|,? +){_CLOCK})?" for date in _DATES),
    rf"(?P<year>0000)(?P<month>00)(?P<day>00)[t_ -](?P<hour>00):?(?P<minute>00):?(?P<sec>00){_FRACTION}{_ZONE}",
    rf"(?:(?P<days>0+) days?,? )?(?P<hour>0+):(?P<minute>00?):(?P<sec>00?){_FRACTION}{_ZONE}",
    r"(?P<minute>0+):(?P<sec>00)[.,](?P<fraction>0+)",
    rf"(?P<hour>00?):(?P<minute>00){_ZONE}",
    rf"{_CLOCK} (?P<first>00)(?P<mark>/)(?P<second>00)/(?P<year>0000)",
    rf"(?:[a-z]{{3}} )?{_MONTH_NAME} +(?P<day>00?) {_CLOCK} (?P<year>0000)",
]
_ZEROED = str.maketrans("123456789", "0" * 9)


def spelling(cell: str) -> dict[str, str] | None:
    """The parts of a date or time that a cell has, such as "year" and "hour". None if it is neither."""
    match = _match(cell.translate(_ZEROED)) if len(cell) <= MAX_CELL_LENGTH else None
    return match and {name: text for name, text in match.groupdict().items() if text}


def seconds_of(cells: Column, order: str | None) -> Numbers:
    """Seconds since 1970, or since midnight if there is no date. NaN for other cells. The default zone is UTC."""
    found = np.full(len(cells), np.nan)
    for rows, match, digits in _by_shape(cells):
        found[rows] = _seconds(match, digits, order)
    return found


def find_date_order(cells: Column) -> str | None:
    """Either "dmy" or "mdy" for dates such as 01/02/2024. None if the cells have no such dates."""
    example = next((cell for cell in cells[:100] if "first" in (spelling(cell) or ())), None)
    if example is None:
        return None
    readings = {order: seconds_of(cells, order) for order in ("dmy", "mdy")}
    # The wrong order makes dates that do not exist, or turns the next day into the next month.
    costs = {order: (np.isnan(each).sum(), np.nansum(np.abs(np.diff(each)))) for order, each in readings.items()}
    if costs["dmy"] != costs["mdy"]:
        return min(costs, key=costs.__getitem__)
    if (spelling(example) or {})["mark"] == "." or np.array_equal(readings["dmy"], readings["mdy"], equal_nan=True):
        return "dmy"
    raise Unreadable(f"the date {shown(example)} may have its day or its month first; give --date-order dmy or mdy")


@lru_cache(maxsize=1024)
def _match(shape: str) -> re.Match[str] | None:
    matches = (re.fullmatch(rf"[\s'\[]*{each}[\s'\]]*", shape, re.IGNORECASE | re.ASCII) for each in _PATTERNS)
    return next(filter(None, matches), None) if "0" in shape else None


def _by_shape(cells: Column) -> Iterator[tuple[Any, re.Match[str], NDArray[np.uint32]]]:
    if not len(cells):
        return
    longest = max(1, min(max(map(len, cells)), MAX_CELL_LENGTH + 1))
    codes = cells.astype(f"U{longest}").view(np.uint32).reshape(len(cells), longest)
    digits = codes - np.uint32(ord("0"))
    shapes = np.where(digits < 10, np.uint32(ord("0")), codes).view(f"U{longest}")[:, 0]
    distinct, which = (shapes[:1], None) if (shapes == shapes[0]).all() else np.unique(shapes, return_inverse=True)
    for index, shape in enumerate(distinct.tolist()):
        if len(shape) <= MAX_CELL_LENGTH and (match := _match(shape)):
            rows = slice(None) if which is None else which == index
            yield rows, match, digits[rows]


def _seconds(match: re.Match[str], digits: NDArray[np.uint32], order: str | None) -> Numbers:
    fields = {name: text for name, text in match.groupdict().items() if text}

    def read(name: str) -> Numbers:
        start, end = match.span(name) if name in fields else (0, 0)
        return np.asarray(digits[:, start:end] @ 10.0 ** np.arange(end - start - 1, -1, -1))

    hour = read("hour")
    if "half" in fields:
        hour = hour % 12 + 12 * (fields["half"].lower() == "pm")
    zone = (read("zone_hour") * 3600 + read("zone_minute") * 60) * (-1 if fields.get("sign") == "-" else 1)
    # After a colon comes a count of milliseconds, which some loggers do not pad.
    after_colon = "fraction" in fields and match.string[match.start("fraction") - 1] == ":"
    places = max(len(fields.get("fraction", "")), 3 * after_colon)
    clock = read("days") * DAY + hour * 3600 + read("minute") * 60 + read("sec") - zone + read("fraction") / 10**places
    if "year" not in fields:
        return np.asarray(clock)
    year = read("year")
    if len(fields["year"]) == 2:
        year += np.where(year < 70, 2000, 1900)
    if "first" in fields:
        day, month = (read("second"), read("first")) if order == "mdy" else (read("first"), read("second"))
    else:
        day = read("day")
        month = read("month") + (_MONTHS.index(fields["name"].lower()) + 1 if "name" in fields else 0)
    return np.asarray(epoch_days(year, month, day) * DAY + clock)


def epoch_days(year: Numbers, month: Numbers, day: Numbers) -> Numbers:
    """Days since 1970. NaN for a date that does not exist."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    following = months + np.timedelta64(1, "M")
    start, end = (each.astype("datetime64[D]").astype(np.float64) for each in (months, following))
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
    return np.asarray(np.where(exists, start + day - 1, np.nan))
