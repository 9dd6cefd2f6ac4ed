"""A stream on disk, which can be read again and again, a piece at a time."""

import tempfile
from array import array
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from stream_nnpc_connectors.blocks import Block


class Recording(Protocol):
    name: str
    length: int
    width: int
    rate: float | None

    def pieces(self, size: int) -> Iterator[Block]:
        """The stream from its start, in blocks of at most `size` samples. No file is held open in between."""


class Spool:
    """One temporary file for the samples of every recording that had to be parsed.

    Parsing once, ahead of use, lets streams advance together in constant memory however a file
    orders them, keeps one file open however many there are, and lets standard input be read twice.
    """

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="stream-nnpc-")  # noqa: SIM115
        self._size = 0

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def write(self, data: bytes) -> int:
        """Returns where the data went."""
        start = self._file.seek(self._size)
        self._size += self._file.write(data)
        return start

    def read(self, start: int, size: int) -> bytes:
        self._file.seek(start)
        return self._file.read(size)


class Spooled:
    """A recording in a spool."""

    _FIELDS = 5  # a block's place, length, time, rate and skipped

    def __init__(self, spool: Spool, first: Block) -> None:
        self.name, self.channels = first.stream, first.channels
        self.length, self.width = 0, int(first.samples.shape[1])
        self.rate: float | None = None
        self._spool, self._dtype = spool, first.samples.dtype
        self._index = array("d")

    def append(self, block: Block) -> None:
        place = self._spool.write(block.samples.astype(self._dtype, copy=False).tobytes())
        optional = (np.nan if each is None else each for each in (block.time, block.rate, block.skipped))
        self._index.extend((place, len(block.samples), *optional))
        self.length += len(block.samples)
        self.rate = block.rate or self.rate

    def pieces(self, size: int) -> Iterator[Block]:
        row = self.width * self._dtype.itemsize
        for at in range(0, len(self._index), self._FIELDS):
            place, length = int(self._index[at]), int(self._index[at + 1])
            time, rate, skipped = (None if each != each else each for each in self._index[at + 2 : at + self._FIELDS])
            for start in range(0, length, size):
                data = self._spool.read(place + start * row, min(size, length - start) * row)
                samples = np.frombuffer(data, self._dtype).reshape(-1, self.width)
                lost = None if start or skipped is None else int(skipped)
                yield Block(self.name, samples, self.channels, later(time, start, rate), rate, lost)


def later(time: float | None, samples: int, rate: float | None) -> float | None:
    """The time so many samples on, if it can be known."""
    if time is None or not samples:
        return time
    return time + samples / rate if rate else None
