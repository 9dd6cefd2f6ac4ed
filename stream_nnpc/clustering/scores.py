"""The paper's two measures of a clustering against the truth."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from stream_nnpc.arrays import Indices


def clustering_error(labels_true: ArrayLike, labels_pred: ArrayLike) -> float:
    """The share of observations misassigned under the best one-to-one matching of clusters to classes.

    >>> clustering_error(["walk", "walk", "run", "run"], [1, 1, 0, 1])
    0.25
    """
    counts = _confusion(labels_true, labels_pred)
    matched = counts[linear_sum_assignment(counts, maximize=True)].sum()
    return float((counts.sum() - matched) / counts.sum())


def confusion_entropy(labels_true: ArrayLike, labels_pred: ArrayLike) -> float:
    """The entropy of the true class given the cluster found, in nats: 0 if no cluster mixes classes.

    >>> round(confusion_entropy(["walk", "walk", "run", "run"], [0, 0, 0, 0]), 3)
    0.693
    """
    counts = _confusion(labels_true, labels_pred)
    sizes = counts.sum(axis=1, keepdims=True)
    return float(np.sum(counts * np.log(sizes / np.maximum(counts, 1))) / counts.sum())


def _confusion(labels_true: ArrayLike, labels_pred: ArrayLike) -> Indices:
    """The count in each found cluster (row) and true class (column)."""
    truth, found = np.asarray(labels_true), np.asarray(labels_pred)
    if truth.ndim != 1 or truth.shape != found.shape or not truth.size:
        raise ValueError(f"labels must be two lists of one length above 0, not shapes {truth.shape} and {found.shape}")
    rows, columns = _numbered(found), _numbered(truth)
    counts = np.zeros((max(rows) + 1, max(columns) + 1), dtype=np.intp)
    np.add.at(counts, (rows, columns), 1)
    return counts


def _numbered(labels: NDArray[np.generic]) -> list[int]:
    """Labels need not be sortable: a stream's regimes are numbers and None."""
    numbers: dict[object, int] = {}
    return [numbers.setdefault(label if label == label else None, len(numbers)) for label in labels.tolist()]
