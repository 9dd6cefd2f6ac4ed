"""A q-nearest-neighbour graph that stays exact as spectra come and go."""

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.arrays import Floats, Indices, Ints, Mask, Spectra
from stream_nnpc.index.l1 import distances
from stream_nnpc.spectra.compiling import kernel, subroutine

Slots = NDArray[np.int32]


@subroutine
def _place(slots: Slots, reach: Spectra, count: int, slot: int, distance: float) -> int:
    """Put a slot in a sorted list, whose last entry drops out if it is full. Returns the new count."""
    at = min(count, len(slots) - 1)
    while at > 0 and reach[at - 1] > distance:
        slots[at], reach[at] = slots[at - 1], reach[at - 1]
        at -= 1
    slots[at], reach[at] = slot, distance
    return min(count + 1, len(slots))


@kernel
def _list(slot: int, row: Spectra, lists: Slots, reach: Spectra, counts: Slots, horizon: Spectra) -> None:
    """Make a slot's list from its distance to every slot."""
    count, bound = 0, np.inf
    for other in range(len(row)):
        if row[other] < bound:
            count = _place(lists[slot], reach[slot], count, other, row[other])
            if count == lists.shape[1]:
                bound = reach[slot, count - 1]
    counts[slot], horizon[slot] = count, bound


@kernel
def _announce(slot: int, row: Spectra, lists: Slots, reach: Spectra, counts: Slots, horizon: Spectra) -> None:
    for other in range(len(row)):
        if row[other] < horizon[other]:
            counts[other] = _place(lists[other], reach[other], counts[other], slot, row[other])
            if counts[other] == lists.shape[1]:
                horizon[other] = reach[other, counts[other] - 1]


@kernel
def _withdraw(slot: int, lists: Slots, reach: Spectra, counts: Slots, horizon: Spectra, q: int, short: Slots) -> int:
    """Take a slot off every list. Writes the lists that now need a new search to `short`, and counts them."""
    found = 0
    for other in range(len(lists)):
        hits = 0
        for at in range(lists.shape[1]):
            hits += lists[other, at] == slot
        if not hits:
            continue
        kept = 0
        for at in range(counts[other]):
            if lists[other, at] != slot:
                lists[other, kept], reach[other, kept] = lists[other, at], reach[other, at]
                kept += 1
        lists[other, kept], counts[other] = -1, kept
        if kept < q and horizon[other] < np.inf:
            short[found] = other
            found += 1
    return found


class NeighbourGraph:
    """Spectra in numbered slots, each linked to its q nearest among those it shares no samples with.

    A slot lists every neighbour nearer than its horizon, up to 2q of them. The spares let most
    removals pass without a new search. Distances are between the spectra times `weights`.
    """

    def __init__(self, capacity: int, width: int, q: int, segment_length: int) -> None:
        self._q, self._segment_length = q, segment_length
        self.spectra = np.zeros((capacity, width), dtype=np.float32)
        self.weights = np.ones(width, dtype=np.float32)
        self._weighted = np.zeros_like(self.spectra)
        self.streams = np.zeros(capacity, dtype=np.int64)
        self.starts = np.zeros(capacity, dtype=np.int64)
        self.used = np.zeros(capacity, dtype=np.bool_)
        self._top = 0  # no slot from here on has been used
        self._lists = np.full((capacity, 2 * q), -1, dtype=np.int32)
        self._reach = np.zeros((capacity, 2 * q), dtype=np.float32)
        self._counts = np.zeros(capacity, dtype=np.int32)
        self._horizon = np.zeros(capacity, dtype=np.float32)

    def insert(self, slot: int, spectrum: Spectra, stream: int, start: int) -> None:
        self.spectra[slot], self.streams[slot], self.starts[slot], self.used[slot] = spectrum, stream, start, True
        self._weighted[slot], self._top = spectrum * self.weights, max(self._top, slot + 1)
        _announce(slot, self._search(slot), self._lists, self._reach, self._counts, self._horizon)

    def remove(self, slot: int) -> None:
        self.used[slot], self._lists[slot], self._counts[slot] = False, -1, 0
        short = np.empty(self._top, dtype=np.int32)
        found = _withdraw(slot, self._lists[: self._top], self._reach, self._counts, self._horizon, self._q, short)
        for other in short[:found].tolist():
            self._search(other)

    def reweight(self, weights: Spectra) -> None:
        """Change the distance, and find every slot's neighbours anew."""
        self.weights, self._weighted = weights, self.spectra * weights
        self._lists[:] = -1
        for slot in np.flatnonzero(self.used).tolist():
            self._search(slot)

    def links(self) -> tuple[Indices, Indices, Floats]:
        """The slots in use; each one's neighbours, nearest first, as places among those (-1: none); their distances."""
        slots = np.flatnonzero(self.used)
        lists = self._lists[slots, : self._q]
        neighbours = np.where(lists >= 0, (np.cumsum(self.used) - 1)[lists], -1)
        return slots, neighbours, np.where(lists >= 0, self._reach[slots, : self._q].astype(np.float64), np.inf)

    def _search(self, slot: int) -> Spectra:
        row: Spectra = distances(self._weighted[slot : slot + 1], self._weighted[: self._top])[0]
        _exclude(slot, row, self.used, self.streams, self.starts, self._segment_length)
        _list(slot, row, self._lists, self._reach, self._counts, self._horizon)
        return row


@kernel
def _exclude(slot: int, row: Spectra, used: Mask, streams: Ints, starts: Ints, length: int) -> None:
    for other in range(len(row)):
        overlapping = (streams[other] == streams[slot]) & (abs(starts[other] - starts[slot]) < length)
        row[other] = np.inf if overlapping | (not used[other]) else row[other]
