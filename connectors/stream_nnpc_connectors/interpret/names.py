"""What the name of a column or field says about it.

The `is_` tests go by the name alone. The `hints_at_` tests are looser, so callers also look at the values.
Most patterns are matched against `words(name)`.
"""

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from stream_nnpc_connectors.input_options import InputOptions, listed
from stream_nnpc_connectors.report import InputReport

T = TypeVar("T")

_INVALID_BYTE = re.compile("[\udc80-\udcff]")
_BRACKETED = re.compile(r"\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[^\W\d_][^\W\d_A-Z]*|\d+")
_SECONDS_PER_UNIT = {
    r"s|secs?|seconds?|sek|sekunden?|с|秒": 1.0,  # noqa: RUF001
    r"ms|msecs?|millis|millisec|milliseconds?|мс": 1e-3,
    r"us|[µμ]s|usecs?|micros|microsecs?|microseconds?": 1e-6,
    r"ns|nsecs?|nanos|nanosecs?|nanoseconds?": 1e-9,
    r"ps": 1e-12,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"days?": 86_400.0,
}
_TIME = (
    r"time|times|timestamps?|datetime|date|epoch?|elapsed|uptime|millis|micros|nanos|seconds?|secs?|milliseconds?"
    r"|zeit|zeitstempel|uhrzeit|datum|temps|heure|tiempo|fecha|hora|tempo|tijd|tid|czas|aika|время|时间|時間|時刻|시간"
)
_TIME_QUALIFIER = r"stamp|unix|utc|local|absolute|relative|abs|rel|system|sample|formatted|iso|in|of"
_TIME_HINT = r"t|ts|utc|unix|clock|ticks?|x value|x axis|created at|\w*timestamp\w*"
_TIMESTAMP = (
    r"t|ts|at|(\w+ )*(timestamp|ts)( \w+)?|(event|source|measurement) time"
    r"|(created|measured|recorded|received|sampled) at|origin|last (changed|updated)"
)
_METADATA = (
    r"(\w+ )*(id|(spec)?version|qos|crc|checksum|nsecs?|nanosec)|f (cnt|port)"
    r"|offset|partition|retain|alias|data ?type|iat|ver"
)
_BLOCK = r"values?|samples?|data|waveform|readings|raw|signal|buffer|payload"
_INTERVAL = r"(sampl(e|ing) )?(interval|period|dt)( \w+)?"
_RANDOM_ID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-|[0-9a-f]{20}|^\d+$", re.IGNORECASE)
_INDEXED = re.compile(r"(.+?)[_\[](\d{1,6})]?")
_CHANNEL = r"\b(ch|chan|channel|col|column|sensor|e[ecm]g|electrode|ai|adc|input|axis|feature)\b"
MAX_VECTOR = 16  # An array of up to this many numbers may be one sample, such as [x, y, z].
_CALENDAR = r"(utc )?(year|month|day|hour|minute|second|millisecond|ms|nano|weekday)s?"
_SHORT_CALENDAR = {
    "year": "yr|yy|yyyy",
    "month": "mo|mon|mm",
    "day": "dy|dd|doy|day of year",
    "hour": "hr|hh",
    "minute": "mn|min",
    "second": "sec|ss",
}
_COUNTER = (
    r"(sample|packet|package|frame|row|record|scan|line|seq|sequence|msg|message)"
    r" ?(index|idx|counter|count|number|num|no|nr|id)"
    r"|index|idx|counter|seq|sequence|record|row|unnamed \d+|index level \d+|sub ?frame"
)
_COUNTER_HINT = r"|n|i|k|no|nr|num|number|count|samples?|frame|packet|scan|step|points?"
_STREAM = (
    r"stream|sensor|device|machine|asset|equipment|node|station|host|hostname|subject|user|patient|participant"
    r"|series|channel|signal|metric|measurement|variable|tag|topic|source|recording|trial|run|session|unit|axis"
    r"|field|table"
)
_NOT_A_STREAM = (
    r"id|units?|.* type|(session|run|request|event|trace|span|message|msg|packet|frame|sample|record|row|batch|reading"
    r"|measurement|correlation|transaction|schema|seq|sequence|uu|data|log|entry|context|parent) id"
)
_LABEL = (
    r"(\w+ )?(labels?|class|target|anomaly|changepoint|activity|annotations?|markers?|events?|flags?|status|state"
    r"|regime|fault|failure|condition|category|comments?|quality|validity|alarm|trigger|attack)"
    r"( (id|code|type|channel|\d+))?"
)
_RATE = r"rate|(sample|sampling) ?(rate|freq|frequency)( hz)?|(rate|fs|odr) hz|fs|sr|srate|sfreq"
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mµμunkMd]?(V|A|g|G|Pa|N|Nm|W|Hz|T|S|m|B|bar|[Oo]hms?)|.{0,9}[/°%²^].{0,9}|-|TS|RN|Smp|Avg|Tot"
    r"|(?i:(milli|micro)?(volts?|amperes?|amps?)|deg\w*( [cf])?|rad|rpm|psi|bpm|counts?|sequence|(no.)?units?|a\.u\."
    r"|[ymdhs]+([-/:. ]+[ymdhsf0]+)+)"
)


