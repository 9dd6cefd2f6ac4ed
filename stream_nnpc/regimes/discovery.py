"""From the reservoir's graph to clusters, and the prototypes that stand for them."""

import time
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_nnpc.arrays import Floats, Indices, Ints, Mask, Spectra
from stream_nnpc.clustering.km import km
from stream_nnpc.clustering.nnpc import affinity, eigengap, embed, partition
from stream_nnpc.index.l1 import distances
from stream_nnpc.regimes.change_points import group_stretches
from stream_nnpc.regimes.merging import Merger
from stream_nnpc.regimes.micro_clusters import MicroClusters, apart_from, refine
from stream_nnpc.regimes.model import Prototypes
from stream_nnpc.regimes.mounting import same_states
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.regimes.pinning import hold_together
from stream_nnpc.regimes.separation import Separations
from stream_nnpc.regimes.tolerance import Tolerance
from stream_nnpc.settings import Settings
from stream_nnpc.spectra.factory import estimator_for

MIN_SEGMENTS = 8
SEGMENTS_PER_MICRO_CLUSTER = 12  # on average, at least: three that share no samples
SPARE_MICRO_CLUSTERS = 32  # beyond one a regime. With the paper's preset, it is the most that the eigengap can find.
# In spreads. Noise alone leaves about one segment in a hundred beyond the core, and none beyond the reach.
CORE, REACH = 1.5, 2.5
MIN_REACH = 0.18  # 1.6 dB on average. A smaller change is never novel, however steady the regime has been.


class Graph(NamedTuple):
    """The reservoir's segments, and each one's links, nearest first."""

    examples: Examples
    neighbours: Indices
    lengths: Floats
    weights: Spectra | None  # of the bins, in the distance that the links are made by


class Discovery(NamedTuple):
    clusters: Indices  # each segment's, or -1
    prototypes: Prototypes  # owned by clusters
    eigengap: float


