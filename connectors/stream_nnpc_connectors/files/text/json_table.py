"""Messages saved in a file, as a table. Each field is a column, and a block of samples is as many rows."""

import itertools
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.files.options import FileOptions
from stream_nnpc_connectors.input_options import listed
from stream_nnpc_connectors.interpret import names
from stream_nnpc_connectors.interpret.arrays import FieldSeries
from stream_nnpc_connectors.interpret.field_roles import field_roles
from stream_nnpc_connectors.interpret.names import MAX_VECTOR
from stream_nnpc_connectors.interpret.notation import parse_number
from stream_nnpc_connectors.interpret.paths import Fields, paths
from stream_nnpc_connectors.interpret.records import RecordSplitter
from stream_nnpc_connectors.interpret.tables.stream_columns import identifiers
from stream_nnpc_connectors.interpret.tables.table import Batch, Column, Table, check_column_count
from stream_nnpc_connectors.interpret.values import plain_array
from stream_nnpc_connectors.report import FaultCount, InputReport, NoSamples, counted, some

MAX_HEAD_RECORDS = 2000  # The columns are chosen from these.
SERIES = "tag (name)"  # The column that holds the tags' names, if the records are tag lists.
_LISTS = frozenset([list, FieldSeries])


class RecordTable:
    def __init__(self, options: FileOptions, report: InputReport) -> None:
        self._options, self._report, self._splitter = options, report, RecordSplitter(options, report)
        self.broken, self._unusable, self._bad_values = FaultCount(), FaultCount(), FaultCount()
        self._recent: deque[Fields] = deque(maxlen=64)
        self._count = self._repeats = 0
        self._samples: dict[str, bool] = {}  # The paths that may be channels, and whether each is declared to be one.
        self._paths: list[str] = []
        self._known: set[str] = set()
        self._text: set[str] = set()
        self._late_paths: set[str] = set()

    def read(self, documents: Iterator[list[Any]]) -> Table:
        """`documents` yields lists of documents, and counts those that it cannot parse in `self.broken`."""
        groups, size = self._groups(documents), 0
        head: list[Fields] = []
        for group in groups:
            head += group
            size += sum(map(_length, group))
            if len(head) >= MAX_HEAD_RECORDS or size >= 32 * MAX_HEAD_RECORDS:
                break
        if not any(head):
            raise NoSamples("it has no JSON records with samples")
        titles, ignored = self._choose_columns(head)
        series = self._paths.index(SERIES) if SERIES in self._paths else None
        batches = map(self._batch, itertools.chain([head], groups))
        return Table(titles, batches, in_blocks=size > len(head), ignored=ignored, series=series)

    def _groups(self, documents: Iterator[list[Any]]) -> Iterator[list[Fields]]:
        for some_documents in documents:
            yield [row for document in some_documents for row in self._rows(document)]
        self.broken.report("record", "that cannot be parsed", "skipped", self._count, self._report)
        self._unusable.report("record", "that cannot be used", "skipped", self._count, self._report)
        flaw = "with a value that is not a number"
        self._bad_values.report("record", flaw, "read as missing", self._count, self._report)
        if self._repeats:
            self._report.note(f"dropped {counted(self._repeats, 'repeated block')}")
        if self._late_paths:
            self._report.warn(f"left out {some(sorted(self._late_paths))}, which its first records do not have")

    def _rows(self, document: Any) -> Iterator[Fields]:
        for record in self._splitter.split(document):
            if isinstance(record, Rejected):
                self._unusable.add(record.detail)
                continue
            row = record.samples
            if not self._paths and _gives_rows(row):
                self._samples |= dict.fromkeys(row, record.declared)
            if record.fields:
                own = record.declared
                row = row | {
                    f"{path} (record)" if own and path in row else path: each
                    for path, each in record.fields.items()
                    if own or path not in row
                }
            if record.series:
                row[SERIES] = record.series
            if len(row) <= MAX_VECTOR and _LISTS.isdisjoint(map(type, row.values())):
                self._count += 1
                yield row
                continue
            if len(lengths := _array_lengths(record.samples)) > 1:
                self._unusable.add(f"its arrays differ in length: {some(map(str, sorted(lengths)))}")
                continue
            is_block = lengths or len(row) > MAX_VECTOR
            if is_block and any(names.is_timestamp(path) and row[path] is not None for path in row):
                if row in self._recent:  # A broker delivered the block twice.
                    self._repeats += 1
                    continue
                self._recent.append(row)
            self._count += 1
            yield {path: cell for path, cell in row.items() if not isinstance(cell, list) or len(cell) in lengths}

    def _choose_columns(self, head: list[Fields]) -> tuple[list[str], set[int]]:
        """The columns' names, and which of them are not channels by the rules for messages."""
        every = list(dict.fromkeys(path for row in head for path in row))
        check_column_count(len(every))
        self._known, options = set(every), self._options
        declared = any(self._samples.values())
        samples = [path for path in every if self._samples.get(path) == declared]
        channels = field_roles([], samples, declared=declared).channels
        blocks = {path for row in head for path, cell in row.items() if isinstance(cell, list)}
        channels = [path for path in channels if path in blocks] or channels
        flags = options.time_field, options.rate_field, options.stream_field
        spelled = {path: each for flag in flags for each in listed(flag) for path in paths(each)}
        needed = {every[at] for each in spelled if (at := names.find_column(every, each)) is not None}
        self._text = {every[at] for at in identifiers(every, options)} | {SERIES}
        self._text |= {path for path in every if _is_text([row.get(path) for row in head[:MAX_HEAD_RECORDS]])}
        if self._text.issuperset(channels):
            channels = [path for path in samples if names.is_label(path)]
        hints = (names.hints_at_time, names.is_timestamp, names.hints_at_stream, names.states_rate, names.is_counter)
        self._paths = samples + [
            path
            for path in every
            if path not in samples
            and (options.columns or path in self._text or path in needed or any(hint(path) for hint in hints))
        ]
        self._report.leave_out((path for path in every if path not in self._paths), "see --value-field")
        titles = ["" if path.isdigit() else names.normalized(spelled.get(path, path)) for path in self._paths]
        return titles, {at for at, path in enumerate(self._paths) if path not in channels}

    def _batch(self, group: list[Fields]) -> Batch:
        if len(self._late_paths) < 100:
            self._late_paths |= set().union(*group) - self._known
        every = {path: [row.get(path) for row in group] for path in self._paths}
        if all(_LISTS.isdisjoint(map(type, cells)) for cells in every.values()):
            return [self._column(path, cells) for path, cells in every.items()]
        lengths = [_length(row) for row in group]
        columns = []
        for path, cells in every.items():
            if _LISTS.isdisjoint(map(type, cells)):
                columns.append(np.repeat(self._column(path, cells), lengths))
                continue
            parts = (cell if isinstance(cell, list) else [cell] * n for cell, n in zip(cells, lengths, strict=True))
            columns.append(self._column(path, list(itertools.chain.from_iterable(parts))))
        return columns

    def _column(self, path: str, cells: list[Any]) -> Column:
        if path in self._text:
            return np.array([cell if type(cell) is str else _as_text(cell) for cell in cells], object)
        if (plain := plain_array(cells)) is not None:
            return plain
        values = [parse_number(_as_text(cell)) for cell in cells]
        if None in values:
            self._bad_values.add(f"{some([path])}: {shown(cells[values.index(None)])}", values.count(None))
        return np.array(values, np.float64)


def _array_lengths(row: Fields) -> set[int]:
    return {len(cell) for cell in row.values() if isinstance(cell, list)}


def _gives_rows(samples: Fields) -> bool:
    """False if the arrays are empty or differ in length. Such a record must not choose the columns."""
    lengths = _array_lengths(samples)
    return len(lengths) <= 1 and 0 not in lengths


def _length(row: Fields) -> int:
    for cell in row.values():
        if isinstance(cell, list):
            return len(cell)
    return 1


def _as_text(cell: Any) -> str:
    if cell is None or type(cell) is str:
        return cell or ""
    is_large = isinstance(cell, dict | list) or (type(cell) is int and cell.bit_length() > 999)
    return shown(cell) if is_large else str(cell)


def _is_text(cells: list[Any]) -> bool:
    present = [cell[0] if isinstance(cell, list) and cell else cell for cell in cells if cell is not None][:50]
    return 2 * sum(parse_number(_as_text(cell)) is None for cell in present) > len(present)
