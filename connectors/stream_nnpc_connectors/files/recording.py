"""A stream on disk, which can be read again and again, a piece at a time."""

import itertools
import tempfile
from array import array
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from stream_nnpc_connectors.blocks import Block, later
from stream_nnpc_connectors.errors import Unreadable


class Recording(Protocol):
    name: str
    channels: tuple[str, ...] | None
    length: int  # samples
    longest: int  # the most samples without a break
    width: int  # channels
    rate: float | None  # Hz

    def pieces(self, size: int) -> Iterator[Block]:
        """The stream from its start, in blocks of at most `size` samples. No file is held open in between."""


class Spool:
    """One temporary file for the samples of every recording that had to be parsed.

    Parsing once, ahead of use, lets streams advance together in constant memory however a file
    orders them, keeps one file open however many there are, and lets standard input be read twice.
    """

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(1 << 20, prefix="stream-nnpc-")  # noqa: SIM115
        self._size = 0

    def __del__(self) -> None:
        self._file.close()

    def write(self, data: bytes) -> int:
        """Appends the data, and returns its offset in bytes."""
        start = self._file.seek(self._size)
        try:
            self._size += self._file.write(data)
        except OSError as error:
            where = f"a temporary file in {tempfile.gettempdir()}"
            raise Unreadable(f"cannot write {where}: {error.strerror}; set TMPDIR to a folder with room") from None
        return start

    def read(self, start: int, size: int) -> bytes:
        self._file.seek(start)
        return self._file.read(size)


class Spooled:
    """A recording in a spool. Its index has an entry for each stretch of consecutive samples."""

    _FIELDS = 5  # numbers per index entry: offset, length, time, rate and skipped, with NaN for None

    def __init__(self, spool: Spool, first: Block) -> None:
        self.name, self.channels, self.rate = first.stream, first.channels, first.rate
        self.length, self.width = 0, int(first.samples.shape[1])
        self.longest = self._since_break = 0
        self._spool, self._dtype = spool, first.samples.dtype
        self._sample_bytes = self.width * self._dtype.itemsize
        self._index = array("d")

    def append(self, block: Block) -> None:
        count = len(block.samples)
        offset = self._spool.write(block.samples.astype(self._dtype, copy=False).tobytes())
        if self._index and block.skipped is None and self._continues_last_stretch(offset, block):
            self._index[1 - self._FIELDS] += count
        else:
            optional = (np.nan if each is None else each for each in (block.time, block.rate, block.skipped))
            self._index.extend((offset, count, *optional))
        self.length += count
        self._since_break = count + (self._since_break if block.skipped is None else 0)
        self.longest = max(self.longest, self._since_break)

    def pieces(self, size: int) -> Iterator[Block]:
        for at in range(0, len(self._index), self._FIELDS):
            offset, length, time, rate, skipped = self._stretch(at)
            for start in range(0, length, size):
                count = min(size, length - start)
                data = self._spool.read(offset + start * self._sample_bytes, count * self._sample_bytes)
                samples = np.frombuffer(data, self._dtype).reshape(-1, self.width)
                lost = None if start or skipped is None else int(skipped)
                yield Block(self.name, samples, self.channels, later(time, start, rate), rate, lost)

    def _stretch(self, at: int) -> tuple[int, int, float | None, float | None, float | None]:
        offset, length, *optional = self._index[at : at + self._FIELDS]
        time, rate, skipped = (None if each != each else each for each in optional)
        return int(offset), int(length), time, rate, skipped

    def _continues_last_stretch(self, offset: int, block: Block) -> bool:
        start, length, time, rate, _ = self._stretch(len(self._index) - self._FIELDS)
        return offset == start + length * self._sample_bytes and starts_on_time(block, later(time, length, rate))


def spooled(spool: Spool, blocks: Iterator[Block]) -> Spooled:
    """Writes the blocks, of which there must be at least one, to the spool as one recording."""
    recording = Spooled(spool, first := next(blocks))
    for block in itertools.chain([first], blocks):
        recording.append(block)
    return recording


def starts_on_time(block: Block, due: float | None) -> bool:
    """Whether a block starts at the time that the samples before it imply."""
    if block.time is None or due is None:
        return block.time is None
    return abs(block.time - due) * (block.rate or 0) < 0.01
