"""Numbers, times and rates as producers spell them."""

import base64
import math
import re
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.interpret import dates
from stream_nnpc_connectors.interpret.notation import parse_number
from stream_nnpc_connectors.interpret.reading import Samples

PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
MAX_SECONDS = 1e11  # the year 5138; as milliseconds, 1973
MIN_DATE, MAX_DATE = 6e8, 4.2e9  # 1989 to 2103 in epoch seconds. Other times count from boot, or from a start.
MIN_RATE, MAX_RATE = 1e-9, 1e12  # Hz
SPREADSHEET_EPOCH = 25_569  # 1970-01-01, in a spreadsheet's days
BASE64 = re.compile(r"[A-Za-z0-9+/_-]++={0,2}")
SAMPLE_TYPE = re.compile(r"(f(?:loat)?(?!8)|[siu]|u?int)(8|16|32|64)_?(le|be)?", re.IGNORECASE | re.ASCII)
# Time zones as Go and Java print them: " +0100 CET", " UTC", "+01:00[Europe/Paris]".
_ZONE = re.compile(r" ([+-][0-9:]{4,5})(?: [A-Z]{2,5})?$| UTC$|\[[\w/+-]{1,40}]$")
_PLAIN = frozenset([float, int, type(None)])


def number(value: object) -> float:
    """One sample's value. NaN if it is missing."""
    if type(value) is float:
        return value
    if value is None:
        return math.nan
    try:
        if isinstance(value, int | Decimal) and not isinstance(value, bool):
            return float(value)
        # A comma may mark decimals or thousands, and one value cannot tell which.
        if isinstance(value, str) and "," not in value and (parsed := parse_number(value)) is not None:
            return parsed
    except (ValueError, OverflowError):
        pass
    raise Rejected("values", f"{shown(value)} is not a number; --value-field and --columns choose the samples")


def is_number(value: object) -> bool:
    """Whether `number` gives a value for it, and not an error or NaN."""
    if type(value) is str:
        return (parsed := parse_number(value)) is not None and parsed == parsed
    return isinstance(value, float | int | Decimal) and not isinstance(value, bool)


def unpacked(data: str | bytes, sample_type: str | None) -> list[float] | None:
    """The samples in a bytes field or in base64 text. None if the text is something else."""
    if isinstance(data, str):
        if not BASE64.fullmatch(data) or is_number(data) or not (sample_type or len(data) >= 16):
            return None
        try:
            data = base64.b64decode(data.replace("-", "+").replace("_", "/") + "==")  # either alphabet
        except ValueError:
            return None
    if not (found := SAMPLE_TYPE.fullmatch((sample_type or "").lower())):
        raise Rejected("values", "the samples are base64 or bytes; say how they are packed, as in --sample-type s16le")
    dtype = np.dtype(f"{'>' if found[3] == 'be' else '<'}{found[1][0].replace('s', 'i')}{int(found[2]) // 8}")
    if len(data) % dtype.itemsize:
        raise Rejected("values", f"{len(data)} bytes are not whole {sample_type} samples; see --sample-type")
    samples: list[float] = np.frombuffer(data, dtype).tolist()
    return samples


def plain_array(values: list[Any]) -> NDArray[np.float64] | None:
    """The fast path for values that are all numbers or None, which becomes NaN. None if they need parsing."""
    try:
        return np.array(values, dtype=np.float64) if _PLAIN.issuperset(map(type, values)) else None
    except OverflowError:
        return None


def _channel(values: list[Any]) -> NDArray[np.float64]:
    plain = plain_array(values)
    return np.array([number(each) for each in values], dtype=np.float64) if plain is None else plain


def samples_of(values: dict[str, Any]) -> Samples:
    """Builds the samples from each channel's value or list of values."""
    if not values:
        raise Rejected("empty", "the message holds no samples")
    if not any(isinstance(each, list) for each in values.values()):
        return [number(each) for each in values.values()]
    columns = [_channel(each if isinstance(each, list) else [each]) for each in values.values()]
    if len({len(each) for each in columns}) > 1:
        counts = ", ".join(f"{shown(name)} {len(each)}" for name, each in list(zip(values, columns, strict=True))[:8])
        raise Rejected("channels", f"the channels differ in length: {counts}")
    if not len(table := np.column_stack(columns)):
        raise Rejected("empty", "the message holds no samples")
    samples: Samples = table[0].tolist() if len(table) == 1 else table
    return samples


def per_second(size: float) -> int:
    """How many of an epoch time's units make a second, judged by its size."""
    size = abs(size)
    return 1 if size < 1e11 else 10**3 if size < 1e14 else 10**6 if size < 1e17 else 10**9


def seconds(value: object, unit: str | None, date_order: str | None = None) -> float | None:
    """An epoch time in any unit, or ISO 8601, as epoch seconds. A time with no zone is UTC."""
    if type(value) is int and 0 <= value < 10**20 and not unit:
        return value / per_second(value)
    if value is None or value == "" or (type(value) is float and value != value):
        return None
    try:
        if isinstance(value, str):
            value = _parse_time(value.strip(), date_order)
        if isinstance(value, datetime):
            return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
        if isinstance(value, int | float) and not isinstance(value, bool):
            if unit == "days":
                value, unit = (value - SPREADSHEET_EPOCH) * dates.DAY, "s"
            time = value / (PER_SECOND[unit] if unit else per_second(value))
            if abs(time) < MAX_SECONDS:
                return time
    except (ValueError, OverflowError, OSError):
        pass
    detail = f"the time {shown(value)} is neither an epoch time nor a date; see --time-unit, or --time-field none"
    raise Rejected("time", detail)


def _parse_time(text: str, date_order: str | None) -> float | datetime:
    text = text.upper()
    if ":" not in text and "T" not in text and text[4:5] != "-":
        return int(text) if text.isdigit() else float(text)
    try:
        return datetime.fromisoformat(_ZONE.sub(r"\1", text) if " " in text or "[" in text else text)
    except ValueError:
        if "year" not in (fields := dates.spelling(text) or {}):
            raise
    if "first" in fields and fields["mark"] != "." and not date_order:
        raise Rejected("time", f"{shown(text)} may have its day or month first; give --date-order or --time-field none")
    return datetime.fromtimestamp(dates.seconds_of(np.array([text], object), date_order)[0], UTC)


def rate_of(value: object) -> float | None:
    if value is None:
        return None
    try:
        if MIN_RATE <= (rate := number(value)) <= MAX_RATE:
            return rate
    except Rejected:
        pass
    raise Rejected("rate", f"the rate {shown(value)} is not a number of samples a second; see --rate-field")
