"""KM: farthest-point centres, then assignment to the nearest."""

from collections.abc import Callable

import numpy as np

from stream_nnpc.arrays import Indices, Spectra

Distances = Callable[[Spectra, Spectra], Spectra]

MAX_ROUNDS = 100


def km(spectra: Spectra, clusters: int, distances: Distances, *, iterate: bool = False) -> Indices:
    """Each spectrum's cluster. The first centre is the first spectrum.

    With `iterate`, centres then move to their clusters' per-frequency medians until nothing changes.
    There are fewer clusters than asked for if there are fewer distinct spectra.
    """
    labels = np.zeros(len(spectra), dtype=np.intp)
    nearest = distances(spectra[:1], spectra)[0]
    for cluster in range(1, clusters):
        reach = distances(spectra[[nearest.argmax()]], spectra)[0]
        labels[reach < nearest] = cluster
        nearest = np.minimum(nearest, reach)
    for _ in range(MAX_ROUNDS if iterate else 0):
        centres = np.stack([np.median(spectra[labels == cluster], axis=0) for cluster in np.unique(labels)])
        before, labels = labels, distances(spectra, centres).argmin(axis=1)
        if np.array_equal(before, labels):
            break
    return labels
