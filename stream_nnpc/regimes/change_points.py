"""Finds the regimes of recordings that are too short for a neighbour graph, from their change points.

A regime of a dozen overlapping segments has no neighbours of its own. But a whole recording is at hand, and regimes
last: so it is cut where its mean spectrum changes, and the stretches that do not differ are grouped.
"""

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.arrays import Floats, Indices
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.regimes.weights import MIN_VARIATION
from stream_nnpc.settings import Settings

# The longest input for this method, in segment lengths. On more, the graph does better: it tells wander from change.
MAX_SEGMENTS = 48
# The squared error that a change point must remove, and that keeping two groups apart must remove. The unit is the
# squared noise of one segment.
CHANGE_PENALTY, GROUP_PENALTY = 2.2, 1.0
MIN_STRETCH = 1.5  # segment lengths


def can_use(examples: Examples, settings: Settings) -> bool:
    """Whether this method suits the examples and the settings.

    It measures noise between successive segments, so most must have one before them. It cannot keep to a given
    number of clusters, nor to the paper's preset.
    """
    successive = np.isfinite(examples.steps())
    return 2 * int(successive.sum()) > len(successive) and not settings.clusters and settings.preset != "paper"


def group_stretches(examples: Examples, segment_length: int, granularity: float) -> Indices:
    """Each example's group."""
    points = _whitened(examples)
    overlap = len(examples) / len(np.unique(examples.intervals(segment_length)))
    unit = overlap / granularity**2  # overlapping segments repeat one another's noise
    groups = np.empty(len(examples), dtype=np.intp)
    for stream in np.unique(examples.streams):
        rows = np.flatnonzero(examples.streams == stream)
        rows = rows[np.argsort(examples.starts[rows])]
        groups[rows] = rows[_partition(points[rows], CHANGE_PENALTY * unit, round(MIN_STRETCH * overlap))]
    while len(names := np.unique(groups)) > 1:  # Ward's rule
        means, sizes = np.stack([points[groups == name].mean(axis=0) for name in names]), np.bincount(groups)[names]
        cost = np.square(means[:, None] - means).sum(axis=2) / np.add.outer(1 / sizes, 1 / sizes)
        np.fill_diagonal(cost, np.inf)
        if cost.min() > GROUP_PENALTY * unit:
            break
        one, other = divmod(int(cost.argmin()), len(cost))
        groups[groups == names[other]] = names[one]
    return np.unique(groups, return_inverse=True)[1]


def _whitened(examples: Examples) -> Floats:
    """The spectra, transformed so that noise is about equal in every direction, and a segment's has a square of 1."""
    steps = (examples.spectra - examples.earlier).astype(np.float64) / np.sqrt(2)
    scale = 1 / np.sqrt(_mean_of_known(steps**2) + MIN_VARIATION**2)
    points = np.nan_to_num(examples.spectra - _mean_of_known(examples.spectra)) * scale
    noise = np.nan_to_num(steps[np.isfinite(steps).any(axis=1)]) * scale
    if not noise.any():
        return points
    # Neighbouring bins move together. There are few steps to tell how, so their covariance is shrunk halfway.
    _, sizes, directions = np.linalg.svd(noise, full_matrices=False)
    removed = directions.T * (1 - 1 / np.sqrt(1 + sizes**2 / np.mean(sizes**2)))
    points, noise = (each - each @ removed @ directions for each in (points, noise))
    whitened: Floats = points / np.sqrt(max(np.square(noise).sum(axis=1).mean(), 1.0))
    return whitened


def _mean_of_known(values: NDArray[np.floating]) -> Floats:
    means: Floats = np.nansum(values, axis=0, dtype=np.float64) / np.maximum(np.isfinite(values).sum(axis=0), 1)
    return means


def _partition(points: Floats, penalty: float, shortest: int) -> Indices:
    """For each point, the first of its stretch. Optimal partitioning: the least squared error plus penalties."""
    sums = np.vstack([np.zeros_like(points[:1]), np.cumsum(points, axis=0)])
    best, begins = np.full(len(sums), np.inf), np.zeros(len(sums), dtype=np.intp)
    best[0] = 0
    for end in range(shortest, len(sums)):
        starts = np.arange(end - shortest + 1)
        costs = best[starts] + penalty - np.square(sums[end] - sums[starts]).sum(axis=1) / (end - starts)
        begins[end], best[end] = costs.argmin(), costs.min()
    firsts, end = np.empty(len(points), dtype=np.intp), len(points)
    while end:
        firsts[begins[end] : end], end = begins[end], int(begins[end])
    return firsts
