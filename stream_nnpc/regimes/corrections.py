"""What an operator can do to a model: merge regimes, forget one, and see those of one name as one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from stream_nnpc.arrays import Ints
from stream_nnpc.regimes.identity import precedence, united
from stream_nnpc.regimes.records import Event, Regime
from stream_nnpc.regimes.sightings import largest_shares

if TYPE_CHECKING:
    from stream_nnpc.regimes.model import Model


def merged(model: Model, regimes: Iterable[int]) -> Model:
    """The named regime, then the most seen, lives on. It is pinned, so that no relabel undoes the merge."""
    ids = list(dict.fromkeys(map(model.current_id, regimes)))
    if len(ids) < 2:
        raise ValueError("a merge takes two or more regimes" + "".join(f", and this is only {each}" for each in ids))
    met = [regime for regime in model.regimes if regime.id in ids]
    survivor = min(met, key=precedence)
    model = _joined(model, survivor, met)
    prototypes = model.prototypes
    pinned = np.maximum(prototypes.owners == survivor.id, 0 if prototypes.pinned is None else prototypes.pinned)
    return replace(model, version=model.version + 1, prototypes=replace(prototypes, pinned=pinned.astype(np.int64)))


def without(model: Model, regime: int) -> Model:
    """An id that was merged away is refused, as the regime that it went to holds more than was asked for."""
    if (current := model.current_id(regime)) != regime:
        raise ValueError(f"regime {regime} was merged into regime {current}, which can only be forgotten whole")
    if len(model.regimes) == 1:
        raise ValueError(f"regime {regime} is the only one, and a model needs one")
    return replace(
        model,
        version=model.version + 1,
        regimes=tuple(each for each in model.regimes if each.id != regime),
        prototypes=model.prototypes[model.prototypes.owners != regime],
        examples=model.examples[model.examples.regimes != regime],
        seen_in={each: shares for each, shares in model.seen_in.items() if each != regime},
    )


def by_name(model: Model) -> Model:
    """The model to show, in which regimes that share a name are merged into the first of them."""
    for name, count in Counter(regime.name for regime in model.regimes).items():
        if name is not None and count > 1:
            met = [regime for regime in model.regimes if regime.name == name]
            model = _joined(model, met[0], met)
    return model


def events_between(before: Model, after: Model) -> list[Event]:
    """The events of the corrections that led from one model to the other."""
    names = {regime.id: regime.name for regime in after.regimes}
    return [
        Event(type="regime_merged", regime=heir, name=names.get(heir), previous=regime.id, model=after.version)
        if (heir := after.successors.get(regime.id)) is not None
        else Event(type="regime_retired", regime=regime.id, name=regime.name, model=after.version)
        for regime in before.regimes
        if regime.id not in names
    ]


def _joined(model: Model, survivor: Regime, met: list[Regime]) -> Model:
    absorbed = [regime.id for regime in met if regime.id != survivor.id]

    def renumbered(ids: Ints) -> Ints:
        return np.where(np.isin(ids, absorbed), survivor.id, ids)

    segments: Counter[str] = Counter()
    for regime in met:
        segments.update({name: share * regime.segments for name, share in model.seen_in.get(regime.id, {}).items()})
    whole = united(survivor, met)
    seen_in = model.seen_in | {whole.id: largest_shares(segments, whole.segments)}
    successors = {old: whole.id if new in absorbed else new for old, new in model.successors.items()}
    return replace(
        model,
        regimes=tuple(whole if each.id == whole.id else each for each in model.regimes if each.id not in absorbed),
        successors=successors | dict.fromkeys(absorbed, whole.id),
        prototypes=replace(model.prototypes, owners=renumbered(model.prototypes.owners)),
        examples=replace(model.examples, regimes=renumbered(model.examples.regimes)),
        seen_in={each: shares for each, shares in seen_in.items() if each not in absorbed},
    )
