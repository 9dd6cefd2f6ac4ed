"""The published method, written the slow and obvious way. Nothing here imports the code under test."""

import itertools

import numpy as np
from scipy.signal import lfilter


def resonances(angles, each, length, seed=0):
    """`each` AR(2) observations for every angle (in units of the Nyquist frequency), and their classes."""
    rng = np.random.default_rng(seed)
    filters = [[1, -1.6 * np.cos(angle * np.pi), 0.64] for angle in angles]
    rows = [lfilter([0.5], a, rng.standard_normal((each, length + 100)))[:, 100:] for a in filters]
    return np.concatenate(rows), np.repeat(np.arange(len(angles)), each)


def spectrum(x, weight_of_lag, bins, demean, normalize):
    x = np.asarray(x, dtype=float)
    share = np.mean(~np.isnan(x))
    x = np.nan_to_num(x - (np.nanmean(x) if demean else 0))
    lags = np.arange(1 - len(x), len(x))
    r = np.correlate(x, x, "full") / len(x) / np.where(lags == 0, share, share**2)
    frequencies = (np.arange(bins) + 0.5) / (2 * bins)
    s = np.cos(2 * np.pi * np.outer(frequencies, lags)) @ (weight_of_lag(np.abs(lags)) * r)
    return s / s.mean() if normalize else s


def distance_matrix(a, b):
    return np.array([[np.abs(one - other).mean() / 2 for other in b] for one in a])


def adjacency(spectra, q):
    d = distance_matrix(spectra, spectra)
    z = np.zeros_like(d)
    for i in range(len(d)):
        for j in [j for j in np.argsort(d[i], kind="stable") if j != i][:q]:
            z[i, j] = np.exp(-2 * d[i, j])
    return z + z.T


def laplacian(a):
    scale = np.diag(a.sum(axis=1) ** -0.5)
    return np.eye(len(a)) - scale @ a @ scale


def nnpc(spectra, q, clusters):
    from sklearn.cluster import KMeans

    vectors = np.linalg.eigh(laplacian(adjacency(spectra, q)))[1][:, :clusters]
    rows = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return KMeans(clusters, n_init=30, random_state=0).fit_predict(rows)


def km(spectra, clusters, iterate):
    centres = [spectra[0]]
    while len(centres) < clusters:
        centres.append(spectra[distance_matrix(spectra, centres).min(axis=1).argmax()])
    labels = distance_matrix(spectra, centres).argmin(axis=1)
    while iterate:
        centres = [np.median(spectra[labels == k], axis=0) for k in range(clusters)]
        before, labels = labels, distance_matrix(spectra, centres).argmin(axis=1)
        iterate = (before != labels).any()
    return labels


def clustering_error(truth, found):
    size = max(*truth, *found) + 1
    return min(np.mean(np.array(order)[found] != truth) for order in itertools.permutations(range(size)))


def same_partition(one, other):
    return np.array_equal(np.equal.outer(one, one), np.equal.outer(other, other))
