"""Measures how clearly two groups of micro-clusters stand apart."""

from typing import NamedTuple

import numpy as np

from stream_nnpc.arrays import Floats, Indices, Ints, Mask, Spectra
from stream_nnpc.index.l1 import distances
from stream_nnpc.regimes.micro_clusters import MicroClusters
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.regimes.tolerance import Tolerance
from stream_nnpc.spectra.estimator import SpectralEstimator

# A difference between two means counts beyond one standard error. Among few segments any cut is partly fitted to
# their noise, so it takes two with this many independent segments in the reservoir, and more with fewer.
FEW_SEGMENTS = 24
# A regime with fewer segments than links is forced to link to others, so a small reservoir uses fewer links.
SEGMENTS_PER_LINK, MIN_LINKS = 40, 3


class Separation(NamedTuple):
    difference: float  # the distance between the two means that neither noise nor a change of speed explains
    contrast: float  # the gap between the means, in standard deviations along the line that best parts them
    share: float  # the smaller group's share of all segments
    crossing: float  # the share of the smaller group's links that cross, in the rarer direction
    stay: float  # the share of a group's segments that follow one of its own, in the group where that is less
    jump: float  # a long step of a stream from one group to the other, as a share of the gap; NaN if none was seen


class Separations:
    """`examples` and `micro` hold spectra that are already multiplied by `weights`."""

    def __init__(
        self,
        examples: Examples,
        neighbours: Indices,
        micro: MicroClusters,
        kept: Mask,
        weights: Spectra,
        estimator: SpectralEstimator,
    ) -> None:
        self._of, self._weights = micro.of, weights
        count = len(kept)
        self._intervals = np.unique(examples.intervals(estimator.segment_length), return_inverse=True)[1]
        self._standard_errors = 1 + FEW_SEGMENTS / (self._intervals.max() + 1)
        self.sizes = np.bincount(micro.of)
        # Moments are about the overall centre, so that single precision is enough.
        known = np.isfinite(examples.spectra)
        self._origin = np.nansum(examples.spectra, axis=0) / np.maximum(known.sum(axis=0), 1).astype(np.float32)
        self._centred = np.nan_to_num(examples.spectra - self._origin)
        self._unknown = None if known.all() else (~known).astype(np.float32)
        members = (micro.of == np.arange(count)[:, None]).astype(np.float32)
        self._moments = np.stack([members @ each for each in (known, self._centred, self._centred**2)], axis=1)

        neighbours = neighbours[:, : max(MIN_LINKS, len(neighbours) // SEGMENTS_PER_LINK)]
        rows, ranks = np.nonzero(neighbours >= 0)
        self._links = _counts(micro.of[rows], micro.of[neighbours[rows, ranks]], count)

        self._steps = np.nan_to_num(examples.spectra - examples.earlier)
        followers = np.flatnonzero(np.isfinite(examples.steps()))
        from_earlier = distances(examples.earlier[followers], micro.centres)
        self.came_from = np.full(len(examples), -1)  # the micro-cluster of the segment before each, if there is one
        self.came_from[followers] = from_earlier.argmin(axis=1)
        last_kept = np.flatnonzero(kept)[from_earlier[:, kept].argmin(axis=1)]
        self.transitions = _counts(micro.of[followers], last_kept, count).astype(np.float64)  # [to, from]
        self._tolerance = Tolerance(estimator, len(weights) // estimator.bins)

    def between(self, one: Mask, other: Mask) -> Separation:
        (mean, variance), (other_mean, other_variance) = self._mean_and_variance(one), self._mean_and_variance(other)
        unexplained = self._unexplained(*((each + self._origin) / self._weights for each in (mean, other_mean)))
        error = np.sqrt(variance / self._independent(one) + other_variance / self._independent(other))
        unexplained = np.maximum(unexplained - self._standard_errors * error / self._weights, 0)
        known = np.isfinite(unexplained)
        direction = np.nan_to_num((mean - other_mean) / (variance + other_variance + 1e-6))
        along = [
            self._project(np.flatnonzero(side[self._of]), centre, direction)
            for side, centre in ((one, mean), (other, other_mean))
        ]
        gap, scatter = abs(along[0].mean() - along[1].mean()), np.sqrt((along[0].var() + along[1].var()) / 2)
        return Separation(
            difference=float(0.5 * (unexplained * self._weights)[known].mean()) if known.any() else np.inf,
            contrast=float(gap / max(scatter, 1e-9)),
            share=float(min(self.sizes[one].sum(), self.sizes[other].sum()) / self.sizes.sum()),
            crossing=self._crossing(one, other),
            stay=min(self._stay(one), self._stay(other)),
            jump=self._long_step(one, other, direction) / max(gap, 1e-9),
        )

    def _independent(self, side: Mask) -> int:
        """About how many of a group's segments share no samples."""
        return int(np.count_nonzero(np.bincount(self._intervals[side[self._of]])))

    def _crossing(self, one: Mask, other: Mask) -> float:
        """The rarer direction counts, as outliers link one way only."""
        out, back = self._links[one], self._links[other]
        return float(min(out[:, other].sum(), back[:, one].sum()) / max(1, min(out.sum(), back.sum())))

    def _stay(self, side: Mask) -> float:
        arrivals = self.transitions[side]
        return float((arrivals[:, side].sum() + 1) / (arrivals.sum() + 1))

    def _long_step(self, one: Mask, other: Mask, direction: Spectra) -> float:
        """The 90th percentile of the steps between the two groups, along `direction`."""
        now, before = self._of, self.came_from
        crossed = (before >= 0) & ((one[now] & other[before]) | (other[now] & one[before]))
        steps = np.sort(np.abs(self._steps[crossed] @ direction))
        return float(steps[len(steps) * 9 // 10]) if len(steps) else np.nan

    def _mean_and_variance(self, side: Mask) -> tuple[Spectra, Spectra]:
        count, total, squares = self._moments[side].sum(axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            return total / count, np.maximum(squares / count - (total / count) ** 2, 0)

    def _project(self, members: Indices, mean: Spectra, direction: Spectra) -> Spectra:
        """A bin that a segment lacks counts as its group's mean."""
        along: Spectra = self._centred[members] @ direction
        if self._unknown is not None:
            along += self._unknown[members] @ (np.nan_to_num(mean) * direction)
        return along

    def _unexplained(self, one: Spectra, other: Spectra) -> Floats:
        """In each bin, how far either spectrum lies outside what the other gives at a slightly different speed."""
        both = np.stack([one, other])
        low, high = self._tolerance.at_any_speed(both)
        outside: Floats = np.maximum(np.maximum(low - both[::-1], both[::-1] - high), 0).mean(axis=0)
        return outside


def _counts(rows: Indices, columns: Indices, size: int) -> Ints:
    return np.bincount(rows * size + columns, minlength=size * size).reshape(size, size)
