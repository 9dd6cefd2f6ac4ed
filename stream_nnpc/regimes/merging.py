"""Joins cells into clusters, nearest first, for as long as nothing sets them apart."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.index.l1 import INCOMPARABLE, Spectra, distances, median, paired_distances
from stream_nnpc.index.reservoir import NO_REGIME
from stream_nnpc.regimes.cells import Cells, Indices
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.regimes.ties import Ties

# A mean difference of 0.9 dB. Machines wander that much with load and temperature, however exactly it is measured.
LEAST_DIFFERENCE = 0.1
_LEAST_PEAK = 1.4  # 6 dB at one frequency is a difference, however little it adds to the mean
_RELUCTANCE = 1.05  # to join two regimes, so that a pair on the border does not part and join by turns
_LEAST_LINKED = 0.01  # few, as they must cross both ways
_LEAST_FLIPS = 0.2  # a stay of five segments is no stay
_RESTLESS = 3  # entries for each stay: streams only hop through, as through the steps of a coarse converter
_ENOUGH_STAYS = 16  # more than a few glitches give; what recurs so often is a regime, however brief
_CHAIN = 1.5  # times its noise: a group that is spread so far has drifted
_OVERLAP = 1.4  # centres this many summed spreads apart still have touching clouds
_VALLEY = 0.3  # of the density at the thinner end; a chance dip is not so deep
_ENOUGH_FOR_A_CENTRE = 512


class _Group(NamedTuple):
    members: Indices
    centre: Spectra  # one row
    spread: float
    regime: int  # the one that most members had


class Merger:
    """`clusters` holds each cell's cluster, or -1 for a cell that is not `kept`."""

    def __init__(
        self, examples: Examples, neighbours: Indices, cells: Cells, kept: NDArray[np.bool_], bins: int, fineness: float
    ) -> None:
        self._examples, self._bins, self._fineness = examples, bins, fineness
        self._steps = examples.steps()
        self.clusters = np.where(kept, np.arange(len(kept)), -1)
        self._cells = {cell: self._group(np.flatnonzero(cells.of == cell)) for cell in np.flatnonzero(kept).tolist()}
        self._groups = dict(self._cells)
        self._ties = Ties(examples, neighbours, cells, kept)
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

    def drop_fleeting(self, fewest: int, segment_length: int) -> None:
        """Newcomers that no stream has stayed in yet: a few glitches, or the start of what may last."""
        for cell, group in list(self._groups.items()):
            if group.regime == NO_REGIME and len(self._groups) > fewest and not self._lasts(cell, segment_length):
                del self._groups[cell]
                self.clusters[self.clusters == cell] = -1
                self._apart[cell] = self._apart[:, cell] = np.inf

    def join_down_to(self, most: int) -> None:
        """Ward's rule, so that a small group goes before two large ones are joined.

        Groups that streams flip between count as nearer: the calm and the bursts of one fault, say.
        """
        while len(self._groups) > most:
            sizes = np.ones(len(self._apart))
            sizes[list(self._groups)] = [len(group.members) for group in self._groups.values()]
            cost = (self._apart / (1 + self._ties.flips / _LEAST_FLIPS)) ** 2 / np.add.outer(1 / sizes, 1 / sizes)
            self._join(*divmod(int(cost.argmin()), len(cost)))

    def _alike(self, a: int, b: int) -> bool:
        one, other = self._groups[a], self._groups[b]
        nearest = self._apart[a, b] <= max(self._apart[a].min(), self._apart[b].min())
        one_regime = one.regime == other.regime != NO_REGIME
        if (nearest or one_regime) and self._too_close(one, other):
            return True
        if nearest and self._one_cloud(a, b):
            return True
        # A regime that has drifted is a long chain, thin at any cut. It is split only at a gap.
        return one_regime and bool(self._ties.linked[a, b]) and not self._valley_between(*self._seam(a, b))

    def _lasts(self, cell: int, segment_length: int) -> bool:
        """Whether one visit has outlasted what a glitch of a segment's length can touch, or there have been many."""
        members = self._groups[cell].members
        before = self._ties.came_from[members]
        stays = members[self.clusters[before] == cell]
        if len(stays) > _ENOUGH_STAYS or (before < 0).any():  # a stream that began there has shown nothing else
            return True
        streams, starts = self._examples.streams[stays], self._examples.starts[stays]
        later = (starts[:, None] - starts) // segment_length
        return bool(((streams[:, None] == streams) & (later == 1)).any())

    def _too_close(self, one: _Group, other: _Group) -> bool:
        """In every channel, so that many calm channels cannot hide the one that changed."""
        two_regimes = NO_REGIME != one.regime != other.regime != NO_REGIME
        strictness = self._fineness * (_RELUCTANCE if two_regimes else 1)
        by_channel = paired_distances(one.centre.reshape(-1, self._bins), other.centre.reshape(-1, self._bins))
        by_channel = by_channel[by_channel < INCOMPARABLE]
        if not len(by_channel) or by_channel.max() * strictness >= LEAST_DIFFERENCE:
            return False
        return bool(np.nanmax(np.abs(one.centre - other.centre)) * strictness < _LEAST_PEAK)

    def _one_cloud(self, a: int, b: int) -> bool:
        one, other, ties = self._groups[a], self._groups[b], self._ties
        needed = float(distances(one.centre, other.centre)[0, 0]) * self._fineness / _OVERLAP
        if ties.linked[a, b] > _LEAST_LINKED * self._fineness**3 and one.spread + other.spread > needed:
            return True
        restless = all(entries > _RESTLESS * stays for stays, entries in map(ties.stays_and_entries, (a, b)))
        if ties.flips[a, b] <= _LEAST_FLIPS * self._fineness and not restless:
            return False
        return self._noise(one) + self._noise(other) > needed

    def _noise(self, group: _Group) -> float:
        """The spread that the steps from segment to segment account for; NaN if there are none."""
        steps = self._steps[group.members]
        steps = steps[steps == steps]
        return float(np.median(steps) / np.sqrt(2)) if len(steps) else np.nan

    def _seam(self, a: int, b: int) -> tuple[_Group, _Group]:
        """Where to look for a valley. A chain may bend, so that is between the two cells that are most linked."""
        ends = self._groups[a], self._groups[b]
        if not any(each.spread > _CHAIN * self._noise(each) for each in ends):
            return ends
        one, other = self._ties.seam(self.clusters == a, self.clusters == b)
        return self._cells[one], self._cells[other]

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
        self._ties.join(a, b)

    def _group(self, members: Indices) -> _Group:
        spectra = self._examples.spectra[members[:: 1 + len(members) // _ENOUGH_FOR_A_CENTRE]]
        centre = median(spectra)[None]
        regimes, counts = np.unique(self._examples.regimes[members], return_counts=True)
        return _Group(members, centre, float(np.median(distances(centre, spectra))), int(regimes[counts.argmax()]))
