import itertools

import numpy as np
import pytest

from stream_nnpc.clustering.kmeans import kmeans
from tests import naive_paper


def scatter(points, labels):
    return sum(np.square(points[labels == k] - points[labels == k].mean(axis=0)).sum() for k in set(labels))


@pytest.mark.parametrize("seed", range(4))
def test_restarts_reach_the_optimum_found_by_trying_every_partition(seed):
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((7, 2))
    best = min(scatter(points, np.array([0, *rest])) for rest in itertools.product(range(3), repeat=6))
    assert scatter(points, kmeans(points, 3, rng, 30)) == pytest.approx(best)


def test_many_blobs_of_very_unequal_size_are_all_found():
    rng = np.random.default_rng(0)
    blob = np.repeat(np.arange(12), [2, 200, 5, 30] * 3)
    points = np.eye(12)[blob] + 0.005 * rng.standard_normal((len(blob), 12))
    assert naive_paper.same_partition(kmeans(points, 12, rng, 10), blob)


def test_fewer_distinct_points_than_clusters_leave_no_number_unused():
    points = np.array([[0.0], [1.0], [0.0], [1.0]])
    assert sorted(kmeans(points, 4, np.random.default_rng(0), 3)) == [0, 0, 1, 1]
