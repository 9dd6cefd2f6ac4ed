"""NNPC and KM as published, for a fixed set of observations."""

import abc
import hashlib
import numbers
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from stream_nnpc.arrays import Spectra
from stream_nnpc.clustering.km import km
from stream_nnpc.estimators.conventions import Conventions
from stream_nnpc.estimators.graph import Labels, estimate_clusters, neighbour_graph, spectral_clusters
from stream_nnpc.index.l1 import distances
from stream_nnpc.spectra.observations import ScaledSpectra, as_observations, observation_spectra
from stream_nnpc.spectra.windows import Window

Progress = Callable[[str, float], None]
Seed = int | np.random.Generator | None


class _Batch(Conventions, abc.ABC):
    labels_: Labels
    n_clusters_: int

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        n_neighbors: int | None = None,
        window: Window = "bartlett",
        max_lag: int | None = None,
        demean: bool = True,
        normalize: bool = True,
        random_state: Seed = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_neighbors = n_neighbors
        self.window = window
        self.max_lag = max_lag
        self.demean = demean
        self.normalize = normalize
        self.random_state = random_state

    def fit(self, X: Iterable[Any], y: object = None, *, progress: Progress | None = None) -> Self:
        """Cluster the rows of an array, or a list of observations of any lengths. NaN is a missing sample.

        `y` is ignored. `progress` is called with the name of a step and the share of it that is done.
        """
        self._fit(X, progress)
        return self

    def fit_predict(self, X: Iterable[Any], y: object = None, *, progress: Progress | None = None) -> Labels:
        """`fit`, and return `labels_`."""
        self._fit(X, progress)  # not by way of `fit`, so that a warning names the caller's line
        return self.labels_

    def _fit(self, X: Iterable[Any], progress: Progress | None) -> None:
        for name in ("n_clusters", "n_neighbors", "max_lag"):
            value = getattr(self, name)
            if value is not None and (isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 1):
                raise ValueError(f"{name} must be None or a whole number from 1 up, not {value!r}")
        observations = as_observations(X)
        size = len(observations)
        if size < (least := max(2, self.n_clusters or 0)):
            raise ValueError(f"at least {least} observations are needed, not {size}")
        advance = _counter(progress, "spectra", size)
        spectra = observation_spectra(
            observations, self.window, self.max_lag, demean=self.demean, normalize=self.normalize, advance=advance
        )
        originals = _first_copies(spectra.rows)
        distinct = len(np.unique(originals))
        if distinct < (self.n_clusters or 0):
            raise ValueError(f"{self.n_clusters} clusters need as many different spectra, but there are {distinct}")
        labels = self._cluster(spectra, distinct, _counter(progress, "distances", size * size))
        # Ties between copies are broken by their order, which must not set them apart.
        self.labels_ = _in_order_of_appearance(labels[originals])
        self.n_clusters_ = int(self.labels_.max()) + 1

    @abc.abstractmethod
    def _cluster(self, spectra: ScaledSpectra, distinct: int, advance: Callable[[int], None]) -> Labels: ...

    def _neighbours(self, size: int) -> int:
        if self.n_neighbors is None:
            return min(10, size - 1, max(2, size // (2 * (self.n_clusters or 2))))
        if self.n_neighbors >= size:
            raise ValueError(f"{size} observations have at most {size - 1} neighbours each, not {self.n_neighbors}")
        return self.n_neighbors


class NNPC(_Batch):
    """Nearest neighbour process clustering (Tschannen and Bölcskei, 2015 and 2017).

    Groups observations by the random process that made them. Each is linked to its `n_neighbors`
    nearest, by the L1 distance d between Blackman-Tukey spectra, with weight exp(−2d). Normalized
    spectral clustering then cuts that graph.

    Parameters
    ----------
    n_clusters
        None estimates it by the largest gap between the graph's eigenvalues.
    n_neighbors
        The paper's q. None means 10, or half an average cluster if that is less, but at least 2.
    window
        The lag window: "bartlett", "parzen", "gaussian" or ("gaussian", deviation in lags).
    max_lag
        Where the window reaches zero. None means each observation's own length. Fewer lags give
        smoother spectra. A Gaussian with its own deviation ignores it.
    demean
        Remove each observation's mean.
    normalize
        Scale each spectrum to unit power.
    random_state
        The seed of k-means and the eigensolver.

    Attributes
    ----------
    labels_
        Each observation's cluster, numbered from 0 in order of appearance.
    n_clusters_
        The number of clusters found.

    Examples
    --------
    >>> noise = np.random.default_rng(0).standard_normal((6, 1000))
    >>> observations = [*noise[:3], *np.diff(noise[3:])]
    >>> NNPC(max_lag=30).fit_predict(observations)
    array([0, 0, 0, 1, 1, 1])
    """

    def _cluster(self, spectra: ScaledSpectra, distinct: int, advance: Callable[[int], None]) -> Labels:
        rng = np.random.default_rng(self.random_state)
        graph = neighbour_graph(spectra, self._neighbours(len(spectra.rows)), advance)
        return spectral_clusters(graph, spectra.rows, self.n_clusters or estimate_clusters(graph, distinct, rng), rng)


class KM(_Batch):
    """The paper's k-means with farthest-point centres (Tschannen and Bölcskei, 2015 and 2017).

    The first centre is the first observation, and each next one is the observation farthest from
    the centres so far. Every observation then joins its nearest centre. With `iterate`, centres go
    on to move to their clusters' per-frequency medians until nothing changes.

    The other parameters and the attributes are those of `NNPC`. `n_neighbors` and `random_state`
    matter only if `n_clusters` is None, when the eigengap of NNPC's graph estimates it.

    Examples
    --------
    >>> noise = np.random.default_rng(0).standard_normal((6, 1000))
    >>> KM(n_clusters=2, max_lag=30).fit_predict([*noise[:3], *np.diff(noise[3:])])
    array([0, 0, 0, 1, 1, 1])
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        iterate: bool = False,
        n_neighbors: int | None = None,
        window: Window = "bartlett",
        max_lag: int | None = None,
        demean: bool = True,
        normalize: bool = True,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(
            n_clusters,
            n_neighbors=n_neighbors,
            window=window,
            max_lag=max_lag,
            demean=demean,
            normalize=normalize,
            random_state=random_state,
        )
        self.iterate = iterate

    def _cluster(self, spectra: ScaledSpectra, distinct: int, advance: Callable[[int], None]) -> Labels:
        clusters = self.n_clusters
        if clusters is None:
            graph = neighbour_graph(spectra, self._neighbours(len(spectra.rows)), advance)
            clusters = estimate_clusters(graph, distinct, np.random.default_rng(self.random_state))
        return km(spectra.rows, clusters, distances, iterate=self.iterate)


def _counter(progress: Progress | None, step: str, total: int) -> Callable[[int], None]:
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        if progress:
            progress(step, done / total)

    return advance


def _first_copies(spectra: Spectra) -> Labels:
    """For each spectrum, the index of the first one equal to it."""
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(hashlib.sha256(row.data).digest(), i) for i, row in enumerate(spectra)])


def _in_order_of_appearance(labels: Labels) -> Labels:
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
