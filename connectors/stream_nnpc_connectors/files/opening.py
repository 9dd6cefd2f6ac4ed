"""Detects a file's format from its first bytes, and calls the reader for that format."""

import io
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.files.binary.raw_array import RawArray
from stream_nnpc_connectors.files.limits import ExpansionLimit
from stream_nnpc_connectors.files.recording import Recording, spooled
from stream_nnpc_connectors.files.request import ReadRequest
from stream_nnpc_connectors.report import InputReport, NoSamples

STDIN = Path("-")
HEAD_BYTES = 4096  # The format is detected from this much of a file.
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2", rb"\xfd7zXZ\0": "lzma"}
# Maps a pattern of the first bytes to "module.function" in `binary`. Imports are slow, so they happen on demand.
_READERS = {
    rb"\x93NUMPY": "npy.read_npy",
    rb"(RIFF|RF64)": "wav.read_wav",
    rb"fLaC|OggS\0|FORM.{4}AIF[FC]|RIFX|riff\x2e\x91|ID3[\2-\4]": "audio.read_audio",
    rb"PAR1.{0,11}\x15": "parquet.read_parquet",
    rb"MATLAB 5.0 MAT": "variables.read_mat",
    # MATLAB level 4 has no signature: a type code, two sizes, a flag, and a name with its length, in either byte order.
    rb"(.\0{3}.{8}[\0\1]\0{3}.\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}.)[A-Za-z][ -~]*\0": "variables.read_mat",
    rb"MATLAB 7.3 MAT|\x89HDF": "variables.read_hdf5",
    rb"\xffBIOSEMI|0 {7}[^\n]{244}[ \d]{4}": "edf.read_edf",
    rb"TDSm.{4}[\x68\x69\0][\x12\0]": "tdms.read_tdms",
    # UFF starts with the delimiter -1 and a data set's number, unless it is a column of whole numbers.
    rb"(\xef\xbb\xbf)?\s* {4}-1\s+\d{2,4}(b[ \d]*|[ \t]*)[\r\n]"
    rb"(?![-\d\s]{0,60}\Z|(\s*+-?\d++[ \t]*+[\r\n]){8})": "uff.read_uff",
    rb"\xd0\xcf\x11\xe0": "spreadsheet.read_spreadsheet",
    rb"PK\x03\x04": "zip",
}


class _PeekableStream(io.RawIOBase):
    """A stream whose first bytes can be looked at, even if it is a pipe."""

    def __init__(self, file: IO[bytes], advance: Callable[[int], None]) -> None:
        self._file, self._advance = file, advance
        self.head = self._unread = file.read(HEAD_BYTES)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._unread = self._unread[: len(buffer)] or self._file.read(len(buffer)), self._unread[len(buffer) :]
        buffer[: len(data)] = data
        self._advance(len(data))
        return len(data)


def read_file(path: Path, request: ReadRequest, report: InputReport, advance: Callable[[int], None]) -> list[Recording]:
    """The path "-" is standard input. `advance` gets the size in bytes of each read."""
    is_stdin = path == STDIN
    if is_stdin and (sys.stdin is None or sys.stdin.isatty()):
        raise Unreadable("nothing is piped to it")
    is_file = not is_stdin and path.is_file()
    limit = ExpansionLimit(request.options.max_expansion, path.stat().st_size if is_file else 0)
    request = replace(request, limit=limit)
    if is_file and (header := wfdb_header(path)):
        return _read_binary("physionet.read_wfdb", header, request, report)

    def count(size: int) -> None:
        limit.file_size += 0 if is_file else size
        advance(size)

    with ExitStack() as stack:
        source = _PeekableStream(sys.stdin.buffer if is_stdin else stack.enter_context(path.open("rb")), count)
        if (compression := _match(_COMPRESSIONS, source.head)) is None:
            return _read(source, path if is_file else None, request, report)
        module = import_module(compression)
        try:
            if is_file:
                _check_expansion(path, module, limit)
            unpacked = _PeekableStream(stack.enter_context(module.open(source)), partial(limit.add, "unpacked"))
            return _read(unpacked, None, request, report)
        except (EOFError, OSError, zlib.error, getattr(module, "LZMAError", EOFError)) as error:
            raise Unreadable(f"it is cut short or damaged, and cannot be unpacked: {error}") from None


def wfdb_header(path: Path) -> Path | None:
    """The header of the WFDB record that a file belongs to, if any."""
    return header if path.suffix in (".hea", ".dat") and (header := path.with_suffix(".hea")).is_file() else None


def _check_expansion(path: Path, module: Any, limit: ExpansionLimit) -> None:
    """Refuses a compression bomb early. Unpacking while the ratio exceeds 20 is far quicker than parsing that much."""
    with path.open("rb") as packed, module.open(packed) as file:
        while (data := file.read(1 << 22)) and file.tell() > 20 * packed.tell():
            limit.add("ahead", len(data))


def _match(patterns: dict[bytes, str], head: bytes) -> str | None:
    return next((name for pattern, name in patterns.items() if re.match(pattern, head, re.DOTALL)), None)


def _read(source: _PeekableStream, path: Path | None, request: ReadRequest, report: InputReport) -> list[Recording]:
    """`path` is None for a pipe or a compressed file. A binary format is then copied to a temporary file first."""
    file = io.BufferedReader(source, 1 << 16)
    if (name := _match(_READERS, source.head)) is None:
        from stream_nnpc_connectors.files.text.reader import read_text

        return read_text(file, source.head, request, report)
    if path is not None:
        return _read_binary(name, path, request, report)
    with tempfile.TemporaryDirectory(prefix="stream-nnpc-") as folder:
        with (path := Path(folder, "copy")).open("wb") as copy:
            shutil.copyfileobj(file, copy)
        return [
            spooled(request.spool, each.pieces(1 + (1 << 18) // each.stored)) if isinstance(each, RawArray) else each
            for each in _read_binary(name, path, request, report)
        ]


def _read_binary(name: str, path: Path, request: ReadRequest, report: InputReport) -> list[Recording]:
    module, _, function = (_zip_reader(path, request.limit) if name == "zip" else name).partition(".")
    reader = getattr(import_module(f"stream_nnpc_connectors.files.binary.{module}"), function)
    recordings: list[Recording] = reader(path, request, report)
    return recordings


def _zip_reader(path: Path, limit: ExpansionLimit) -> str:
    import zipfile

    from stream_nnpc_connectors.files.binary.damage import reading_as

    with reading_as("a zip archive"), zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        limit.add("members", sum(each.file_size for each in archive.infolist()))
    if any(member.startswith("xl/") or member == "content.xml" for member in members):
        return "spreadsheet.read_spreadsheet"
    if all(member.endswith(".npy") for member in members):
        return "variables.read_npz"
    raise NoSamples("it is a zip archive; unpack it, and give the folder")
