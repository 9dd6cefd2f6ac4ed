"""Uncompressed binary samples, as in WAV and .npy files, which are read in place as they are needed."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Unreadable, shown
from stream_nnpc_connectors.input_options import listed
from stream_nnpc_connectors.interpret.names import find_column


@dataclass
class RawArray:
    path: Path
    offset: int  # in bytes
    dtype: np.dtype[Any]  # "V3" stands for a 24-bit integer
    length: int
    stored: int  # channels in the file
    chosen: list[int]  # the channels to read
    rate: float | None
    by_channel: bool = False  # The file holds one channel after another, not interleaved.
    zero: float = 0.0  # A sample is (stored value - zero) * scale.
    scale: float = 1.0
    name: str = ""
    channels: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        self.width, self.longest = len(self.chosen), self.length
        self._takes_all = self.chosen == list(range(self.stored))

    def pieces(self, size: int) -> Iterator[Block]:
        # Opened for each piece, as there may be more files than a process may hold open. A memory map
        # would count against that limit too, and its pages would count as memory used.
        for start in range(0, self.length, size):
            count = min(size, self.length - start)
            if self.by_channel:
                samples = np.column_stack([self._read(at * self.length + start, count) for at in self.chosen])
            else:
                samples = self._read(start * self.stored, count * self.stored).reshape(count, self.stored)
                samples = samples if self._takes_all else np.ascontiguousarray(samples[:, self.chosen])
            yield Block(self.name, samples, self.channels, None, self.rate)

    def _read(self, start: int, count: int) -> np.ndarray:
        values = np.empty(count, self.dtype)
        with open(self.path, "rb") as file:
            file.seek(self.offset + start * self.dtype.itemsize)
            if file.readinto(values.view(np.uint8).data) != values.nbytes:
                raise Unreadable(f"{self.path} became shorter while it was being read")
        if self.dtype.kind == "V":
            wide = np.zeros((count, 4), np.uint8)
            wide[:, 1:] = values.view(np.uint8).reshape(count, 3)
            values = wide.view("<i4")[:, 0] >> 8
        narrow = self.dtype.itemsize <= (4 if self.dtype.kind == "f" else 3)
        values = values.astype(np.float32 if narrow else np.float64, copy=False)
        return values if self.scale == 1 else (values - self.zero) * self.scale


def chosen_channels(columns: str | None, count: int) -> list[int]:
    """The indices that --columns picks among `count` unnamed channels, or all of them."""
    chosen = []
    for each in listed(columns):
        if (at := find_column([""] * count, each)) is None:
            raise Unreadable(f"--columns asks for {shown(each)}, but its channels are 1 to {count}")
        chosen.append(at)
    return list(dict.fromkeys(chosen)) or list(range(count))