def _cached(function: Callable[[str], T]) -> Callable[[str], T]:
    """Messages repeat their field names. Names are cut to 200 characters, which bounds the cache's memory."""
    cached = functools.lru_cache(1024)(function)
    return functools.wraps(function)(lambda name: cached(name[:200]))


def bare(name: str) -> str:
    """The name without a unit in brackets."""
    return _BRACKETED.sub("", name).strip()


@_cached
def words(name: str) -> str:
    """The name as lower-case words, without a unit in brackets.

    >>> words("SampleTimeFine"), words("accel_X (m/s²)")
    ('sample time fine', 'accel x')
    """
    return " ".join(_WORD.findall(bare(name))).casefold()


def seconds_in(unit: str) -> float | None:
    """The length in seconds of a unit such as "ms". None if it is not a unit of time."""
    unit = unit.strip("()[] '").lower()
    return next((size for pattern, size in _SECONDS_PER_UNIT.items() if re.fullmatch(pattern, unit)), None)


def time_unit(name: str, unit: str = "") -> float | None:
    """The seconds in one unit of a time column, if its name or the unit below it says."""
    spelled = [unit, *_BRACKETED.findall(name[:200]), *reversed(words(name).split())]
    return next(filter(None, map(seconds_in, spelled)), None)


def is_time(name: str) -> bool:
    """Whether the name can only mean a time: "Time (s)" or "timestamp_ms", but not "response time"."""
    parts = words(name).split()
    rest = [part for part in parts if not re.fullmatch(_TIME, part)]
    return len(rest) < len(parts) and all(seconds_in(part) or re.fullmatch(_TIME_QUALIFIER, part) for part in rest)


def hints_at_time(name: str) -> bool:
    spelled = words(name)
    return any(re.fullmatch(f"{_TIME}|{_TIME_HINT}", part) for part in (spelled, *spelled.split()))


def calendar_part(name: str, before: str = "") -> str | None:
    """`before` names the column to the left, which tells whether "mm" is a month or a minute."""
    if found := re.fullmatch(_CALENDAR, spelled := words(name)):
        return found[2]
    if spelled == "mm" and calendar_part(before) == "hour":
        return "minute"
    return next((part for part, pattern in _SHORT_CALENDAR.items() if re.fullmatch(pattern, spelled)), None)


@_cached
def is_counter(name: str) -> bool:
    return bool(re.fullmatch(_COUNTER, words(name)))


def hints_at_counter(name: str) -> bool:
    return any(re.fullmatch(f"{_COUNTER}|{_COUNTER_HINT}", part) for part in (words(name), *words(name).split()))


def is_identifier(name: str) -> bool:
    """Such a column is text even if it holds digits, so that 007 stays 007."""
    spelled = words(name)
    return not is_counter(name) and bool(re.fullmatch(rf"stream|serial( number)?|mac|({_STREAM}) ?id", spelled))


def hints_at_stream(name: str) -> bool:
    pattern = rf"(tags )?(({_STREAM})( ?(name|no|nr|number|key|type))?|name)|(\w+ )?id"
    return is_identifier(name) or (bool(re.fullmatch(pattern, words(name))) and not is_label(name))


@_cached
def names_a_stream(name: str) -> bool:
    """As `hints_at_stream`, for one record alone, where an "id" may be the message's and a "unit" may be volts."""
    return hints_at_stream(name) and not re.fullmatch(_NOT_A_STREAM, words(name))


def is_label(name: str) -> bool:
    return bool(re.fullmatch(_LABEL, words(name)))


@_cached
def is_rate(name: str) -> bool:
    return bool(re.fullmatch(_RATE, words(name)))


def is_random_id(text: str) -> bool:
    """A UUID or the like, which is more often a message's than a sensor's."""
    return bool(_RANDOM_ID.search(text[:100]))


