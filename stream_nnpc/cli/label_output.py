"""Writes labels as JSON lines or as a table."""

from __future__ import annotations

import csv
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, cast

import click

if TYPE_CHECKING:
    from stream_nnpc.regimes.records import Label

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_NOT_WRITTEN = (".xlsx", ".xls", ".ods", ".parquet", ".npy", ".npz", ".mat", ".wav", ".edf", ".zip")


class LabelWriter:
    """Opens its file at the first label, so a run that fails on its input leaves an earlier result alone."""

    def __init__(self, path: Path | None, stack: ExitStack) -> None:
        import msgspec

        self._path, self._stack = path, stack
        self._separator = _SEPARATORS.get(_suffix(path)) if path else None
        self._encode_lines = msgspec.json.Encoder().encode_lines
        self._astuple = msgspec.structs.astuple
        self._file: IO[bytes] | None = None

    def write(self, labels: list[Label]) -> None:
        if not labels:
            return
        file = self._file or self.open()
        if self._separator:
            file.write(self._table([[_as_text(cell) for cell in self._astuple(label)] for label in labels]))
        else:
            file.write(self._encode_lines(labels))
        if self._path is None:
            file.flush()

    def open(self) -> IO[bytes]:
        if self._file is not None:
            return self._file
        if self._path is None:
            self._file = sys.stdout.buffer
        elif self._path.suffix.lower() == ".gz":
            import gzip

            self._file = cast(IO[bytes], self._stack.enter_context(gzip.GzipFile(self._path, "wb", 6, mtime=0)))
        else:
            self._file = self._stack.enter_context(self._path.open("wb"))
        if self._separator:
            from stream_nnpc.regimes.records import Label

            self._file.write(self._table([Label.__struct_fields__]))
        return self._file

    def _table(self, rows: Sequence[Sequence[object]]) -> bytes:
        text = io.StringIO()
        csv.writer(text, delimiter=self._separator or ",").writerows(rows)
        return text.getvalue().encode()


@contextmanager
def open_labels(path: Path | None, inputs: Sequence[Path] | None = None) -> Iterator[LabelWriter]:
    """Labels go to `path`, as a table if it ends in .csv or .tsv, or else to standard output.

    `path` may not be one of `inputs`, which default to the running command's FILE... argument.
    """
    path = None if str(path) == "-" else path
    if path is not None:
        context = click.get_current_context(silent=True)
        _check(path, inputs if inputs is not None else context.params.get("files", ()) if context else ())
    with ExitStack() as stack:
        writer = LabelWriter(path, stack)
        yield writer
        writer.open()


def _check(path: Path, inputs: Sequence[Path]) -> None:
    if _suffix(path) in _NOT_WRITTEN:
        raise click.UsageError(f"cannot write labels as {_suffix(path)}: end --output in .csv, .tsv or .jsonl")
    if path.is_dir():
        raise click.UsageError(f"--output {path} is a folder; name a file")
    if not path.parent.is_dir():
        raise click.UsageError(f"--output {path}: there is no folder {path.parent}")
    if not path.is_file():
        return
    for given in inputs:
        if _is_stdin(path) if str(given) == "-" else path.samefile(given):
            raise click.UsageError(f"--output {path} is also an input; choose another name")
        if given.is_dir() and path.resolve().is_relative_to(given.resolve()):
            raise click.UsageError(f"--output {path} would overwrite a file in the input folder {given}")


def _is_stdin(path: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()))
    except (OSError, ValueError):
        return False


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _as_text(cell: object) -> object:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    if isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))):
        return "'" + cell
    return cell
