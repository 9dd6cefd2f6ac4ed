"""The bounded sample of segments that regimes are learned from."""

from collections import Counter, deque

import numpy as np

from stream_nnpc.arrays import Ints, Mask, Spectra
from stream_nnpc.index.graph import NeighbourGraph

NO_REGIME = -1


class Reservoir:
    """When full, evicts the oldest segment of the most crowded stream in the most crowded regime.

    So a rare regime is never pushed out by a common one, nor a quiet stream by a chatty one.
    """

    def __init__(self, capacity: int, width: int, q: int, segment_length: int) -> None:
        self.graph = NeighbourGraph(capacity, width, q, segment_length)
        self.earlier = np.zeros((capacity, width), dtype=np.float32)  # the same stream, a segment before
        self.regimes = np.full(capacity, NO_REGIME, dtype=np.int64)
        self.times = np.full(capacity, np.nan)
        self.serials = np.zeros(capacity, dtype=np.int64)  # the order of arrival
        self.admitted = 0
        self._free = list(reversed(range(capacity)))
        self._queues: dict[int, dict[int, deque[int]]] = {}  # regime, stream: slots, oldest first
        self._sizes: Counter[int] = Counter()

    def __len__(self) -> int:
        return len(self.regimes) - len(self._free)

    def add(self, spectrum: Spectra, earlier: Spectra, stream: int, start: int, time: float, regime: int) -> None:
        if not self._free:
            self._evict()
        slot = self._free.pop()
        self.graph.insert(slot, spectrum, stream, start)
        self.earlier[slot], self.times[slot], self.regimes[slot] = earlier, time, regime
        self.serials[slot] = self.admitted
        self.admitted += 1
        self._enqueue(slot, stream, regime)

    def reassign(self, regimes: Ints, discard: Mask) -> None:
        """Give every slot a new regime, and empty the slots marked in `discard`."""
        for slot in np.flatnonzero(discard & self.graph.used).tolist():
            self._release(slot)
        self.regimes = regimes
        self._queues, self._sizes = {}, Counter()
        slots = np.flatnonzero(self.graph.used)
        slots = slots[np.argsort(self.serials[slots])]
        for entry in zip(slots.tolist(), self.graph.streams[slots].tolist(), regimes[slots].tolist(), strict=True):
            self._enqueue(*entry)

    def _enqueue(self, slot: int, stream: int, regime: int) -> None:
        self._queues.setdefault(regime, {}).setdefault(stream, deque()).append(slot)
        self._sizes[regime] += 1

    def _evict(self) -> None:
        regime = max(self._sizes, key=self._sizes.__getitem__)
        queues = self._queues[regime]
        queue = max(queues.values(), key=len)
        slot = queue.popleft()
        if not queue:
            del queues[int(self.graph.streams[slot])]
        self._sizes[regime] -= 1
        self._release(slot)

    def _release(self, slot: int) -> None:
        self.graph.remove(slot)
        self._free.append(slot)
