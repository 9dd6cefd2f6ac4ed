"""Joins micro-clusters into clusters, nearest first, for as long as they are not distinct."""

from collections.abc import Collection

import numpy as np

from stream_nnpc.arrays import Floats, Mask
from stream_nnpc.index.l1 import distances
from stream_nnpc.index.reservoir import NO_REGIME
from stream_nnpc.regimes.micro_clusters import MicroClusters
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.regimes.separation import Separation, Separations

# Two groups are distinct if their score (see `distinct`) is above this, and they pass the tests below.
MIN_SCORE = 0.2
MIN_DIFFERENCE = 0.029  # 0.25 dB on average. A machine wanders that much, however exactly it is measured.
MIN_STAY = 0.35  # Streams stay in a regime. They hop in and out of a part of one, such as its loudest segments.
MIN_JUMP = 0.7  # A regime that has drifted is a long chain. It is split only at a gap, or where streams jump.
HYSTERESIS = 1.2  # Two regimes are judged at this much finer a granularity, or they would merge and split by turns.
MIN_SHARE = 0.02  # A rarer group counts as this common, or a rare fault could never be distinct.
MIN_CROSSING = 0.002  # Added to the share of links that cross, which says little once it is below this.
MIN_SWITCH_RATE = 0.2  # Two clusters count as half as far apart if streams switch between them this often.


def distinct(apart: Separation, segments: int, granularity: float, *, one_regime: bool) -> bool:
    """Whether two groups are regimes of their own. No single measure tells that on every kind of signal.

    The more segments there are, the more of a machine's wander shows as small gaps, so the more it takes.
    """
    if apart.difference * granularity**2 < MIN_DIFFERENCE or apart.stay < MIN_STAY:
        return False
    if one_regime and apart.crossing > 0 and not apart.jump > MIN_JUMP:
        return False
    score = apart.difference * apart.contrast * max(apart.share, MIN_SHARE) / (apart.crossing + MIN_CROSSING)
    return bool(score * granularity**3 > MIN_SCORE * np.sqrt(segments))


class Merger:
    """`clusters` holds each micro-cluster's cluster, or -1 for one that is not `kept`.

    Each of the `fixed` regimes starts as one cluster, and is never joined to another of them.
    """

    def __init__(
        self, examples: Examples, micro: MicroClusters, kept: Mask, separations: Separations, fixed: Collection[int]
    ) -> None:
        self._examples, self._of, self._separations = examples, micro.of, separations
        self._apart = distances(micro.centres, micro.centres).astype(np.float64)
        self._ids, regimes = np.unique(examples.regimes, return_inverse=True)
        self._regime_counts = np.zeros((len(kept), len(self._ids)), dtype=np.int64)
        np.add.at(self._regime_counts, (micro.of, regimes), 1)
        self.clusters = np.where(kept, np.arange(len(kept)), -1)
        majority = self._ids[self._regime_counts.argmax(axis=1)]
        self._fixed = kept & np.isin(majority, list(fixed))
        for regime in np.unique(majority[self._fixed]):
            self._join(self._fixed & (majority == regime))

    def join_alike(self, fewest: int, granularity: float) -> None:
        """Tries each cluster with its nearest, the nearest pairs first."""
        tried: set[bytes] = set()
        while len(groups := self._groups()) > fewest:
            cost = self._linkage(groups)
            nearest = cost.argmin(axis=1)
            for index in np.argsort(cost.min(axis=1), kind="stable"):
                pair = groups[sorted((index, nearest[index]))]
                if pair.tobytes() not in tried:
                    tried.add(pair.tobytes())
                    if not self._distinct(pair[0], pair[1], granularity):
                        self._join(pair[0] | pair[1])
                        break
            else:
                return

    def join(self, one: int, other: int) -> None:
        """Cluster `other` becomes part of cluster `one`, unless both are fixed."""
        if not self._both_fixed(self.clusters == one, self.clusters == other):
            self.clusters[self.clusters == other] = one

    def drop_fleeting(self, fewest: int, segment_length: int) -> None:
        """Drops new clusters that no stream has stayed in yet: a few glitches, or the start of what may last."""
        for group in self._groups():
            new = self._regime_of(group) == NO_REGIME
            if new and len(self._groups()) > fewest and not self._lasts(group, segment_length):
                self.clusters[group] = -1

    def join_down_to(self, most: int) -> None:
        while len(groups := self._groups()) > most:
            cost = self._linkage(groups)
            one, other = divmod(int(cost.argmin()), len(cost))
            self._join(groups[one] | groups[other])

    def _distinct(self, one: Mask, other: Mask, granularity: float) -> bool:
        if self._both_fixed(one, other):
            return True
        regimes = {self._regime_of(one), self._regime_of(other)}
        known = NO_REGIME not in regimes
        granularity *= HYSTERESIS if known and len(regimes) == 2 else 1
        apart = self._separations.between(one, other)
        return distinct(apart, len(self._examples), granularity, one_regime=known and len(regimes) == 1)

    def _both_fixed(self, one: Mask, other: Mask) -> bool:
        return bool(self._fixed[one].any() and self._fixed[other].any())

    def _regime_of(self, group: Mask) -> int:
        """The one that most of the group's segments had."""
        return int(self._ids[self._regime_counts[group].sum(axis=0).argmax()])

    def _groups(self) -> Mask:
        """A row for each cluster, which marks its micro-clusters."""
        groups: Mask = self.clusters == np.unique(self.clusters[self.clusters >= 0])[:, None]
        return groups

    def _join(self, group: Mask) -> None:
        self.clusters[group] = self.clusters[group].min()

    def _linkage(self, groups: Mask) -> Floats:
        """Ward's cost of joining each two groups, from the mean distance between their segments.

        It joins small groups first. Otherwise a large, tight one takes in the parts of a varied state one at a time.
        Groups that streams switch between count as nearer: they are phases of one state, such as the calm and the
        bursts of a fault, and either may look more like another state than like its own other phase.
        """
        sizes = groups @ self._separations.sizes
        shares = groups * self._separations.sizes / sizes[:, None]
        transitions = groups @ self._separations.transitions @ groups.T
        switching = np.minimum(transitions, transitions.T) / np.minimum.outer(sizes, sizes)
        apart = shares @ self._apart @ shares.T / (1 + switching / MIN_SWITCH_RATE)
        cost: Floats = apart**2 / np.add.outer(1 / sizes, 1 / sizes)
        np.fill_diagonal(cost, np.inf)
        return cost

    def _lasts(self, group: Mask, segment_length: int) -> bool:
        """Whether one visit has outlasted what a glitch of a segment's length can touch."""
        members = np.flatnonzero(group[self._of])
        before = self._separations.came_from[members]
        stays = members[group[before]]
        if (before < 0).any():  # a stream that began there has shown nothing else
            return True
        streams, starts = self._examples.streams[stays], self._examples.starts[stays]
        later = (starts[:, None] - starts) // segment_length
        return bool(((streams[:, None] == streams) & (later == 1)).any())
