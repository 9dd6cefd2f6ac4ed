"""Carries pinned regimes, those that were taught or merged by hand, through a relabel."""

from collections.abc import Collection

import numpy as np
from msgspec.structs import replace

from stream_nnpc.arrays import Indices, Ints
from stream_nnpc.regimes.model import Prototypes


def hold_together(owners: Indices, micro_of: Indices, regimes: Ints, pinned: Collection[int]) -> Indices:
    """Each micro-cluster's cluster, or -1, changed so that each pinned regime is one cluster and shares it with none.

    `micro_of` and `regimes` are each segment's. No micro-cluster may hold a pinned regime's segments and others.
    """
    held, clusters = owners.copy(), owners[micro_of]
    members = [own for regime in pinned if (own := regimes == regime).any()]
    members = [placed if (placed := own & (clusters >= 0)).any() else own for own in members]
    members.sort(key=np.count_nonzero)  # so that the largest takes what else a shared cluster holds
    for cluster, own in enumerate(members, owners.max() + 1):
        if clusters[own].min() >= 0:
            held[owners == np.bincount(clusters[own]).argmax()] = cluster
    for cluster, own in enumerate(members, owners.max() + 1):
        held[micro_of[own]] = cluster
    return held


def with_pinned(found: Prototypes, before: Prototypes, regimes: Collection[int]) -> Prototypes:
    """The prototypes found, and the pinned ones of those `regimes` that are left.

    The reservoir forgets a part of a regime that has not been seen for long. That part would then return as a new one.
    """
    if before.pinned is None:
        return found
    kept = before[(before.pinned > 0) & np.isin(before.owners, list(regimes))]
    found = replace(found, pinned=np.zeros_like(found.owners))
    return replace(found, **{name: np.concatenate([rows, getattr(kept, name)]) for name, rows in found.columns.items()})
