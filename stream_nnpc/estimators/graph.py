"""The q-nearest-neighbour graph of a fixed set of spectra, and its clusters."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from stream_nnpc.arrays import Spectra
from stream_nnpc.clustering.nnpc import affinity, eigengap, embed, partition
from stream_nnpc.index.l1 import distances
from stream_nnpc.spectra.observations import ScaledSpectra

Labels = NDArray[np.intp]

_BLOCK = 256  # spectra compared at once
_WIDEST_SPREAD = 18.0  # of the links' distances; beyond it, float64 cannot add the least weight to the greatest
MAX_SPLITS = 50  # the eigengap is looked for up to this many clusters beyond the components
_RESTARTS = 20
_CALLER = 5  # frames from here up to whoever called `fit`


def nearest_neighbours(spectra: Spectra, count: int, advance: Callable[[int], None]) -> tuple[Labels, Spectra]:
    """Each spectrum's `count` nearest others and their distances, nearest first; among equals, the earliest.

    Each pair is measured once, and no N×N matrix is made. `advance` is told how many of the N² are done.
    """
    size = len(spectra)
    neighbours, reach = np.full((size, count), -1), np.full((size, count), np.inf, dtype=np.float32)

    def offer(rows: slice, first: int, found: Spectra) -> None:
        candidates = np.hstack([neighbours[rows], np.broadcast_to(first + np.arange(found.shape[1]), found.shape)])
        found = np.hstack([reach[rows], found])
        best = np.argsort(found, axis=1, kind="stable")[:, :count]
        neighbours[rows], reach[rows] = np.take_along_axis(candidates, best, 1), np.take_along_axis(found, best, 1)
        advance(len(found) * (found.shape[1] - count))

    for top in range(0, size, _BLOCK):
        for left in range(top, size, _BLOCK):
            rows, columns = slice(top, top + _BLOCK), slice(left, left + _BLOCK)
            block = distances(spectra[rows], spectra[columns])
            if left == top:
                np.fill_diagonal(block, np.inf)
            else:
                offer(columns, top, block.T)
            offer(rows, left, block)
    return neighbours, reach


def neighbour_graph(spectra: ScaledSpectra, count: int, advance: Callable[[int], None]) -> Any:
    """A = Z + Zᵀ with the weights exp(−2d), up to a common factor that the normalized Laplacian ignores."""
    neighbours, reach = nearest_neighbours(spectra.rows, count, advance)
    excess, amplitude = reach.astype(np.float64) - reach.min(), spectra.amplitude
    if float(excess.max()) * amplitude * amplitude <= _WIDEST_SPREAD:
        return affinity(neighbours, np.exp(-2 * excess * amplitude * amplitude))
    warnings.warn(
        "the powers are so large that the weights exp(-2d) vanish, so d is taken relative to the longest link; "
        "normalize, or scale the observations to a power near 1",
        stacklevel=_CALLER,
    )
    return affinity(neighbours, np.exp(-2 * reach.astype(np.float64) / reach.max()))


def estimate_clusters(graph: Any, distinct: int, rng: np.random.Generator) -> int:
    """The eigengap's estimate: at most half the observations, and no more than the `distinct` ones."""
    components = int(connected_components(graph, directed=False)[0])
    most = min(graph.shape[0] // 2, distinct, components + MAX_SPLITS)
    return eigengap(embed(graph, most + 1, rng, exact=True)[0])[0]


def spectral_clusters(graph: Any, spectra: Spectra, clusters: int, rng: np.random.Generator) -> Labels:
    components, component = connected_components(graph, directed=False)
    if components <= clusters:
        return partition(embed(graph, clusters, rng, exact=True)[1], clusters, rng, _RESTARTS)
    # Every grouping of whole components cuts no link, so the published method leaves the choice to rounding.
    if clusters > 1:
        warnings.warn(
            f"the graph falls into {components} parts, more than the {clusters} clusters asked for, so those with "
            "the nearest mean spectra were joined; more neighbours would link them",
            stacklevel=_CALLER,
        )
    means = np.array([spectra[component == each].mean(axis=0) for each in range(components)])
    tree = hierarchy.linkage(squareform(distances(means, means), checks=False), "average")
    joined: Labels = hierarchy.cut_tree(tree, clusters)[component, 0]
    return joined
