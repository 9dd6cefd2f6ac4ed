import numpy as np
import pytest

from stream_nnpc.clustering.km import km
from stream_nnpc.index.l1 import distances
from tests import naive_paper


@pytest.mark.parametrize("iterate", [False, True])
@pytest.mark.parametrize("clusters", [1, 2, 5])
def test_labels_match_the_obvious_version(clusters, iterate):
    for seed in range(5):
        spectra = np.random.default_rng(seed).random((60, 7), dtype=np.float32)
        expected = naive_paper.km(spectra.astype(float), clusters, iterate)
        assert km(spectra, clusters, distances, iterate=iterate).tolist() == expected.tolist()


def test_iterating_moves_a_border_that_the_farthest_points_misplace():
    spectra = np.array([[0], [4], [4], [4], [6], [10], [10], [11]], dtype=np.float32)
    assert km(spectra, 2, distances).tolist() == [0, 0, 0, 0, 1, 1, 1, 1]
    assert km(spectra, 2, distances, iterate=True).tolist() == [0, 0, 0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("iterate", [False, True])
def test_copies_give_fewer_clusters_than_asked_for(iterate):
    spectra = np.array([[1], [2], [1], [2]], dtype=np.float32)
    assert km(spectra, 4, distances, iterate=iterate).tolist() == [0, 1, 0, 1]
