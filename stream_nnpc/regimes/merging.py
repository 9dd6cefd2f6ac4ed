"""Joins cells into clusters, nearest first, for as long as nothing sets them apart."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.index.l1 import INCOMPARABLE, Spectra, distances, median, paired_distances
from stream_nnpc.index.reservoir import NO_REGIME
from stream_nnpc.regimes.cells import Cells, Floats, Indices
from stream_nnpc.regimes.offers import Examples

# A mean difference of 0.9 dB. Machines wander that much with load and temperature, however exactly it is measured.
LEAST_DIFFERENCE = 0.1
_LEAST_PEAK = 1.4  # 6 dB at one frequency is a difference, however little it adds to the mean
_RELUCTANCE = 1.05  # to join two regimes, so that a pair on the border does not part and join by turns
# The share of the smaller group's links that must cross, each way. Few, as stray segments link one way only.
_LEAST_LINKED = 0.01
_LEAST_FLIPS = 0.2  # likewise, of its segments that follow one of the other group: a stay of five segments is no stay
_OVERLAP = 1.4  # centres this many summed spreads apart still have touching clouds
_VALLEY = 0.3  # of the density at the thinner end; a chance dip is not so deep
# A regime with fewer segments than links is forced to link to others, so a small reservoir uses fewer links.
_SEGMENTS_A_LINK, _FEWEST_LINKS = 40, 3
_ENOUGH_FOR_A_CENTRE = 512


class _Group(NamedTuple):
    members: Indices
    centre: Spectra  # one row
    spread: float
    regime: int  # the one that most members had


def _two_way_shares(ties: NDArray[np.int64]) -> Floats:
    """For each pair of groups, the ties that cross in the rarer direction, as a share of the smaller group's."""
    totals = np.maximum(ties.sum(axis=2), 1)
    shares: Floats = np.minimum(ties, ties.swapaxes(1, 2)) / np.minimum(totals[:, :, None], totals[:, None, :])
    return shares


