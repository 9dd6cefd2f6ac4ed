import numpy as np
import pytest
from scipy.stats import entropy
from sklearn.metrics import mutual_info_score

from stream_nnpc import clustering_error, confusion_entropy
from tests import naive_paper


@pytest.mark.parametrize(("classes", "clusters"), [(1, 1), (2, 2), (2, 5), (5, 3), (4, 4)])
def test_scores_match_brute_force_and_the_conditional_entropy(classes, clusters):
    rng = np.random.default_rng(0)
    for _ in range(5):
        truth, found = rng.integers(classes, size=30), rng.integers(clusters, size=30)
        assert clustering_error(truth, found) == pytest.approx(naive_paper.clustering_error(truth, found))
        conditional = entropy(np.bincount(truth)) - mutual_info_score(truth, found)
        assert confusion_entropy(truth, found) == pytest.approx(conditional)


def test_labels_may_be_names_negative_numbers_none_or_nan():
    truth = ["a", "a", "b", "b", "c"]
    for found in ([None, None, -1, -1, 7], [np.nan, np.nan, 1, 1, 2]):
        assert clustering_error(truth, found) == confusion_entropy(truth, found) == 0


@pytest.mark.parametrize("score", [clustering_error, confusion_entropy])
@pytest.mark.parametrize(("truth", "found"), [([], []), ([0, 1], [0]), ([[0]], [[0]])])
def test_labels_that_do_not_pair_up_are_refused(score, truth, found):
    with pytest.raises(ValueError, match="two lists of one length"):
        score(truth, found)
