import numpy as np
import pytest
from scipy import sparse

from stream_nnpc.clustering.nnpc import affinity, eigengap, embed, partition
from tests import naive_paper


def random_graph(sizes, seed=0):
    """A ring with chords for each size, with the nodes shuffled, and each node's ring."""
    rng = np.random.default_rng(seed)
    starts, ring = np.cumsum([0, *sizes]), np.repeat(np.arange(len(sizes)), sizes)
    size, first = np.array(sizes)[ring, None], starts[ring, None]
    steps = np.hstack([np.ones((len(ring), 1), dtype=int), rng.integers(1, size, (len(ring), 3))])
    neighbours = first + (np.arange(len(ring))[:, None] - first + steps) % size
    order = rng.permutation(len(ring))
    return affinity(neighbours, rng.uniform(0.2, 1, neighbours.shape))[order][:, order], ring[order]


def test_affinity_adds_mutual_links_and_skips_absent_ones():
    graph = affinity(np.array([[1, 2], [0, -1], [-1, -1]]), np.array([[0.5, 0.25], [0.125, 9], [9, 9]]))
    assert graph.toarray().tolist() == [[0, 0.625, 0.25], [0.625, 0, 0], [0.25, 0, 0]]


def test_a_weight_that_underflows_still_links_its_node():
    graph = affinity(np.array([[1], [0], [0]]), np.exp(-2 * np.array([[1.0], [1.0], [1e4]])))
    assert partition(embed(graph, 1, np.random.default_rng(0))[1], 1, np.random.default_rng(0)).tolist() == [0, 0, 0]
    assert graph[2, 0] > 0


@pytest.mark.parametrize("sizes", [[40], [30, 8, 12], [450], [450, 20]])
def test_eigenpairs_match_a_dense_solution_of_the_whole_laplacian(sizes):
    graph, _ = random_graph(sizes)
    laplacian = naive_paper.laplacian(graph.toarray())
    values, vectors = embed(graph, 6, np.random.default_rng(0))
    np.testing.assert_allclose(values, np.linalg.eigvalsh(laplacian)[:6], atol=1e-6)
    np.testing.assert_allclose(laplacian @ vectors, vectors * values, atol=1e-4)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(6), atol=1e-6)


def test_components_are_counted_by_the_eigengap_and_become_the_clusters():
    graph, ring = random_graph([12, 9, 15, 10])
    rng = np.random.default_rng(0)
    values, vectors = embed(graph, 10, rng)
    assert eigengap(values)[0] == 4
    assert naive_paper.same_partition(partition(vectors, 4, rng), ring)


def test_a_node_without_links_is_a_component_of_its_own():
    graph = sparse.block_diag([random_graph([10])[0], sparse.csr_array((1, 1))], format="csr")
    rng = np.random.default_rng(0)
    assert naive_paper.same_partition(partition(embed(graph, 2, rng)[1], 2, rng), [0] * 10 + [1])


@pytest.mark.parametrize(("values", "expected"), [([0], (1, 0)), ([0, 1, 1.25], (1, 1)), ([0, 0.25, 1, 1], (2, 0.75))])
def test_the_eigengap_counts_the_values_before_the_largest_gap(values, expected):
    assert eigengap(np.array(values, dtype=float)) == expected


def test_a_long_chain_on_which_lanczos_stalls_is_still_cut_into_stretches():
    size, rng = 6000, np.random.default_rng(0)
    neighbours = np.clip(np.arange(size)[:, None] + np.arange(1, 11), None, size - 1)
    _, embedding = embed(affinity(neighbours, np.ones(neighbours.shape)), 6, rng)
    cuts = np.count_nonzero(np.diff(partition(embedding, 6, rng)))
    assert 5 <= cuts < 30
