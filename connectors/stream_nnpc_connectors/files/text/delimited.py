"""A text file as a table."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.files.options import FileOptions
from stream_nnpc_connectors.files.text.cells import CellKind, find_separator, kind_of, split
from stream_nnpc_connectors.files.text.decoding import PIECE, whole_lines
from stream_nnpc_connectors.files.text.layout import TextLayout, find_layout
from stream_nnpc_connectors.files.text.preamble import Header, stated_date_order
from stream_nnpc_connectors.files.text.resaved import are_rows_wrapped, unwrapped
from stream_nnpc_connectors.files.text.rows import RowParser
from stream_nnpc_connectors.files.text.serial import find_rewriter
from stream_nnpc_connectors.input_options import listed
from stream_nnpc_connectors.interpret.names import find_column, has_invalid_utf8
from stream_nnpc_connectors.interpret.tables.stream_columns import identifiers
from stream_nnpc_connectors.interpret.tables.table import Batch, Table
from stream_nnpc_connectors.report import InputReport, NoSamples, counted

MAX_HEAD_LINES = 800  # The layout is found from these.
MAX_FOOTER_LINES = 12  # Totals and notes are looked for in this many lines at the end.


def read_delimited(pieces: Iterator[str], options: FileOptions, report: InputReport) -> Table:
    chunks = whole_lines(pieces)
    head, wanted = "", MAX_HEAD_LINES + (options.header_line or 0)
    while head.count("\n") < wanted and len(head) < 4 * PIECE and (chunk := next(chunks, None)):
        head += chunk
    if not head.strip():
        raise NoSamples("it is empty")
    if head.lstrip().startswith("<"):
        raise NoSamples("it is XML or HTML, not a table")
    if "\n" not in head.strip() and not options.header_line:
        head = _row_to_column(head.strip(), options)
    if are_rows_wrapped(head.split("\n", wanted)[:-1]):
        head, chunks = _rewritten(head, unwrapped), (_rewritten(chunk, unwrapped) for chunk in chunks)
    names: list[str] = []
    if not options.separator and (found := find_rewriter(head.split("\n", wanted)[:-1])):
        names, row = found
        head = _rewritten(head, row)
        chunks, options = (_rewritten(chunk, row) for chunk in chunks), replace(options, separator="\t")
    lines = head.split("\n", wanted)[:-1]
    if (options.header_line or 0) > len(lines):
        raise Unreadable(f"--header-line is {options.header_line}, but it has {counted(len(lines), 'line')}")
    layout = find_layout(lines, options)
    if names:
        layout.header = Header((names + [""] * len(layout.kinds))[: len(layout.kinds)], {})
    above, header = lines[: layout.first_line], layout.header
    _describe(layout, above, report)
    if options.columns:  # a flaw in any other column is of no concern
        chosen = {find_column(header.names, each) for each in listed(options.columns)}
    else:
        chosen = set(range(len(header.names)))
    rows = RowParser(layout, above, identifiers(header.names, options), chosen)
    body = itertools.chain([head.split("\n", layout.first_line)[-1]], chunks)
    batches = _batches(body, rows, report)
    return Table(header.names, batches, header.units, layout.rate, layout.start, stated_date_order(above))


def _batches(chunks: Iterator[str], rows: RowParser, report: InputReport) -> Iterator[Batch]:
    """Holds back the last lines of each chunk, so that those of the file are parsed as a possible footer."""
    tail = ""
    for chunk in chunks:
        text = tail + chunk
        tail = text[len(text.rsplit("\n", MAX_FOOTER_LINES + 1)[0]) + 1 :]
        if tail.count('"') % 2 or text.count("\n") <= MAX_FOOTER_LINES:
            tail = text if len(text) < PIECE else ""
        if len(tail) < len(text):
            yield rows.parse(text[: len(text) - len(tail)])
    yield rows.parse(tail, last=True)
    rows.finish(report)


def _rewritten(text: str, row: Callable[[str], str]) -> str:
    return "".join(row(line) + "\n" for line in text.split("\n")[:-1])


def _row_to_column(line: str, options: FileOptions) -> str:
    """A file of one long row is one channel."""
    separator = options.separator or find_separator([line])
    cells = split(line, separator)
    if len(cells) < 16 or any(kind_of(cell) is CellKind.WORD for cell in cells):
        return line + "\n"
    return "".join(f'"{cell}"\n' for cell in cells)


def _describe(layout: TextLayout, above: list[str], report: InputReport) -> None:
    header = layout.header
    if header.line is None and not any(header.names):
        report.facts.append("no header")
    elif header.line is not None and has_invalid_utf8(above[header.line]):
        report.warnings.append("its header is not UTF-8, and was read as Windows-1252; see --encoding")
    if skipped := len(above) - (header.line is not None):
        report.facts.append(f"skipped {counted(skipped, 'line')} above the samples")
    if layout.notation.decimal == ",":
        report.facts.append("decimal commas")
