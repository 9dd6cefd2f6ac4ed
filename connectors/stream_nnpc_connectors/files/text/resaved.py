"""Undoes what a spreadsheet does to a table that it opened with the wrong separator, and then saved."""

import re
from collections.abc import Sequence

from stream_nnpc_connectors.files.text.cells import CellKind, kind_of

_ONE_CELL = re.compile(r'"((?:[^"]|"")*+)"')


def are_rows_wrapped(lines: Sequence[str]) -> bool:
    """Whether each row was saved as one cell, either in quotes or followed by empty cells."""
    later = [line for line in lines[len(lines) // 2 :] if line.strip()][:50]
    return bool(later) and all(map(_is_wrapped, later))


def _is_wrapped(line: str) -> bool:
    row = unwrapped(line)
    if row == line or kind_of(row) is not CellKind.WORD:
        return False
    return bool(_ONE_CELL.fullmatch(line.rstrip(";,"))) or (line.endswith(";;") and ";" not in row)


def unwrapped(line: str) -> str:
    found = _ONE_CELL.fullmatch(line.rstrip(";,"))
    return found[1].replace('""', '"') if found else line.rstrip(";")
