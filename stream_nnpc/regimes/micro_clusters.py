"""Micro-clusters: small groups of like segments, finer than any regime."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from stream_nnpc.arrays import Floats, Indices, Ints, Mask, Spectra
from stream_nnpc.index.l1 import distances, median, paired_distances
from stream_nnpc.regimes.offers import Examples

MIN_MEMBERS = 3
# Segments that span a change, or hold a glitch, lie further than this many usual steps from the segment before them.
MAX_STEP_RATIO = 1.5


class MicroClusters(NamedTuple):
    of: Indices  # each segment's micro-cluster
    centres: Spectra
    spreads: Floats  # the distance of a typical member from the centre

    @classmethod
    def from_parts(cls, examples: Examples, parts: Indices) -> "MicroClusters":
        parts = np.unique(parts, return_inverse=True)[1]
        centres = _centres(examples.spectra, parts)
        spreads = _quantiles(paired_distances(examples.spectra, centres[parts]), parts, len(centres), 0.5)
        # A few overlapping segments look tighter than they are. The steps between segments show the real noise.
        steps = examples.steps()
        noise = np.fmin(_quantiles(steps, parts, len(centres), 0.25), _quantiles(steps, 0 * parts, 1, 0.5))
        return cls(parts, centres, np.fmax(spreads, noise / np.sqrt(2)))

    def steady(self, examples: Examples) -> Mask:
        """Whether streams stay near each micro-cluster, rather than pass through it."""
        count, steps = len(self.centres), examples.steps()
        came_from = distances(examples.earlier, self.centres).argmin(axis=1)
        usual = _quantiles(steps, self.of, count, 0.5)[came_from]
        with np.errstate(invalid="ignore", divide="ignore"):
            passing = _quantiles(steps / usual, self.of, count, 0.5) > MAX_STEP_RATIO
        return ~passing & (np.bincount(self.of) >= MIN_MEMBERS)


def refine(examples: Examples, parts: Indices, fixed: Collection[int]) -> MicroClusters:
    """Micro-clusters from a partition of the graph, by two rounds of k-medians.

    Parts are first divided by regime, so that a small regime or a few novel segments get a centre of their own. No
    micro-cluster holds segments of a `fixed` regime together with others.
    """
    spectra, regimes = examples.spectra, examples.regimes
    pieces = _divided(parts, regimes)
    seeds = np.bincount(pieces) >= MIN_MEMBERS
    seeds[[np.bincount(pieces[regimes == each]).argmax() for each in np.unique(regimes)]] = True
    nearest = distances(spectra, _centres(spectra, pieces)[seeds]).argmin(axis=1)
    nearest = distances(spectra, _centres(spectra, nearest)).argmin(axis=1)
    return MicroClusters.from_parts(examples, apart_from(fixed, nearest, examples))


def apart_from(fixed: Collection[int], parts: Indices, examples: Examples) -> Indices:
    """The parts, divided so that none holds segments of a `fixed` regime together with others."""
    return _divided(parts, np.where(np.isin(examples.regimes, list(fixed)), examples.regimes, -1))


def _divided(parts: Indices, regimes: Ints) -> Indices:
    return np.unique(parts * (regimes.max() + 2) + regimes + 1, return_inverse=True)[1]


def _centres(spectra: Spectra, parts: Indices) -> Spectra:
    return np.stack([median(spectra[parts == part]) for part in np.unique(parts)])


def _quantiles(values: Floats, groups: Indices, count: int, quantile: float) -> Floats:
    """Of each group's known values; NaN where it has none."""
    known = values == values
    values, groups = values[known], groups[known]
    ordered = np.append(values[np.lexsort((values, groups))], np.nan)
    sizes = np.bincount(groups, minlength=count)
    return ordered[np.where(sizes, np.cumsum(sizes) - sizes + ((sizes - 1) * quantile).astype(np.intp), -1)]
