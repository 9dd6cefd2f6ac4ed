"""Excel and OpenDocument workbooks, through calamine. A sheet is read as the table it would be saved as."""

import csv
import io
import itertools
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from stream_nnpc_connectors.errors import needs_extra
from stream_nnpc_connectors.files.binary.damage import reading_as
from stream_nnpc_connectors.files.gathering import gather
from stream_nnpc_connectors.files.recording import Recording
from stream_nnpc_connectors.files.request import ReadRequest
from stream_nnpc_connectors.files.text.delimited import read_delimited
from stream_nnpc_connectors.report import InputReport, NoSamples

with needs_extra("excel", "A spreadsheet"):
    from python_calamine import CalamineWorkbook

_BATCH_ROWS = 2048


def read_spreadsheet(path: Path, request: ReadRequest, report: InputReport) -> list[Recording]:
    with reading_as("a spreadsheet"), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
        sheet = max(sheets, key=lambda each: each.height)
    if not sheet.height:
        raise NoSamples("it is empty")
    if len(sheets) > 1:
        report.facts.append(f"sheet {sheet.name!r}, the longest of {len(sheets)}")
    options = replace(request.options, separator="\t", decimal=request.options.decimal or "point")
    return gather(read_delimited(_as_text(sheet), options, report), request, report)


def _as_text(sheet: Any) -> Iterator[str]:
    with reading_as("a spreadsheet"):
        rows = sheet.iter_rows()
        while some := list(itertools.islice(rows, _BATCH_ROWS)):
            text = io.StringIO()
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cell, row) for row in some)
            yield text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return value.total_seconds() if isinstance(value, timedelta) else value
