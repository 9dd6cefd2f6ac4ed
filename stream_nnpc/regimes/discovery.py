"""From the reservoir's graph to clusters."""

import time
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.clustering.nnpc import affinity, eigengap, embed, partition
from stream_nnpc.index.l1 import distances, paired_distances
from stream_nnpc.regimes.model import Prototypes
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.settings import Settings


class Discovery(NamedTuple):
    clusters: NDArray[np.intp]
    prototypes: Prototypes
    eigengap: float


def discover(
    examples: Examples,
    neighbours: NDArray[np.intp],
    reach: NDArray[np.float64],
    settings: Settings,
    rng: np.random.Generator,
    deadline: float,
) -> Discovery | None:
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(examples) < 8:
        return None
    count = max(2, min(40, len(examples) // 8))
    values, embedding = embed(affinity(neighbours, np.exp(-2 * reach)), count, rng)
    cells = partition(embedding, count, rng, 1)
    if time.monotonic() > deadline:
        raise TimeoutError
    with warnings.catch_warnings(action="ignore"):
        centres = np.stack([np.nanmedian(examples.spectra[cells == c], axis=0) for c in range(cells.max() + 1)])
    tree = linkage(distances(centres, centres)[np.triu_indices(len(centres), 1)], "average")
    owners = (
        fcluster(tree, settings.clusters, "maxclust") if settings.clusters else fcluster(tree, 0.12, "distance")
    ) - 1
    own = paired_distances(examples.spectra, centres[cells])
    core = np.array([np.quantile(own[cells == c], 0.95) * 1.2 for c in range(len(centres))])
    prototypes = Prototypes(centres, owners.astype(np.int64), core, np.maximum(1.5 * core, 0.12))
    return Discovery(owners[cells].astype(np.intp), prototypes, eigengap(values)[1])