def discover(
    graph: Graph,
    fixed: Collection[int],
    settings: Settings,
    rng: np.random.Generator,
    deadline: float,
    pinned: Collection[int] = (),
) -> Discovery | None:
    """The regimes in `fixed` are neither split nor merged, unless `settings.clusters` is given. The `pinned` never are.

    Returns None if there is too little to go on.
    """
    if len(graph.examples) < max(MIN_SEGMENTS, 3 * (settings.clusters or 0)):
        return None
    paper = settings.preset == "paper"
    weights = np.ones_like(graph.examples.spectra[0]) if graph.weights is None else graph.weights
    examples = replace(
        graph.examples, spectra=graph.examples.spectra * weights, earlier=graph.examples.earlier * weights
    )
    count = _micro_cluster_count(examples, settings)
    values, embedding = embed(affinity(graph.neighbours, _affinities(graph, paper)), count, rng)
    _check_deadline(deadline)
    by_gap, gap = eigengap(values)

    def cut(parts: int, restarts: int) -> Indices:
        if settings.algorithm == "km":
            return km(examples.spectra, parts, distances)
        return partition(embedding, parts, rng, restarts)

    if paper:
        clusters = cut(settings.clusters or by_gap, 10)
        micro = MicroClusters.from_parts(examples, apart_from(pinned, clusters * count + cut(count, 1), examples))
        owners = np.empty(len(micro.centres), dtype=np.intp)
        owners[micro.of] = clusters
    else:
        fixed = pinned if settings.clusters else {*fixed, *pinned}
        micro = refine(examples, cut(count, 1), fixed)
        _check_deadline(deadline)
        owners = _merge(graph, examples, weights, micro, fixed, settings)
    _check_deadline(deadline)
    owners = hold_together(owners, micro.of, examples.regimes, pinned)
    kept = owners >= 0
    spreads, centres = micro.spreads[kept], micro.centres[kept] / weights
    reach = np.maximum(REACH * spreads, MIN_REACH / settings.granularity)
    prototypes = Prototypes(centres, owners[kept].astype(np.int64), np.maximum(CORE * spreads, reach / 2), reach)
    if graph.weights is not None:
        estimator = estimator_for(settings)
        tolerance = Tolerance(estimator, len(weights) // estimator.bins)
        low, high = tolerance.ranges(graph.examples, micro.of, micro.centres / weights, owners)
        prototypes = replace(prototypes, weights=weights, low=low[kept], high=high[kept])
    return Discovery(owners[micro.of], prototypes, gap)


def discover_by_change_points(
    graph: Graph, settings: Settings, rng: np.random.Generator, deadline: float
) -> Discovery | None:
    """As `discover`, but the clusters are groups of the stretches between change points."""
    groups = group_stretches(graph.examples, settings.segment_length, settings.granularity)
    grouped = graph._replace(examples=replace(graph.examples, regimes=groups.astype(np.int64)))
    if (found := discover(grouped, np.unique(groups).tolist(), settings, rng, deadline)) is None:
        return None
    clusters = [
        np.bincount(found.clusters[(groups == each) & (found.clusters >= 0)]).argmax() for each in np.unique(groups)
    ]
    return found._replace(clusters=np.array(clusters)[groups])


def _micro_cluster_count(examples: Examples, settings: Settings) -> int:
    wanted = SPARE_MICRO_CLUSTERS + (settings.preset != "paper") * len(np.unique(examples.regimes))
    needed = min(2 * (settings.clusters or 1), len(examples) // 3)
    return max(needed, min(wanted, len(examples) // SEGMENTS_PER_MICRO_CLUSTER))


def _affinities(graph: Graph, paper: bool) -> Floats:
    """exp(-2d), with d in units of the local noise unless the distance is the paper's, which lies in [0, 1]."""
    if paper:
        return np.exp(-2 * graph.lengths)
    scale = np.clip(graph.lengths[:, 0], 1e-6, 1e6)
    relative: Floats = np.minimum(graph.lengths / np.sqrt(scale[:, None] * scale[graph.neighbours]), 10)
    return np.exp(-2 * relative)


def _merge(
    graph: Graph, weighted: Examples, weights: Spectra, micro: MicroClusters, fixed: Collection[int], settings: Settings
) -> Indices:
    """Each micro-cluster's cluster, or -1."""
    estimator, fewest = estimator_for(settings), settings.clusters or 1
    kept = micro.steady(weighted)
    _keep_regimes(kept, weighted.regimes, micro.of)
    separations = Separations(weighted, graph.neighbours, micro, kept, weights, estimator)
    merger = Merger(weighted, micro, kept, separations, fixed)
    merger.join_alike(fewest, settings.granularity)
    merger.drop_fleeting(fewest, settings.segment_length)
    spare = len(np.unique(merger.clusters[merger.clusters >= 0])) - fewest
    for pair in same_states(graph.examples, merger.clusters[micro.of], estimator)[: max(0, spare)]:
        merger.join(*pair)
    merger.join_down_to(settings.clusters or len(kept))
    owners = merger.clusters
    kept = owners >= 0
    apart = distances(micro.centres, micro.centres[kept])
    regimes = np.zeros(len(kept), dtype=np.int64)
    regimes[micro.of] = weighted.regimes  # a micro-cluster of a fixed regime holds no other
    apart[np.isin(regimes, list(fixed))[:, None] & (regimes[:, None] != regimes[kept])] = np.inf
    nearest = np.flatnonzero(kept)[apart.argmin(axis=1)]
    # A passing micro-cluster that overlaps a steady one is its fringe, such as the knocks of a worn bearing.
    fringe = apart.min(axis=1) < np.maximum(micro.spreads + micro.spreads[nearest], MIN_REACH)
    return np.where(fringe, owners[nearest], -1)


def _keep_regimes(kept: Mask, regimes: Ints, micro_of: Indices) -> None:
    """A regime that has been announced stays, however few of its segments are left. And there is always one."""
    for regime in np.unique(regimes[regimes >= 0]):
        if not kept[own := micro_of[regimes == regime]].any():
            kept[np.bincount(own).argmax()] = True
    if not kept.any():
        kept[np.bincount(micro_of).argmax()] = True


def _check_deadline(deadline: float) -> None:
    if time.monotonic() > deadline:
        raise TimeoutError
