"""From the reservoir's graph to clusters, and the prototypes that stand for them."""

import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.clustering.km import km
from stream_nnpc.clustering.nnpc import affinity, eigengap, embed, partition
from stream_nnpc.index.l1 import distances
from stream_nnpc.regimes.cells import Cells, Floats, Indices, cells_of, refine, steady, with_noise
from stream_nnpc.regimes.merging import LEAST_DIFFERENCE, Merger
from stream_nnpc.regimes.model import Prototypes
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.settings import Settings

_LEAST_SEGMENTS = 8
_SEGMENTS_A_CELL = 12  # on average, at least: three that share no samples
_SPARE_CELLS = 16  # beyond one a regime, for what may be hiding in them
_PAPER_CELLS = 32  # and so the most clusters that the eigengap can find
# In spreads. Noise alone leaves about one segment in a hundred beyond the core, and none beyond the reach.
_CORE, _REACH = 1.5, 2.5
_LEAST_REACH = 1.2  # times the least difference: what would be merged is not novel


class Discovery(NamedTuple):
    clusters: Indices  # each segment's, or -1
    prototypes: Prototypes  # owned by clusters
    eigengap: float


def discover(
    examples: Examples,
    neighbours: Indices,
    lengths: Floats,
    settings: Settings,
    rng: np.random.Generator,
    deadline: float,
) -> Discovery | None:
    """`neighbours` and `lengths` are each segment's links. None if there is too little to go on."""
    if len(examples) < max(_LEAST_SEGMENTS, 3 * (settings.clusters or 0)):
        return None
    paper = settings.preset == "paper"
    count = _cell_count(examples, settings)
    values, embedding = embed(affinity(neighbours, _weights(neighbours, lengths, paper)), count, rng)
    _keep_to(deadline)
    by_gap, gap = eigengap(values)

    def cut(parts: int, restarts: int) -> Indices:
        if settings.algorithm == "km":
            return km(examples.spectra, parts, distances)
        return partition(embedding, parts, rng, restarts)

    least_difference = LEAST_DIFFERENCE / settings.granularity
    if paper:
        clusters = cut(settings.clusters or by_gap, 10)
        cells = with_noise(examples, cells_of(examples.spectra, clusters * count + cut(count, 1)))
        owners = np.empty(len(cells.centres), dtype=np.intp)
        owners[cells.of] = clusters
    else:
        cells = refine(examples, cut(count, 1), least_difference)
        _keep_to(deadline)
        owners = _merge(examples, neighbours, cells, settings)
    _keep_to(deadline)
    kept = owners >= 0
    spreads = cells.spreads[kept]
    reach = np.maximum(_REACH * spreads, _LEAST_REACH * least_difference)
    prototypes = Prototypes(
        cells.centres[kept], owners[kept].astype(np.int64), np.maximum(_CORE * spreads, reach / 2), reach
    )
    return Discovery(owners[cells.of], prototypes, gap)


def _cell_count(examples: Examples, settings: Settings) -> int:
    wanted = _PAPER_CELLS if settings.preset == "paper" else len(np.unique(examples.regimes)) + _SPARE_CELLS
    needed = min(2 * (settings.clusters or 1), len(examples) // 3)
    return max(needed, min(wanted, len(examples) // _SEGMENTS_A_CELL))


def _weights(neighbours: Indices, lengths: Floats, paper: bool) -> Floats:
    """exp(-2d), with d in units of the local noise unless the distance is the paper's, which lies in [0, 1]."""
    if paper:
        return np.exp(-2 * lengths)
    scale = np.clip(lengths[:, 0], 1e-6, 1e6)
    relative: Floats = np.minimum(lengths / np.sqrt(scale[:, None] * scale[neighbours]), 10)
    return np.exp(-2 * relative)


def _merge(examples: Examples, neighbours: Indices, cells: Cells, settings: Settings) -> Indices:
    """Each cell's cluster, or -1."""
    kept = steady(examples, cells)
    _keep_regimes(kept, examples.regimes, cells.of)
    merger = Merger(examples, neighbours, cells, kept, settings.lag_count, settings.granularity)
    merger.join_alike(settings.clusters or 1)
    merger.drop_fleeting(settings.clusters or 1, settings.segment_length)
    merger.join_down_to(settings.clusters or len(kept))
    owners = merger.clusters
    kept = owners >= 0
    apart = distances(cells.centres, cells.centres[kept])
    nearest = np.flatnonzero(kept)[apart.argmin(axis=1)]
    # A passing cell that overlaps a steady one is its fringe, such as the knocks of a worn bearing.
    fringe = apart.min(axis=1) < np.maximum(cells.spreads + cells.spreads[nearest], LEAST_DIFFERENCE)
    return np.where(fringe, owners[nearest], -1)


def _keep_regimes(kept: NDArray[np.bool_], regimes: NDArray[np.int64], cells: Indices) -> None:
    """A regime that has been announced stays, however few of its segments are left. And there is always one."""
    for regime in np.unique(regimes[regimes >= 0]):
        if not kept[own := cells[regimes == regime]].any():
            kept[np.bincount(own).argmax()] = True
    if not kept.any():
        kept[np.bincount(cells).argmax()] = True


def _keep_to(deadline: float) -> None:
    if time.monotonic() > deadline:
        raise TimeoutError
