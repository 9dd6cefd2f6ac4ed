"""Finds, from the head of a file, where its table starts and what each column holds."""

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from stream_nnpc_connectors.errors import Unreadable, shown
from stream_nnpc_connectors.files.options import FileOptions
from stream_nnpc_connectors.files.text.cells import COMMENT, CellKind, find_separator, kind_of, records, unit_after
from stream_nnpc_connectors.files.text.preamble import Header, find_header, stated_rate
from stream_nnpc_connectors.interpret.notation import Notation, find_notation, parse_number
from stream_nnpc_connectors.interpret.tables.table import check_column_count
from stream_nnpc_connectors.report import NoSamples

MIN_SAMPLE_ROWS = 8  # This many consecutive rows of numbers start the table. A preamble has fewer.
_VALUES = (CellKind.NUMBER, CellKind.TIME)
_CLOSES_QUOTE = re.compile(r'[^"]+"([,;\t| ]|$)([^"]*"[^"]*")*[^"]*$')
_ENDS_IN_NUMBER = re.compile(r"(^|[\s~<>=])[+-]?\d[\d.,]*\W?\w{0,3}$")


@dataclass
class TextLayout:
    separator: str
    notation: Notation
    kinds: list[CellKind]  # EMPTY for a column with nothing in the head of the file
    suffixes: dict[int, str]  # the unit that follows each number of a column
    header: Header
    first_line: int  # of the samples, from 0
    rate: float | None
    start: float | None


@dataclass
class _Row:
    line: int
    cells: list[str]
    kinds: list[CellKind]


def find_layout(lines: Sequence[str], options: FileOptions) -> TextLayout:
    separator = options.separator or find_separator(lines)
    rows = _rows(lines, separator, options.header_line or 0)
    suffixes = _strip_units(rows)
    kinds = _column_kinds([row for row in rows if CellKind.NUMBER in row.kinds])
    if CellKind.NUMBER not in kinds:
        example = f" (line {rows[-1].line + 1} is {shown(lines[rows[-1].line])})" if rows else ""
        raise NoSamples(f"it has no rows of numbers{example}; see --separator and --header-line")
    rows = rows[_first_sample(rows, kinds) :]
    numbered = options.header_line is None and _is_numbered_header(rows)
    start, rate = _start_and_rate(rows) if options.header_line is None else (None, None)
    if rate:
        rows = rows[2:]
    elif numbered or _is_length_row(rows, lines):
        rows = rows[1:]
    above = lines[: rows[0].line]
    header = find_header([] if numbered else above, separator, kinds, options.header_line)
    keys = {cells[0].strip() for _, cells in records(above, separator) if cells}
    samples = [row for row in rows if _is_sample(row, kinds)]
    for column, kind in enumerate(kinds):
        early = (row for row in samples[:MIN_SAMPLE_ROWS] if row.cells[0].strip() not in keys - {""})
        if kind is CellKind.EMPTY and any(row.kinds[column : column + 1] == [CellKind.WORD] for row in early):
            kinds[column] = CellKind.WORD  # settings beside the first samples
    columns = [
        [row.cells[column] for row in samples if column < len(row.cells)]
        for column, kind in enumerate(kinds)
        if kind is CellKind.NUMBER
    ]
    if separator == "," and header.line is None and not options.separator:
        _check_comma_ambiguity(above, samples)
    notation = find_notation(columns, separator, options.decimal)
    header.units.update(suffixes)
    rate = rate or stated_rate(above, separator, notation.decimal)
    return TextLayout(separator, notation, kinds, suffixes, header, rows[0].line, rate, start)


