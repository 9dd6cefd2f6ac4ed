"""The segments that labellers pass on to the learner."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import msgspec
import numpy as np

from stream_nnpc.arrays import Floats, Indices, Ints, Mask, Spectra
from stream_nnpc.index.l1 import INCOMPARABLE, paired_distances
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.serialization import pack, seal, unpack, unseal

_MAGIC, _FORMAT = b"NNPO", 1


class Examples(msgspec.Struct, frozen=True, eq=False):
    """Segments to learn from, one a row."""

    spectra: Spectra
    earlier: Spectra  # the same stream's spectrum a segment before; NaN if there is none
    streams: Ints  # a hash of the name
    starts: Ints
    times: Floats  # NaN if unknown
    regimes: Ints  # as labelled, or NO_REGIME

    def __getitem__(self, rows: slice | Indices | Mask) -> Self:
        return type(self)(*(column[rows] for column in msgspec.structs.astuple(self)))

    def __len__(self) -> int:
        return len(self.starts)

    def intervals(self, segment_length: int) -> Ints:
        """A key for each segment's stream and the interval of one segment length that it starts in.

        The number of distinct keys is about the number of segments that share no samples.
        """
        return self.streams + self.starts // segment_length

    def steps(self, weights: Spectra | None = None) -> Floats:
        """How far each segment is from the one before it; NaN if there is none."""
        scale = np.float32(1) if weights is None else weights
        steps = paired_distances(self.spectra * scale, self.earlier * scale)
        return np.where(steps < INCOMPARABLE, steps, np.nan)


class RegimeSequence(NamedTuple):
    """The regimes of some of one stream's segments, by rising start."""

    starts: Ints
    regimes: Ints

    def regime_near(self, start: int) -> int:
        return int(self.regimes[np.abs(self.starts - start).argmin()])


class Offers(msgspec.Struct, frozen=True, eq=False):
    """A thinned sample of labelled segments."""

    layout: Layout
    examples: Examples
    weights: Ints  # how many labelled segments each stands for
    surprise: Floats  # the least distance to a prototype, over its reach. Above 1 is novel; NaN with no model.
    names: dict[int, str] = {}  # of the examples' streams

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def segments(self) -> int:
        return int(self.weights.sum())

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The parts that have the last one's channels, as one."""
        layout = parts[-1].layout
        parts = [part for part in parts if (part.layout.channels, part.layout.names) == (layout.channels, layout.names)]
        columns = zip(*(msgspec.structs.astuple(part.examples) for part in parts), strict=True)
        return cls(
            layout,
            Examples(*map(np.concatenate, columns)),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.surprise for part in parts]),
            {stream: name for part in parts for stream, name in part.names.items()},
        )

    def split(self, most_bytes: int) -> list[Self]:
        """Parts that each encode to about `most_bytes` at most, but hold at least one segment."""
        row = 8 * self.examples.spectra.shape[1] + 48 + max((len(pack(each)) for each in self.names.items()), default=0)
        count = max(1, (most_bytes - len(pack(self.layout)) - 512) // row)
        return [self._part(slice(first, first + count)) for first in range(0, len(self), count)]

    def _part(self, rows: slice) -> Self:
        examples = self.examples[rows]
        names = {stream: self.names[stream] for stream in examples.streams.tolist() if stream in self.names}
        return type(self)(self.layout, examples, self.weights[rows], self.surprise[rows], names)

    def to_bytes(self) -> bytes:
        return seal(_MAGIC, _FORMAT, pack(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return unpack(unseal(_MAGIC, _FORMAT, data)[1], cls)
