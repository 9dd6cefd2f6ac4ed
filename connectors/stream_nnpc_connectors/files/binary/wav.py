"""WAV and RF64. Python's own reader knows no float samples, and scipy's cannot read 24 bits in pieces."""

import re
import struct
from pathlib import Path
from typing import IO

import numpy as np

from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.files.binary.raw_array import RawArray, chosen_channels
from stream_nnpc_connectors.files.recording import Recording
from stream_nnpc_connectors.files.request import ReadRequest
from stream_nnpc_connectors.report import InputReport, NoSamples, counted

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {(_PCM, 1): "u1", (_PCM, 2): "<i2", (_PCM, 3): "V3", (_PCM, 4): "<i4", (_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8"}
MIN_PLACEHOLDER_SIZE = 0x7FFF_0000  # A recorder that cannot seek back writes at least this as the data's size.


def read_wav(path: Path, request: ReadRequest, report: InputReport) -> list[Recording]:
    with path.open("rb") as file:
        fmt_chunk, offset, size = _find_chunks(file, end := path.stat().st_size)
        is_stale = 0 < size < end - offset and _samples_follow(file, offset + size, end)
    if len(fmt_chunk) < 16:
        raise Unreadable("it is a WAV file that does not describe its samples")
    code, channels, rate, _, frame, _ = struct.unpack_from("<HHIIHH", fmt_chunk)
    if code == _EXTENSIBLE:
        code = int.from_bytes(fmt_chunk[24:26], "little")
    width, spare = divmod(frame, channels or 1)
    if not channels or spare or (code, width) not in _TYPES:
        from stream_nnpc_connectors.files.binary.audio import read_audio

        return read_audio(path, request, report)
    if size > end - offset or not size or is_stale:
        if is_stale:
            report.warn(f"its header counts only {counted(size // frame, 'sample')}; the rest of the file was read too")
        elif 0 < size < MIN_PLACEHOLDER_SIZE:
            report.warnings.append(f"it is cut short: its header promises {counted(size // frame, 'sample')}")
        size = end - offset
    if size < frame:
        raise NoSamples("it has no samples")
    chosen = chosen_channels(request.options.columns, channels)
    report.facts.append(f"{counted(len(chosen), 'channel')} of {8 * width}-bit {'PCM' if code == _PCM else 'float'}")
    known = report.rate(float(rate) or None, request.sample_rate)
    recording = RawArray(path, offset, np.dtype(_TYPES[code, width]), size // frame, channels, chosen, known)
    if code == _PCM:  # full scale is 1, so that the depth makes no difference to the level
        recording.zero, recording.scale = 128.0 * (width == 1), 2.0 ** (1 - 8 * width)
    return [recording]


def _samples_follow(file: IO[bytes], at: int, end: int) -> bool:
    """Whether the bytes after the stated length are neither chunks, tags nor padding, as when a recorder lost power."""
    file.seek(at)
    rest = file.read(4096)
    if len(rest) < 16 or not any(rest) or rest.startswith((b"TAG", b"ID3")):
        return False
    chunk = re.match(rb"\0?[\w ]{4}(.{4})", rest, re.DOTALL)
    return not (chunk and int.from_bytes(chunk[1], "little") <= end - at)


def _find_chunks(file: IO[bytes], end: int) -> tuple[bytes, int, int]:
    """The format chunk, the offset of the samples, and their size in bytes according to the header."""
    fmt_chunk, data, long_size, at = b"", None, None, 12
    while at + 8 <= end and not (fmt_chunk and data):
        file.seek(at)
        name, size = struct.unpack("<4sI", file.read(8))
        if name == b"fmt ":
            fmt_chunk = file.read(min(size, 40))
        elif name == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
        elif name == b"data":
            data = at + 8, long_size or size
            file.seek(at + 8)
            if not size and file.read(4) in (b"LIST", b"id3 ", b"JUNK"):
                raise NoSamples("it has no samples")
        at += 8 + size
        file.seek(min(at, end))
        at += size % 2 and file.read(1) == b"\0"  # some writers leave out the padding
    if data is None:
        raise Unreadable("it is a WAV file without samples, or is cut short")
    return fmt_chunk, *data
