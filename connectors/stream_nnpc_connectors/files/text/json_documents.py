"""The records of a JSON file, whether one a line, in one array or spread over lines."""

import json
import re
from collections.abc import Iterator
from typing import Any

import msgspec

from stream_nnpc_connectors.errors import Unreadable, shown
from stream_nnpc_connectors.files.text.decoding import MAX_LINE_LENGTH
from stream_nnpc_connectors.interpret.names import has_invalid_utf8
from stream_nnpc_connectors.report import FaultCount

_OPENING = re.compile(r"(?:\s+|(?://|#|```)[^\n]*\n)*+(?P<array>\[\s*)?")
_IS_JSON = re.compile(_OPENING.pattern + r"(?:\{\s*[\"}']|(?(array)(?:\[|-?[\d.eE+-]+\s*[,\]])|(?!)))")
_BETWEEN = re.compile(r"(?:[\s,\]\x1e]+|(?://|#|```)[^\n]*\n)*+")
_ROWS_OF_ARRAYS = re.compile(r"([^\[\]{}]*|[^\n]*)\]\s*\n\s*\[")
_NEXT_RECORD = re.compile(r"\n[ \t]{0,4}(?=[{\[])")
_TRAILING_COMMA = re.compile(r'("(?:[^"\\]|\\.)*+"?)|,(?=\s*+[\]}])')
_decode_lines = msgspec.json.Decoder().decode_lines
_decode_one = json.JSONDecoder().raw_decode  # also takes NaN and Infinity


def is_json(head: str) -> bool:
    return bool(_IS_JSON.match(head))


def json_records(pieces: Iterator[str], broken: FaultCount) -> Iterator[list[Any]]:
    """Yields lists of records. Those that are not JSON are counted in `broken`."""
    text, line, started, ended = next(pieces), 1, False, False
    opening = _OPENING.match(text)
    in_array = bool(opening and opening["array"] and not _ROWS_OF_ARRAYS.match(text, opening.end()))
    if opening and in_array:
        text, line = text[opening.end() :], line + opening[0].count("\n")
    while not ended:
        wanted = 2 * len(text) if started else 0  # so that one huge record is not parsed over and over
        while not ended and len(text) <= wanted:
            ended = not (piece := next(pieces, ""))
            text += piece or "\n"
        end = text.rfind("\n") + 1
        try:
            if in_array or not end:
                raise ValueError
            records = _decode_lines(text[:end])
        except (ValueError, RecursionError):
            records, end = _parse_leniently(text, line, ended, broken)
        yield list(map(_as_row, records)) if in_array else records
        started = True
        text, line = text[end:], line + text.count("\n", 0, end)
        if len(text) > MAX_LINE_LENGTH:
            raise Unreadable(
                f"line {line} starts a JSON record of over {MAX_LINE_LENGTH:,} characters; write one a line"
            )


def _as_row(item: Any) -> Any:
    """In a file that is one array of arrays, each inner array is a row however long it is. A tuple marks that."""
    return tuple(item) if type(item) is list and item and type(item[0]) not in (dict, list) else item


def _parse_leniently(text: str, line: int, ended: bool, broken: FaultCount) -> tuple[list[Any], int]:
    """The records, and the offset at which to resume once more text has been read."""
    records, at = [], 0
    while (between := _BETWEEN.match(text, at)) and (at := between.end()) < len(text):
        try:
            record, end = _decode_one(text, at)
        except (ValueError, RecursionError) as error:
            if not ended and text.find("\n", getattr(error, "pos", at)) < 0:
                break
            resume = _NEXT_RECORD.search(text, at)
            start, at = at, resume.end() if resume else len(text)
            part = text[start:at]
            try:
                records.append(json.loads(_TRAILING_COMMA.sub(r"\1", part).rstrip(", \n")))
            except (ValueError, RecursionError):
                number = 0 if broken.count else line + text.count("\n", 0, start)
                problem = "is not UTF-8; see --encoding" if has_invalid_utf8(part) else f"is {shown(part.strip())}"
                broken.add(f"line {number} {problem}")
        else:
            if not ended and len(text) - end < 3 and not isinstance(record, dict):  # a number may go on
                break
            records.append(record)
            at = end
    return records, at
