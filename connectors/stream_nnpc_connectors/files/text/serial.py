"""Makes a table of what a program prints: `x: 1.5, y: 2`, `(1.5, 2)`, or either after a serial monitor's time."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.files.text.cells import COMMENT, CellKind, kind_of
from stream_nnpc_connectors.interpret.names import is_unit

_STAMP = re.compile(r"\[?((?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d(?:[.,]\d+)?Z?)\]?(?: -?> |[,;]?\s+|[,;])")
_SERIAL_MONITOR = re.compile(r"\d\d:\d\d:\d\d[.:]\d+ -?> ")
_BRACKETED = re.compile(r"[(\[](\s*+[^()\[\]\s,]++[\s,]++[^()\[\]]++)[)\]],?")  # (1.5) is an accountant's -1.5
_NAME = re.compile(r"(?<![^\s,;|])([^\W\d][\w.]{0,40}+)\s?[:=]")
_BEFORE_JSON = re.compile(r'[^{",;]+ \{".*\}')
_BETWEEN = re.compile(r"\s*[,;\t]\s*|\s+")
MAX_LINE_LENGTH = 2000
MIN_SHARE = 0.8  # A format is chosen if more than this share of the lines match it.


def find_rewriter(lines: Sequence[str]) -> tuple[list[str], Callable[[str], str]] | None:
    """The columns' names, if the lines give any, and a function that makes a line a row with tabs. None for a table."""
    later = [text for line in lines[len(lines) // 2 :] if (text := line.strip()) and not COMMENT.match(line)][:200]
    if len(later) < 2 or max(map(len, later)) > MAX_LINE_LENGTH:
        return None

    def most(test: Callable[[str], object]) -> bool:
        return sum(bool(test(line)) for line in later) > MIN_SHARE * len(later)

    if most(_BEFORE_JSON.fullmatch):
        raise Unreadable("its lines have a topic or a time before their JSON; save the JSON alone, one record a line")
    stamped = most(_STAMP.match)
    if most(_pairs):
        names, count = Counter(tuple(_pairs(line)) for line in later).most_common(1)[0]
        if count < 0.6 * len(later):
            raise Unreadable("its lines name different values; print all the values of a sample on one line")
        return ["time"] * stamped + list(names), lambda line: _named_row(line, names, stamped)
    if most(_SERIAL_MONITOR.match) or most(lambda line: _BRACKETED.fullmatch(_unstamped(line)[1])):
        return [], lambda line: _plain_row(line, stamped)
    return None


def _unstamped(line: str) -> tuple[str, str]:
    found = _STAMP.match(line := line.strip())
    return (found[1], line[found.end() :].strip()) if found else ("", line)


def _pairs(line: str) -> dict[str, str]:
    """The values by name in a line such as `x: 1, y=2`, which may start with words. Empty for any other line."""
    lead, *parts = _NAME.split(_unstamped(line[:MAX_LINE_LENGTH])[1])
    if re.search(r"(?<!\w)\d|[,;\t\"]", lead):
        return {}
    pairs = {}
    for name, text in zip(parts[::2], parts[1::2], strict=True):
        value, _, unit = text.strip(" \t,;|").partition(" ")
        if name in pairs or (unit and not is_unit(unit) and not unit.isalpha()) or re.search(r'[,;\t"]', value):
            return {}
        pairs[name] = value
    return pairs


def _named_row(line: str, names: Sequence[str], stamped: bool) -> str:
    if (pairs := _pairs(line)).keys().isdisjoint(names):
        return f"# {line}" if line.strip() else ""
    return "\t".join([_unstamped(line)[0]] * stamped + [pairs.get(name, "nan") for name in names])


def _plain_row(line: str, stamped: bool) -> str:
    stamp, rest = _unstamped(line)
    if found := _BRACKETED.fullmatch(rest):
        rest = found[1].strip()
    cells = _BETWEEN.split(rest[:MAX_LINE_LENGTH])
    is_header = all(kind_of(cell) is CellKind.WORD for cell in cells)
    return "\t".join(["time" if is_header else stamp] * stamped + cells) if rest else ""
