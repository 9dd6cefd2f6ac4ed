"""k-means with k-means++ starts. SciPy's has no restarts or stopping rule, and its seeding is quadratic in k."""

import numpy as np

from stream_nnpc.arrays import Floats, Indices

MAX_ROUNDS = 50


def kmeans(points: Floats, clusters: int, rng: np.random.Generator, restarts: int) -> Indices:
    """The best of `restarts` runs, numbered from 0 with no number unused."""
    runs = [_refine(points, _spread_centres(points, clusters, rng)) for _ in range(restarts)]
    return np.unique(min(runs, key=lambda run: run[0])[1], return_inverse=True)[1]


def _spread_centres(points: Floats, clusters: int, rng: np.random.Generator) -> Floats:
    norms = np.einsum("ij,ij->i", points, points)
    chosen = [int(rng.integers(len(points)))]
    nearest = np.full(len(points), np.inf)
    while len(chosen) < clusters:
        nearest = np.minimum(nearest, np.maximum(norms + norms[chosen[-1]] - 2 * points @ points[chosen[-1]], 0))
        running = np.cumsum(nearest)
        if running[-1] <= 1e-12:
            break
        chosen.append(int(np.searchsorted(running, rng.random() * running[-1])))
    return points[chosen]


def _refine(points: Floats, centres: Floats) -> tuple[float, Indices]:
    labels = np.full(len(points), -1)
    for _ in range(MAX_ROUNDS):
        before, labels = labels, (np.einsum("ij,ij->i", centres, centres) - 2 * points @ centres.T).argmin(axis=1)
        if np.array_equal(before, labels):
            break
        members = (labels == np.arange(len(centres))[:, None]).astype(np.float64)
        sizes = members.sum(axis=1, keepdims=True)
        centres = np.where(sizes > 0, members @ points / np.maximum(sizes, 1), centres)
    return float(np.square(points - centres[labels]).sum()), labels