def is_quality(name: str) -> bool:
    return bool(re.fullmatch(r"q|(\w+ )?(quality|status|valid|validity|error|flags?)( code)?", words(name)))


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell[:200]) or seconds_in(cell))


def has_invalid_utf8(text: str) -> bool:
    return not text.isascii() and bool(_INVALID_BYTE.search(text))


def normalized(text: str) -> str:
    """The text in Unicode NFC, with single spaces. Bytes that are not UTF-8 are read as Windows-1252."""
    if not text.isascii():
        text = _INVALID_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
        text = unicodedata.normalize("NFC", text.encode(errors="replace").decode())
    return " ".join(text.split())


def find_column(names: Sequence[str], wanted: str) -> int | None:
    """The index of the column with this name, in any case and with or without its unit, or this number from 1."""
    wanted = normalized(wanted)
    if wanted in names:
        return names.index(wanted)
    for spellings in (names, [bare(name) for name in names], [name.rpartition(".")[2] for name in names]):
        found = [column for column, name in enumerate(spellings) if name.casefold() == wanted.casefold()]
        if len(found) == 1:
            return found[0]
    for dot in re.finditer(r"\.", wanted):  # The path may start with an envelope, which has been removed.
        if (inner := wanted[dot.end() :]) in names:
            return names.index(inner)
    number = wanted.removeprefix("column ")
    return int(number) - 1 if number.isdecimal() and len(number) < 9 and 1 <= int(number) <= len(names) else None


def leaf(path: str) -> str:
    """The last step of a dotted path."""
    return path.rpartition(".")[2]


@_cached
def is_timestamp(name: str) -> bool:
    """A field of this name is the record's time, if it holds a date."""
    return is_time(name) or bool(re.fullmatch(_TIMESTAMP, words(name)))


def is_metadata(name: str) -> bool:
    """Numbers that a transport or a schema adds to a record."""
    return bool(re.fullmatch(_METADATA, words(name)))


@_cached
def is_block(name: str) -> bool:
    """An array of this name holds consecutive samples, not one sample's channels."""
    return bool(re.fullmatch(_BLOCK, leaf(name), re.IGNORECASE))


def states_rate(name: str) -> bool:
    """Whether the field holds a sample rate, such as "fs", or the time between samples, such as "interval_ms"."""
    return is_rate(leaf(name)) or bool(_interval_unit(leaf(name)))


def as_rate(name: str, value: Any) -> Any:
    """The rate in Hz that a field states."""
    return 1 / unit / value if (unit := _interval_unit(leaf(name))) else value


@_cached
def _interval_unit(name: str) -> float | None:
    """The unit, in seconds, of a field that holds the time between samples. None for a bare "interval" or "period"."""
    if re.fullmatch(r"dt|tinterval|x ?increment|delta [tx]", spelled := words(name)):
        return time_unit(name) or 1.0
    return time_unit(name) if re.fullmatch(_INTERVAL, spelled) else None


def flattened_arrays(names: Sequence[str], options: InputOptions, report: InputReport) -> dict[str, list[int]]:
    """The arrays that were flattened to `values_0` ... `values_N`, each with the positions of its items.

    Such names may also be N + 1 channels. Unless the options say which, the stem and the number of items decide.
    """
    channels, known = options.channels, {*options.stored_channels, *listed(options.columns)}
    if (channels or 1) > 1:
        return {}
    stems: dict[str, dict[int, int]] = {}
    for at, name in enumerate(names):
        if found := _INDEXED.fullmatch(name[:200]):
            stems.setdefault(found[1], {})[int(found[2])] = at
    arrays = {}
    for stem, items in stems.items():
        count, first = len(items), min(items)
        if count < 2 or first > is_block(stem) or max(items) != first + count - 1:
            continue
        if any(names[at] in known for at in items.values()):
            continue
        what = f"{stem}_{first} to {stem}_{max(items)}"
        if channels:
            arrays[stem] = [items[index] for index in sorted(items)]
        elif re.search(_CHANNEL, words(stem)):
            continue
        elif count > (MAX_VECTOR if is_block(stem) else 64):
            arrays[stem] = [items[index] for index in sorted(items)]
            report.warn(f"{what} were read as a flattened array of samples; for channels, give --channels {count}")
        elif count > (4 if is_block(stem) else 7):
            report.warn(f"{what} were read as channels; if they are a flattened array of samples, give --channels 1")
    return arrays
