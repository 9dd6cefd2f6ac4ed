"""Joins cells into clusters, nearest first, for as long as nothing sets them apart."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.index.l1 import Spectra, distances, median, paired_distances
from stream_nnpc.index.reservoir import NO_REGIME
from stream_nnpc.regimes.cells import Cells, Indices
from stream_nnpc.regimes.offers import Examples

# 0.1 is a mean difference of 0.9 dB. Real machines wander that much with load and temperature, however
# exactly it can be measured.
LEAST_DIFFERENCE = 0.1
_LEAST_LINKED = 0.017
_OVERLAP = 1.5
_RELUCTANCE = 1.25
_VALLEY = 0.3
_PEAK = 9.0


@dataclass
class _Group:
    members: Indices
    centre: Spectra
    spread: float
    regime: int  # the one that most members had


class Merger:
    def __init__(
        self, examples: Examples, neighbours: Indices, cells: Cells, kept: NDArray[np.bool_], bins: int, fineness: float
    ) -> None:
        self._examples, self._bins, self._fineness, self._q = examples, bins, fineness, neighbours.shape[1]
        count = len(cells.centres)
        self.clusters = np.where(kept, np.arange(count), -1)
        self._groups = {cell: self._group(np.flatnonzero(cells.of == cell)) for cell in np.flatnonzero(kept).tolist()}
        rows, ranks = np.nonzero(neighbours >= 0)
        pairs = cells.of[rows] * count + cells.of[neighbours[rows, ranks]]
        self._links = np.bincount(pairs, minlength=count * count).reshape(count, count)
        self._apart = distances(cells.centres, cells.centres).astype(np.float64)
        self._apart[~kept] = self._apart[:, ~kept] = np.inf
        np.fill_diagonal(self._apart, np.inf)

    def join_alike(self, fewest: int) -> None:
        untried = self._apart.copy()
        while len(self._groups) > fewest and np.isfinite(untried.min()):
            a, b = divmod(int(untried.argmin()), len(untried))
            nearest = self._apart[a, b] <= max(self._apart[a].min(), self._apart[b].min())
            if (nearest or self._groups[a].regime == self._groups[b].regime != NO_REGIME) and self._alike(a, b, nearest):
                self._join(a, b)
                untried[a] = untried[:, a] = self._apart[a]
                untried[b] = untried[:, b] = np.inf
            else:
                untried[a, b] = untried[b, a] = np.inf

    def join_down_to(self, most: int) -> None:
        """Ward's rule, so that a small group goes before two large ones are joined."""
        while len(self._groups) > most:
            sizes = np.ones(len(self._apart))
            sizes[list(self._groups)] = [len(group.members) for group in self._groups.values()]
            cost = self._apart**2 / np.add.outer(1 / sizes, 1 / sizes)
            self._join(*divmod(int(cost.argmin()), len(cost)))

    def _alike(self, a: int, b: int, nearest: bool) -> bool:
        one, other = self._groups[a], self._groups[b]
        known = NO_REGIME not in (one.regime, other.regime)
        strictness = self._fineness * (_RELUCTANCE if known and one.regime != other.regime else 1)
        by_channel = paired_distances(one.centre.reshape(-1, self._bins), other.centre.reshape(-1, self._bins))
        if by_channel[by_channel < 1e29].max(initial=0) * strictness < LEAST_DIFFERENCE and not np.nanmax(abs(one.centre - other.centre)) > _PEAK:
            return True
        links = min(self._links[a, b], self._links[b, a])
        linked = links / (self._q * min(len(one.members), len(other.members)))
        apart = float(distances(one.centre, other.centre)[0, 0])
        if nearest and linked > _LEAST_LINKED * strictness**3 and apart * strictness < _OVERLAP * (one.spread + other.spread):
            return True
        return known and one.regime == other.regime and links > 0 and not self._valley_between(one, other)

    def _valley_between(self, one: _Group, other: _Group) -> bool:
        direction = np.nan_to_num(other.centre - one.centre)[0]
        members = self._examples.spectra[np.concatenate([one.members, other.members])]
        along = np.nan_to_num(members - one.centre) @ direction / (direction @ direction)
        counts = np.histogram(along, bins=5, range=(-0.125, 1.125))[0]
        return bool(counts[1:-1].min() < _VALLEY * self._fineness * min(counts[0], counts[-1]) or not counts.min())

    def _join(self, a: int, b: int) -> None:
        one, other = self._groups[a], self._groups.pop(b)
        self._groups[a] = self._group(np.concatenate([one.members, other.members]))
        self.clusters[self.clusters == b] = a
        share = len(one.members) / len(self._groups[a].members)
        self._apart[a] = self._apart[:, a] = share * self._apart[a] + (1 - share) * self._apart[b]
        self._apart[b] = self._apart[:, b] = self._apart[a, a] = np.inf
        self._links[a] += self._links[b]
        self._links[:, a] += self._links[:, b]

    def _group(self, members: Indices) -> _Group:
        spectra = self._examples.spectra[members[:: 1 + len(members) // 512]]
        centre = median(spectra)[None]
        regimes, counts = np.unique(self._examples.regimes[members], return_counts=True)
        return _Group(members, centre, float(np.median(distances(centre, spectra))), int(regimes[counts.argmax()]))