def _rows(lines: Sequence[str], separator: str, skipped: int) -> list[_Row]:
    """Splits the lines that are not comments or empty. An unclosed quote in a title must not extend into the table."""
    kept = [
        "" if at < skipped or COMMENT.match(line) else line.replace('"', "'") if line.count('"') % 2 else line
        for at, line in enumerate(lines)
    ]
    for at in range(skipped, len(lines) - 1):
        if lines[at].count('"') % 2 and _CLOSES_QUOTE.match(lines[at + 1]):  # a cell with a line break in it
            kept[at : at + 2] = lines[at : at + 2]
    rows = [
        (at, cells)
        for at, cells in records(kept, separator)
        if len(cells) > 1 or "".join(cells).strip() or kept[at] == '""'
    ]
    check_column_count(max((len(cells) for _, cells in rows), default=0))
    return [_Row(at, cells, [kind_of(cell) for cell in cells]) for at, cells in rows]


def _strip_units(rows: Sequence[_Row]) -> dict[int, str]:
    """Makes numbers of the cells such as "1.2 V", in the columns that keep to one unit."""
    later = rows[len(rows) // 2 :][:100]
    seen = Counter(
        (column, unit)
        for row in later
        for column, cell in enumerate(row.cells)
        if row.kinds[column] is CellKind.WORD and (unit := unit_after(cell))
    )
    suffixes = {column: unit for (column, unit), count in seen.items() if count > 0.8 * len(later)}
    for row in rows:
        for column in (column for column in suffixes if column < len(row.cells)):
            if kind_of(cell := row.cells[column].strip().removesuffix(suffixes[column])) is CellKind.NUMBER:
                row.cells[column], row.kinds[column] = cell, CellKind.NUMBER
    return suffixes


def _column_kinds(rows: Sequence[_Row]) -> list[CellKind]:
    if not rows:
        return []
    # The most common shape of row is the table's, since settings above it and totals below it vary.
    usual = Counter((len(row.cells), row.kinds[0] is CellKind.WORD) for row in reversed(rows)).most_common(1)[0][0]
    body = [row for row in rows if (len(row.cells), row.kinds[0] is CellKind.WORD) == usual]
    body = body[len(body) // 3 :]
    later = rows[len(rows) // 2 :]
    widths = Counter(len(row.cells) for row in later)
    width = max(usual[0], *(width if count > max(2, len(later) / 10) else 0 for width, count in widths.items()))
    kinds = []
    for column in range(width):
        seen = Counter(row.kinds[column] for row in (body if column < usual[0] else later) if column < len(row.kinds))
        del seen[CellKind.EMPTY]
        kinds.append(seen.most_common(1)[0][0] if seen else CellKind.EMPTY)
    return kinds


def _is_sample(row: _Row, kinds: Sequence[CellKind]) -> bool:
    pairs = [(own, usual) for own, usual in zip(row.kinds, kinds, strict=False) if usual in _VALUES]
    if row.kinds[0] is CellKind.WORD and kinds[0] is CellKind.EMPTY and kinds[1] is CellKind.NUMBER:
        return False  # a setting's name, and then its value for each channel
    needed = sum(kind in _VALUES for kind in kinds)
    fits = all(own in (usual, CellKind.EMPTY) for own, usual in pairs) and 2 * len(pairs) > needed
    return fits and any(own is not CellKind.EMPTY for own, _ in pairs)


def _is_flawed_sample(row: _Row, kinds: Sequence[CellKind]) -> bool:
    """Whether a row is a sample with missing or unreadable values, and not part of the preamble."""
    if len(row.cells) != len(kinds):
        return False
    own = [(cell, kind) for cell, kind, usual in zip(row.cells, row.kinds, kinds, strict=True) if usual in _VALUES]
    if all(kind is CellKind.EMPTY for _, kind in own):
        return all(cell.strip(" -") for cell in row.cells) or row.cells == [""]  # dashes: units or a ruled line
    words = [cell for cell, kind in own if kind is CellKind.WORD]
    has_lead = own[0][1] in _VALUES and (kinds[0] is not CellKind.EMPTY or not row.cells[0])
    is_full = all(kind is not CellKind.EMPTY for _, kind in own)  # Unlike a setting that a spreadsheet has padded.
    return len(words) == 1 < len(own) and (has_lead or (is_full and bool(_ENDS_IN_NUMBER.search(words[0][-40:]))))


def _first_sample(rows: Sequence[_Row], kinds: Sequence[CellKind]) -> int:
    """The index of the first row of samples: finds a run of clean ones, then goes back over flawed ones."""
    run = best = first = 0
    for at, row in enumerate(rows):
        run = run + 1 if _is_sample(row, kinds) else 0
        if run > best:
            best, first = run, at + 1 - run
        if run == MIN_SAMPLE_ROWS:
            break
    if not best:
        raise NoSamples("it has no rows of numbers that are alike; see --separator and --header-line")
    for at in reversed(range(first)):
        row = rows[at]
        whole = len(row.cells) >= min(len(kinds), len(rows[first].cells))
        if (_is_sample(row, kinds) and whole and _first_cells_agree(row, rows[first])) or _is_flawed_sample(row, kinds):
            first = at
        elif first - at > 3 or sum(kind is CellKind.WORD for kind in row.kinds) >= min(2, len(kinds)):
            break
    while first + 1 < len(rows) and len(rows[first].cells) < len(kinds) == len(rows[first + 1].cells):
        if CellKind.WORD not in rows[first].kinds[:1]:
            break
        first += 1
    return first


def _first_cells_agree(row: _Row, other: _Row) -> bool:
    return row.kinds[0] is not CellKind.WORD or other.kinds[0] is CellKind.WORD


def _is_numbered_header(rows: Sequence[_Row]) -> bool:
    """Whether the first row is 0,1,2, which is how pandas heads columns that have no names."""
    cells = [cell.strip() for cell in rows[0].cells]
    numbers = cells[1:] if not cells[0] else cells
    if len(rows) < 3 or not numbers or numbers != [str(each) for each in range(len(numbers))]:
        return False
    if not cells[0]:
        return bool(rows[1].cells[0].strip())
    for column in range(len(cells)):
        later = [row.cells[column] for row in rows[1:] if row.kinds[column : column + 1] == [CellKind.NUMBER]]
        values = [parse_number(cell) or 0.0 for cell in later] or [column]
        margin = (max(values) - min(values)) / 2
        if not min(values) - margin <= column <= max(values) + margin:
            return True
        if sum(bool(re.search(r"[.,]\d{3}", cell)) for cell in later) > 0.9 * len(later) and column:
            return len(cells) > 2
    return False


def _is_length_row(rows: Sequence[_Row], lines: Sequence[str]) -> bool:
    """AcqKnowledge puts each channel's length below its name."""
    is_acqknowledge = any(line.rstrip().endswith("sec/sample") for line in lines[: rows[0].line])
    return is_acqknowledge and len(rows) > 1 and "".join(rows[0].cells).strip().isdigit()


def _start_and_rate(rows: Sequence[_Row]) -> tuple[float | None, float | None]:
    """Wristbands write an epoch time across the first row, and the rate across the second."""
    values = [{parse_number(cell) or 0.0 for cell in row.cells} for row in rows[:MIN_SAMPLE_ROWS]]
    if len(values) > 2 and len(values[0]) == len(values[1]) == 1:
        start, rate, rest = *values[0], *values[1], statistics.median(abs(min(each)) for each in values[2:])
        if 1e9 < start < 4e9 and 0 < rate < 1e5 and rest < 1e6:
            return start, rate
    return None, None


def _check_comma_ambiguity(above: Sequence[str], samples: Sequence[_Row]) -> None:
    """Refuses a table that seems to use commas both as separators and as decimal marks, which splits each number."""
    cells = [row.cells for row in samples if not any("." in cell for cell in row.cells)]
    if len(cells) == len(samples) and any("-0" in row or re.fullmatch(r"0\d+", row[-1]) for row in cells):
        padded = all(len(row[-1]) == len(cells[0][-1]) and len(row[0]) == len(cells[0][0]) for row in cells)
        if len(cells[0]) > 2 and (above or not padded):
            raise Unreadable(
                f"commas seem to be both its separator and its decimal mark, as in {shown(','.join(cells[0]))}; "
                "save it with semicolons, or give --separator comma if the numbers are whole"
            )
