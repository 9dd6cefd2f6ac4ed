"""Parses the lines of a table into columns: by numpy where they are clean, and one by one where they are not."""

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from stream_nnpc_connectors.errors import Unreadable, shown
from stream_nnpc_connectors.files.text.cells import COMMENT, CellKind, kind_of, records, split
from stream_nnpc_connectors.files.text.layout import TextLayout
from stream_nnpc_connectors.interpret.tables.table import Batch
from stream_nnpc_connectors.report import MAX_FLAWED, FaultCount, InputReport, counted

_SUMMARY = re.compile(r"(grand |sub)?total|sum(me)?|gesamt|mean|average|avg|median|min|max|count|std\w*|rms", re.I)


class RowParser:
    def __init__(
        self, layout: TextLayout, above: Sequence[str], as_text: Collection[int], used: Collection[int | None]
    ) -> None:
        """`above` is the lines before the samples. Bad cells are reported only in the `used` columns."""
        self._used = used
        self._layout, self._kinds, self._separator = layout, layout.kinds, layout.separator
        columns = range(len(layout.kinds))
        self._text = [at for at in columns if at in as_text or layout.kinds[at] in (CellKind.WORD, CellKind.TIME)]
        self._numeric = [at for at in columns if at not in self._text]
        self._nonempty = [at for at in self._numeric if layout.kinds[at] is CellKind.NUMBER]
        firsts = (cells[0] for line in above if (cells := split(line, layout.separator)))
        self._preamble_keys = {cell for cell in firsts if kind_of(cell) is CellKind.WORD}
        self._thousands = re.compile(rf"\.(?<!:\d\d\.)\d{{3}}[\s\"{re.escape(layout.separator)}]")
        self._line = layout.first_line + 1
        self._count = 0
        self._skipped, self._bad_values, self._too_wide = FaultCount(), FaultCount(), FaultCount()

    def parse(self, text: str, *, last: bool = False) -> Batch:
        """`text` is whole lines. The `last` few of a file may be a footer."""
        count = text.count("\n")
        batch = (None if last else self._parse_clean(text, count)) or self._parse_line_by_line(text, last)
        self._line += count
        self._count += len(batch[0])
        return batch

    def finish(self, report: InputReport) -> None:
        fate, count = "read as missing", self._count
        advice = "; see --columns and --decimal"
        self._bad_values.report("row", "with a cell that is not a number", fate, count, report, advice)
        self._too_wide.report("row", "with too many cells", fate, count, report, "; see --separator and --header-line")
        if self._skipped.count:
            said = f"skipped {counted(self._skipped.count, 'line')} among or below the samples ({self._skipped.first})"
            many = self._skipped.count > max(1, MAX_FLAWED * self._count)
            (report.warnings if many else report.facts).append(said)

    def _parse_clean(self, text: str, count: int) -> Batch | None:
        """The fast path, through `np.loadtxt`. None if any line needs the slow path."""
        mark, notation = self._separator, self._layout.notation
        if notation.grouping == "." and self._thousands.search(text):
            return None
        if 0 in self._text and re.search(r"\n(#|%|//)", "\n" + text):  # numpy would take a comment for a first cell
            return None
        numbers = text.replace(",", ".") if notation.decimal == "," != mark else text
        width = len(split(text[: text.find("\n")], mark))
        if not text.strip() or not max(self._nonempty, default=0) < width <= len(self._kinds):
            return None
        fields = [(str(at), "O" if at in self._text else "f8") for at in range(width)]
        table = self._load(numbers, fields) if CellKind.EMPTY not in self._kinds[:width] else None
        if table is None and mark != " ":
            numbers = ("\n" + numbers).replace(mark * 2, f"{mark}nan{mark}").replace(mark * 2, f"{mark}nan{mark}")
            numbers = numbers.replace("\n" + mark, "\nnan" + mark).replace(mark + "\n", mark + "nan\n")[1:]
            table = self._load(numbers, fields)
        if table is None or (len(table) != count and '"' in text):
            return None
        words: np.ndarray | None = table
        if numbers is not text and self._text:
            words = self._load(text, [(name, "O" if kind == "O" else "U1") for name, kind in fields])
        if words is None or len(words) != len(table):
            return None
        return [
            (words[str(at)] if at < width else np.full(len(table), "", object))
            if at in self._text
            else (table[str(at)] if at < width else np.full(len(table), np.nan))
            for at in range(len(self._kinds))
        ]

    def _load(self, text: str, fields: list[tuple[str, str]]) -> np.ndarray | None:
        delimiter = None if self._separator == " " else self._separator
        try:
            return np.loadtxt(text.split("\n"), fields, comments=None, delimiter=delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return None

    def _parse_line_by_line(self, text: str, last: bool) -> Batch:
        lines = text.split("\n")[:-1]
        for at, line in enumerate(lines):
            if COMMENT.match(line) and not self._is_row_despite_comment_mark(line):
                self._skipped.add(f"line {self._line + at}: {shown(line)}")
                lines[at] = ""
        rows = []
        found = [(at, cells) for at, cells in records(lines, self._separator) if lines[at].strip(" ")]
        for at, cells in found:
            if any(cell.count("\n") > 1 and cell.count(self._separator) >= len(self._kinds) - 1 for cell in cells):
                raise Unreadable(f"line {self._line + at} opens a quote that is not closed")
            if (row := self._row(cells, f"line {self._line + at}", last)) is not None:
                rows.append(row)
            elif any(cell.strip() for cell in cells):
                self._skipped.add(f"line {self._line + at}: {shown(lines[at])}")
        return [
            np.array([row[at] for row in rows], object if at in self._text else np.float64)
            for at in range(len(self._kinds))
        ]

    def _is_row_despite_comment_mark(self, line: str) -> bool:
        """A row may start with a stream name such as "#2"."""
        kinds = [kind_of(cell) for cell in split(line, self._separator)]
        return self._kinds[0] is CellKind.WORD and kinds == self._kinds

    def _is_event(self, values: dict[int, float | None], words: list[int]) -> bool:
        """Whether the row is only a time and a remark, which stands in the first of several channels."""
        channels = [at for at in self._nonempty if at]
        if len(channels) < 2 or words != channels[:1]:
            return False
        return all(math.isnan(values[at] or 0) for at in channels[1:])

    def _row(self, cells: list[str], where: str, last: bool) -> list[str | float | None] | None:
        """The value of each column, with None for a missing number. None if the line is not a sample."""
        width, number = len(self._kinds), self._layout.notation.number
        surplus = any(kind_of(cell) is CellKind.NUMBER for cell in cells[width:])
        is_short = len(cells) <= max(self._nonempty, default=0)
        cells = cells[:width] + [""] * (width - len(cells))
        for at, unit in self._layout.suffixes.items():
            if at < width and kind_of(bare := cells[at].strip().removesuffix(unit)) is CellKind.NUMBER:
                cells[at] = bare
        values = {at: number(cells[at]) for at in self._numeric}
        words = [at for at in self._nonempty if values[at] is None]
        lead = next((at for at, cell in enumerate(cells) if cell.strip()), 0)
        if self._kinds[lead] is not CellKind.WORD and kind_of(first := cells[lead].strip()) is CellKind.WORD:
            is_note = first in self._preamble_keys or is_short or last or self._kinds[lead] is CellKind.TIME
            if is_note or (width > 1 and not re.search(r"\d", first)):
                return None
        has_value = any(value is not None and value == value for value in values.values())
        if self._kinds[lead] is CellKind.WORD and (is_short or len(words) == len(self._nonempty)) and not has_value:
            return None
        if self._is_event(values, words):
            return None
        if last and (is_short or (_SUMMARY.fullmatch(cells[lead].strip(" :")) and not all(cells))):
            return None
        if surplus:
            self._too_wide.add(where)
            values = dict.fromkeys(values)
        elif flawed := [at for at in words if at in self._used]:
            self._bad_values.add(f"{where}: {shown(cells[flawed[0]])}")
        return [values.get(at, cell) for at, cell in enumerate(cells)]
