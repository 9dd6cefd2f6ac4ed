"""Finds what separates the cells of a line, and tells what a cell holds."""

import csv
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum
from functools import lru_cache

from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.interpret import names
from stream_nnpc_connectors.interpret.dates import spelling
from stream_nnpc_connectors.interpret.names import normalized
from stream_nnpc_connectors.interpret.notation import DIGIT_SHAPE, parse_number

COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|NV\b|#+\s*([,;\t]|$))+|%+|//|```)\s*")
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+(,\d+)?([eE][+-]?\d+)?\s*")
_QUANTITY = re.compile(r"[+-]?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?\s?([^\d\s.,;|/:(\[-][^\s,;|]*)")


class CellKind(Enum):
    EMPTY = 0  # or marked as missing
    NUMBER = 1
    TIME = 2
    WORD = 3


def kind_of(cell: str) -> CellKind:
    return _kind_of_shape(cell.translate(DIGIT_SHAPE)) if len(cell) < 400 else CellKind.WORD


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> CellKind:
    if (value := parse_number(shape)) is not None:
        return CellKind.NUMBER if value == value else CellKind.EMPTY
    return CellKind.TIME if spelling(shape) else CellKind.WORD


def unit_after(cell: str) -> str | None:
    """The unit of a cell such as "1.2 V"."""
    found = _QUANTITY.fullmatch(cell.strip()[:40])
    return found[1] if found and names.is_unit(normalized(found[1])) else None


def records(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each record, and the index of its first line. A space stands for any run of white space."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    at = 0
    try:
        for cells in reader:
            yield at, cells
            at = reader.line_num
    except csv.Error:
        raise Unreadable("it has a quote that is never closed, or a huge cell; see --separator") from None


def split(line: str, separator: str) -> list[str]:
    return [cell.strip() for _, cells in records([line], separator) for cell in cells]


def find_separator(lines: Sequence[str]) -> str:
    """The separator, found from the later lines, which are past any title."""
    for line in lines[:3]:
        if declared := re.fullmatch(r'"?sep=(\\t|[^"\w])"?[,;\t]*', line, re.IGNORECASE):
            return declared[1].replace("\\t", "\t")
    body = [line[:4000] for line in lines if re.search(r"\d", line) and not COMMENT.match(line)]
    if not body:
        return ","
    later = body[len(body) // 2 :]
    counts_by_mark = {mark: _typical_counts(later[:: max(1, len(later) // 40)], mark) for mark in "\t;|, "}
    _, spaced_values, spaced_words = counts_by_mark[" "]
    for mark in "\t;|,":
        cells, values, words = counts_by_mark[mark]
        if mark == "," and words and spaced_values > 1 and not spaced_words:
            return " "
        if mark == "," and _is_one_column(lines, later):
            return ";"
        if cells > 1 and values:
            return mark
    return " " if spaced_values > counts_by_mark[";"][1] else ";"


def _typical_counts(lines: Sequence[str], separator: str) -> list[int]:
    """The usual numbers of cells, of values and of words in a line."""
    rows = [
        [CellKind.NUMBER if unit_after(cell) else kind_of(cell) for cell in split(line, separator)] for line in lines
    ]
    counts = [
        (len(row), row.count(CellKind.NUMBER) + row.count(CellKind.TIME), row.count(CellKind.WORD)) for row in rows
    ]
    return [statistics.median_high(each) for each in zip(*counts, strict=True)]


def _is_one_column(lines: Sequence[str], later: Sequence[str]) -> bool:
    """Whether lines such as 3,25 are one number each. No second column would have cells such as 05."""
    numbers = [line for line in later if _DECIMAL_COMMA.fullmatch(line)]
    if len(numbers) < 0.9 * len(later):
        return False
    above = [line for line in lines[: len(lines) // 2 + 1] if re.match(r"\W*[^\W\d]", line) and not COMMENT.match(line)]
    if above and kind_of(above[-1]) is CellKind.WORD:
        return len(split(above[-1], ",")) == 1 or not any("," in line for line in numbers)
    return any(re.search(r"-0,|,0\d", line) or "," not in line for line in numbers)
