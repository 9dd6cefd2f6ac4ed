"""NNPC: normalized spectral clustering of the q-nearest-neighbour graph."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, eigsh, lobpcg, splu

from stream_nnpc.arrays import Floats, Indices
from stream_nnpc.clustering.kmeans import kmeans

MAX_DENSE_NODES = 400  # nodes of a component; beyond it Lanczos is quicker, and no N×N matrix is made
MAX_RESTARTS = 100
_INVERSE_ROUNDS = 30


def affinity(neighbours: NDArray[np.integer[Any]], weights: Floats) -> Any:
    """A = Z + Zᵀ, where row i of Z holds `weights[i]` at `neighbours[i]`. A neighbour of -1 is none."""
    size = len(neighbours)
    rows, ranks = np.nonzero(neighbours >= 0)
    # A weight that underflows would cut its node off.
    links = np.maximum(weights[rows, ranks], 1e-100)
    z = sparse.csr_array((links, (rows, neighbours[rows, ranks])), shape=(size, size))
    return z + z.T


def embed(graph: Any, count: int, rng: np.random.Generator, *, exact: bool = False) -> tuple[Floats, Floats]:
    """The `count` smallest eigenvalues of the normalized Laplacian, and their eigenvectors as columns.

    Components are solved one by one, as Lanczos cannot be trusted to find a repeated zero.
    Among equal eigenvalues, the larger component's comes first.

    Lanczos stalls on near-equal eigenvalues, as of a slow sweep. A mix of their vectors is then returned in bounded
    time, which may cut the sweep more often. With `exact` the graph is factorized instead, whatever that costs.
    """
    total, component = connected_components(graph, directed=False)
    found: list[tuple[float, int, Indices, Floats]] = []
    for members in np.split(np.argsort(component, kind="stable"), np.cumsum(np.bincount(component))[:-1]):
        values, vectors = _embed_connected(graph[members][:, members], max(1, count - total + 1), rng, exact)
        found += [(value, -len(members), members, vector) for value, vector in zip(values, vectors.T, strict=True)]
    found = sorted(found, key=lambda each: each[:2])[:count]
    embedding = np.zeros((graph.shape[0], len(found)))
    for column, (_, _, members, vector) in enumerate(found):
        embedding[members, column] = vector
    return np.array([each[0] for each in found]), embedding


def _embed_connected(graph: Any, count: int, rng: np.random.Generator, exact: bool) -> tuple[Floats, Floats]:
    size = graph.shape[0]
    count = min(count, size)
    if size == 1:
        return np.zeros(1), np.ones((1, 1))
    root = np.sqrt(graph.sum(axis=1))
    if count == 1:
        return np.zeros(1), (root / np.linalg.norm(root))[:, None]
    scale = sparse.diags_array(1 / root)
    normalized = scale @ graph @ scale
    if size <= max(MAX_DENSE_NODES, 5 * count):
        values, vectors = linalg.eigh(normalized.toarray(), subset_by_index=(size - count, size - 1))
    else:
        values, vectors = _largest_eigenpairs(normalized, count, rng, exact)
    order = np.argsort(-values)
    values = np.maximum(1 - values[order], 0.0)
    values[0] = 0.0
    return values, vectors[:, order]


def _largest_eigenpairs(matrix: Any, count: int, rng: np.random.Generator, exact: bool) -> Any:
    start = rng.standard_normal(matrix.shape[0])
    try:
        return eigsh(matrix, count, which="LA", v0=start, tol=1e-5, maxiter=MAX_RESTARTS)
    except ArpackError as error:
        if exact:
            return _by_inverse_iteration(matrix, count, rng)
        if not isinstance(error, ArpackNoConvergence):
            raise  # a stream keeps its last model
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return lobpcg(matrix, rng.standard_normal((len(start), count)), maxiter=MAX_RESTARTS, largest=True)


def _by_inverse_iteration(matrix: Any, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    size = matrix.shape[0]
    solve = splu(((1 + 1e-10) * sparse.eye_array(size) - matrix).tocsc()).solve
    basis = rng.standard_normal((size, min(size, 2 * count + 8)))
    for _ in range(_INVERSE_ROUNDS):
        basis = np.linalg.qr(solve(basis)).Q
    values, rotation = np.linalg.eigh(basis.T @ (matrix @ basis))
    return values[-count:], basis @ rotation[:, -count:]


def eigengap(values: Floats) -> tuple[int, float]:
    """The number of eigenvalues before the largest gap, and that gap."""
    if len(values) < 2:
        return 1, 0.0
    gaps = np.diff(values)
    return int(gaps.argmax()) + 1, float(gaps.max())


def partition(embedding: Floats, clusters: int, rng: np.random.Generator, restarts: int = 10) -> Indices:
    """k-means on the first `clusters` eigenvectors, with rows scaled to unit length."""
    rows = embedding[:, :clusters]
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return kmeans(rows / np.where(lengths > 0, lengths, 1.0), clusters, rng, restarts)
