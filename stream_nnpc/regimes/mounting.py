"""Finds clusters that are one state of like machines, heard through sensors that are mounted differently.

A mounting multiplies all that its sensor hears by a smooth curve, which in decibels is a smooth offset. A faulty
machine can differ from a healthy one by such a curve too. So an offset is put down to the sensors only if two streams
make the same step between two clusters each, which means that both pairs differ by the same offset.
"""

import numpy as np

from stream_nnpc.arrays import Indices, Spectra
from stream_nnpc.index.l1 import distances, median
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.spectra.estimator import SpectralEstimator

MAX_MISMATCH_DB = 1.0  # on average: between the two streams' steps, and between their offset and a smooth curve
MIN_STEP_RATIO = 3  # a step is evidence if it is this many times its mismatch, and no single bin may be further off
COSINE_TERMS = 5  # enough for a gain and a broad resonance, and too few for a line or a sharp one
MIN_SEGMENTS = 6  # of one stream in one cluster, for their median to be steady
MAX_STEPS = 512  # bounds the time taken; those between the best-sampled clusters are used


def same_states(examples: Examples, clusters: Indices, estimator: SpectralEstimator) -> list[tuple[int, int]]:
    """Pairs of clusters to join, most certain first. `clusters` is each segment's, or -1."""
    if estimator.levels:  # a mounting does not explain a difference in the mean
        return []
    visits = [
        (int(cluster), members)
        for stream in dict.fromkeys(examples.streams.tolist())
        for own in [np.flatnonzero(examples.streams == stream)]
        if len(own) >= 2 * MIN_SEGMENTS
        for cluster in np.unique(clusters[own])
        if cluster >= 0 and len(members := own[clusters[own] == cluster]) >= MIN_SEGMENTS
    ]
    owner, stream = np.array([each for each, _ in visits]), examples.streams[[members[0] for _, members in visits]]
    steps = np.argwhere((stream[:, None] == stream) & (owner[:, None] != owner))
    sizes = np.array([len(members) for _, members in visits])
    steps = steps[np.argsort(-sizes[steps].min(axis=1), kind="stable")[:MAX_STEPS]] if len(steps) else steps
    if len(np.unique(stream[steps[:, 0]])) < 2:
        return []
    levels = _levels(np.stack([median(examples.spectra[members]) for _, members in visits]), estimator)
    changes = levels[steps[:, 1]] - levels[steps[:, 0]]
    mismatch, size = 2 * distances(changes, changes), 2 * distances(changes, np.zeros_like(changes[:1]))
    matches = np.argwhere(np.triu(mismatch < np.minimum(MAX_MISMATCH_DB, size / MIN_STEP_RATIO), 1))
    visited = {int(cluster): set(stream[owner == cluster].tolist()) for cluster in np.unique(owner)}
    root = {cluster: cluster for cluster in visited}
    joins = []
    for ours, theirs in steps[matches[np.argsort(mismatch[tuple(matches.T)], kind="stable")]]:
        one, other = root[owner[ours[0]]], root[owner[theirs[0]]]
        # A stream that has been in both has shown that they differ through one sensor.
        if visited[one].isdisjoint(visited[other]) and _smooth(levels[ours] - levels[theirs], estimator):
            visited[one] |= visited[other]
            root = {cluster: one if each == other else each for cluster, each in root.items()}
            joins.append((one, other))
    return joins


def _levels(spectra: Spectra, estimator: SpectralEstimator) -> Spectra:
    """The signal's bins in dB, but NaN where they are too weak to measure."""
    decibels = estimator.decibels(spectra)
    mean = 10 * np.log10(np.nan_to_num(10 ** (decibels / 10)) @ estimator.shares + 1e-300)
    audible = decibels > mean[..., None] + 10 * np.log10(estimator.floor or 0.01)
    return np.where(audible, decibels, np.nan).reshape(len(spectra), -1).astype(np.float32)


def _smooth(offsets: Spectra, estimator: SpectralEstimator) -> bool:
    """Whether a few cosines fit every channel's offset. The two rows of `offsets` are those of two states."""
    cosines = np.cos(2 * np.pi * np.outer(estimator.frequencies[: estimator.signal_bins], np.arange(COSINE_TERMS)))
    basis = np.vstack([cosines, cosines])
    for offset in np.hstack([row.reshape(-1, estimator.signal_bins) for row in offsets]):
        if (known := np.isfinite(offset)).any():
            residual = np.abs(offset[known] - basis[known] @ np.linalg.lstsq(basis[known], offset[known])[0])
            if residual.mean() > MAX_MISMATCH_DB or residual.max() > 4 * MAX_MISMATCH_DB:
                return False
    return True