class Merger:
    """`clusters` holds each cell's cluster, or -1 for a cell that is not `kept`."""

    def __init__(
        self, examples: Examples, neighbours: Indices, cells: Cells, kept: NDArray[np.bool_], bins: int, fineness: float
    ) -> None:
        self._examples, self._bins, self._fineness = examples, bins, fineness
        self._steps = examples.steps()
        count = len(cells.centres)
        self.clusters = np.where(kept, np.arange(count), -1)
        self._groups = {cell: self._group(np.flatnonzero(cells.of == cell)) for cell in np.flatnonzero(kept).tolist()}
        neighbours = neighbours[:, : max(_FEWEST_LINKS, len(neighbours) // _SEGMENTS_A_LINK)]
        rows, ranks = np.nonzero(neighbours >= 0)
        followers = np.flatnonzero(self._steps == self._steps)
        came_from = np.flatnonzero(kept)[distances(examples.earlier[followers], cells.centres[kept]).argmin(axis=1)]
        self._ties = np.zeros((2, count, count), dtype=np.int64)  # from cell to cell: links, then flips
        np.add.at(self._ties[0], (cells.of[rows], cells.of[neighbours[rows, ranks]]), 1)
        np.add.at(self._ties[1], (cells.of[followers], came_from), 1)
        self._shares = _two_way_shares(self._ties)
        self._apart = distances(cells.centres, cells.centres).astype(np.float64)
        self._apart[~kept] = self._apart[:, ~kept] = np.inf
        np.fill_diagonal(self._apart, np.inf)

    def join_alike(self, fewest: int) -> None:
        untried = self._apart.copy()
        while len(self._groups) > fewest and np.isfinite(untried.min()):
            a, b = divmod(int(untried.argmin()), len(untried))
            if self._alike(a, b):
                self._join(a, b)
                untried[a] = untried[:, a] = self._apart[a]
                untried[b] = untried[:, b] = np.inf
            else:
                untried[a, b] = untried[b, a] = np.inf

    def join_down_to(self, most: int) -> None:
        """Ward's rule, so that a small group goes before two large ones are joined.

        Groups that streams flip between count as nearer: the calm and the bursts of one fault, say.
        """
        while len(self._groups) > most:
            sizes = np.ones(len(self._apart))
            sizes[list(self._groups)] = [len(group.members) for group in self._groups.values()]
            _, flips = self._shares
            cost = (self._apart / (1 + flips / _LEAST_FLIPS)) ** 2 / np.add.outer(1 / sizes, 1 / sizes)
            self._join(*divmod(int(cost.argmin()), len(cost)))

    def _alike(self, a: int, b: int) -> bool:
        one, other = self._groups[a], self._groups[b]
        linked, flips = self._shares[:, a, b]
        nearest = self._apart[a, b] <= max(self._apart[a].min(), self._apart[b].min())
        one_regime = one.regime == other.regime != NO_REGIME
        if (nearest or one_regime) and self._too_close(one, other):
            return True
        if nearest and self._one_cloud(one, other, linked, flips):
            return True
        # A regime that has drifted is a long chain, thin at any cut. It is split only at a gap.
        return one_regime and bool(linked) and not self._valley_between(one, other)

    def _too_close(self, one: _Group, other: _Group) -> bool:
        """In every channel, so that many calm channels cannot hide the one that changed."""
        two_regimes = NO_REGIME != one.regime != other.regime != NO_REGIME
        strictness = self._fineness * (_RELUCTANCE if two_regimes else 1)
        by_channel = paired_distances(one.centre.reshape(-1, self._bins), other.centre.reshape(-1, self._bins))
        by_channel = by_channel[by_channel < INCOMPARABLE]
        if not len(by_channel) or by_channel.max() * strictness >= LEAST_DIFFERENCE:
            return False
        return bool(np.nanmax(np.abs(one.centre - other.centre)) * strictness < _LEAST_PEAK)

    def _one_cloud(self, one: _Group, other: _Group, linked: float, flips: float) -> bool:
        needed = float(distances(one.centre, other.centre)[0, 0]) * self._fineness / _OVERLAP
        if linked > _LEAST_LINKED * self._fineness**3 and one.spread + other.spread > needed:
            return True
        if flips <= _LEAST_FLIPS * self._fineness:
            return False
        return bool(sum(np.nanmedian(self._steps[each.members]) for each in (one, other)) / np.sqrt(2) > needed)

    def _valley_between(self, one: _Group, other: _Group) -> bool:
        """Whether the segments thin out along the line from one centre to the other."""
        direction = np.nan_to_num(other.centre - one.centre)[0]
        members = self._examples.spectra[np.concatenate([one.members, other.members])]
        along = np.nan_to_num(members - one.centre) @ direction / max(direction @ direction, 1e-20)
        counts = np.histogram(along, bins=5, range=(-0.125, 1.125))[0]
        return bool(counts[1:-1].min() <= _VALLEY * self._fineness * min(counts[0], counts[-1]))

    def _join(self, a: int, b: int) -> None:
        one, other = self._groups[a], self._groups.pop(b)
        self._groups[a] = self._group(np.concatenate([one.members, other.members]))
        self.clusters[self.clusters == b] = a
        share = len(one.members) / len(self._groups[a].members)
        self._apart[a] = self._apart[:, a] = share * self._apart[a] + (1 - share) * self._apart[b]
        self._apart[b] = self._apart[:, b] = self._apart[a, a] = np.inf
        self._ties[:, a] += self._ties[:, b]
        self._ties[:, :, a] += self._ties[:, :, b]
        self._ties[:, b] = self._ties[:, :, b] = 0
        self._shares = _two_way_shares(self._ties)

    def _group(self, members: Indices) -> _Group:
        spectra = self._examples.spectra[members[:: 1 + len(members) // _ENOUGH_FOR_A_CENTRE]]
        centre = median(spectra)[None]
        regimes, counts = np.unique(self._examples.regimes[members], return_counts=True)
        return _Group(members, centre, float(np.median(distances(centre, spectra))), int(regimes[counts.argmax()]))
