"""InfluxDB line protocol: `measurement,tag=a field=1.5,count=3i,note="text" 1766275200000000000`."""

import re
from collections.abc import Iterator
from typing import Any

from stream_nnpc_connectors.errors import Rejected, shown

# Possessive quantifiers keep the time linear whatever the input.
_NAME = r"(?:[^\\, \r\n]++|\\.)++"
_KEY = r"(?:[^\\,= \r\n]++|\\.)++"
_VALUE = r'"(?:[^\\"]++|\\[\s\S])*+"|[^", \r\n]++'
_LINE = re.compile(
    rf"({_NAME})((?:,{_KEY}={_NAME})*+) ++({_KEY}=(?:{_VALUE})(?:,{_KEY}=(?:{_VALUE}))*+)"
    r"(?: ++(-?[0-9]{1,20}+))?+[ \t\r]*+(?:\n|\Z)"
)
_TAG = re.compile(rf",({_KEY})=({_NAME})")
_FIELD = re.compile(rf"({_KEY})=({_VALUE}),?")
_BETWEEN = re.compile(r"(?:\s++|#[^\n]*+)*+")
_ESCAPE = re.compile(r"\\([,= ])")
_STRING_ESCAPE = re.compile(r'\\(["\\])')
_BOOLEANS = frozenset(["t", "T", "true", "True", "TRUE", "f", "F", "false", "False", "FALSE"])
MAX_ERRORS = 100  # per message, since each stray quote can cost a scan of the whole message


def is_line_protocol(head: str) -> bool:
    """Whether a file starts with a line that has a timestamp."""
    start = _BETWEEN.match(head)
    line = start and _LINE.match(head, start.end())
    return bool(line and len(line[4] or "") >= 10 and "=" not in line[1])


def metrics_in(text: str) -> Iterator[dict[str, Any] | Rejected]:
    """Each line as Telegraf's JSON spells it, or a Rejected in its place."""
    at = errors = 0
    while (between := _BETWEEN.match(text, at)) and (at := between.end()) < len(text):
        if line := _LINE.match(text, at):
            at = line.end()
            yield _metric(*line.groups())
            continue
        end = text.find("\n", at) + 1 or len(text)
        if (errors := errors + 1) > MAX_ERRORS:
            raise Rejected("malformed", f"over {MAX_ERRORS} lines are not line protocol; see --format")
        advice = "for JSON set --format telegraf or json" if text[at] in "{[" else "see --format"
        yield Rejected("malformed", f"{shown(text[at:end].strip())} is not InfluxDB line protocol; {advice}")
        at = end


def _metric(name: str, tags: str, fields: str, time: str | None) -> dict[str, Any] | Rejected:
    try:
        return {
            "name": _unescaped(name),
            "tags": {_unescaped(tag): _unescaped(value) for tag, value in _TAG.findall(tags)},
            "fields": {_unescaped(field): _value(value) for field, value in _FIELD.findall(fields)},
            "timestamp": None if time is None else int(time),
        }
    except Rejected as error:
        return error


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _value(text: str) -> Any:
    if text[0] == '"':
        return _STRING_ESCAPE.sub(r"\1", text[1:-1])
    if text in _BOOLEANS:
        return text[0] in "tT"
    try:
        if "_" not in text:
            return int(text[:-1]) if text[-1] in "iu" else float(text)
    except ValueError:
        pass
    raise Rejected("values", f"the field value {shown(text)} is not a number, a boolean or a quoted string")
