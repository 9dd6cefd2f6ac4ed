"""Gives clusters lasting ids."""

import threading
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_nnpc.arrays import Indices
from stream_nnpc.index.reservoir import NO_REGIME
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.regimes.records import Event, Regime, iso_time


@dataclass
class IdCounter:
    """The least id that a new regime may take. The learners of several kinds of sensor share one."""

    lock: ClassVar = threading.Lock()  # they may relabel at the same time
    next: int = 0


class Succession(NamedTuple):
    regimes: dict[int, Regime]  # by cluster; a cluster that is missing has been retired
    merged: dict[int, int]
    next_id: int
    events: list[Event]


def succeed(
    before: dict[int, Regime],
    next_id: int,
    examples: Examples,
    clusters: Indices,
    most: int,
    stamp: Regime,
    pinned: Collection[int] = (),
) -> Succession:
    """Match clusters (-1: none) to the regimes their examples had. The examples come oldest first.

    An id goes where the regime's oldest examples went, so a newcomer that was mistaken for a regime
    cannot take its id by outnumbering it. Of regimes that meet in one cluster, the pinned, then the
    named, then the most seen, lives on. A new regime takes its model and segment count from `stamp`.
    """
    heirs: dict[int, list[Regime]] = {}
    events: list[Event] = []
    for regime in before.values():
        went = clusters[(examples.regimes == regime.id) & (clusters >= 0)]
        if len(went):
            heirs.setdefault(int(np.bincount(went[: max(8, len(went) // 3)]).argmax()), []).append(regime)
        else:
            events.append(Event(type="regime_retired", regime=regime.id, name=regime.name))
    regimes: dict[int, Regime] = {}
    merged: dict[int, int] = {}
    for cluster, met in heirs.items():
        survivor, *absorbed = sorted(met, key=lambda each: (each.id not in pinned, *precedence(each)))
        regimes[cluster] = united(survivor, met)
        name = regimes[cluster].name
        for each in absorbed:
            merged[each.id] = survivor.id
            events.append(Event(type="regime_merged", regime=survivor.id, name=name, previous=each.id))
    unclaimed = [cluster for cluster in dict.fromkeys(clusters[clusters >= 0].tolist()) if cluster not in heirs]
    for cluster in unclaimed[:most]:
        members = examples[clusters == cluster]
        regimes[cluster] = _newborn(replace(stamp, id=next_id), members)
        parent = Counter(members.regimes.tolist()).most_common(1)[0][0]
        events.append(Event(type="regime_appeared", regime=next_id, previous=None if parent == NO_REGIME else parent))
        next_id += 1
    by_claim = sorted(regimes, key=lambda c: (c in unclaimed, regimes[c].name is not None, regimes[c].last_segment))
    for cluster in [c for c in by_claim if regimes[c].id not in pinned][: max(0, len(regimes) - most)]:
        gone = regimes.pop(cluster)
        events.append(Event(type="regime_retired", regime=gone.id, name=gone.name))
    return Succession(regimes, merged, next_id, events)


def precedence(regime: Regime) -> tuple[bool, int, int]:
    """Of regimes that merge, the least by this lives on."""
    return regime.name is None, -regime.segments, regime.id


def united(survivor: Regime, met: list[Regime]) -> Regime:
    return replace(
        survivor,
        name=next(filter(None, (each.name for each in (survivor, *met))), None),
        segments=sum(each.segments for each in met),
        first_seen=min(filter(None, (each.first_seen for each in met)), default=None),
        last_seen=max(filter(None, (each.last_seen for each in met)), default=None),
        first_segment=min(each.first_segment for each in met),
        last_segment=max(each.last_segment for each in met),
    )


def _newborn(stamp: Regime, members: Examples) -> Regime:
    times = members.times[np.isfinite(members.times)]
    first, last = (iso_time(times.min()), iso_time(times.max())) if len(times) else (None, None)
    return replace(stamp, segments=len(members), first_seen=first, last_seen=last)
