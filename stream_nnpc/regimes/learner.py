"""Keeps the reservoir, and relabels it into models."""

import time
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_nnpc.arrays import Indices, Ints
from stream_nnpc.index.reservoir import NO_REGIME, Reservoir
from stream_nnpc.regimes import change_points
from stream_nnpc.regimes.identity import IdCounter, succeed
from stream_nnpc.regimes.layout import Layout, Mismatch
from stream_nnpc.regimes.model import Model, following, spectral_settings
from stream_nnpc.regimes.offers import Examples, Offers, RegimeSequence
from stream_nnpc.regimes.pinning import with_pinned
from stream_nnpc.regimes.records import Event, Regime, iso_time
from stream_nnpc.regimes.schedule import Schedule
from stream_nnpc.regimes.sightings import Sightings
from stream_nnpc.regimes.weights import bin_weights
from stream_nnpc.settings import Settings
from stream_nnpc.spectra.factory import estimator_for

# A model carries enough examples to describe each regime, and for another learner to carry on from.
MODEL_EXAMPLES, MIN_EXAMPLES_EACH = 512, 32
MAX_SUCCESSORS = 1024  # merges remembered, for streams and offers that still bear an old id
MAX_WEIGHT_CHANGE = 0.1  # on average, before the graph is rebuilt, which takes time in the square of its size
_TUNING = ("granularity", "clusters", "max_regimes", "algorithm", "neighbors", "reservoir")
_RETIRED = -2


def tuning_settings(settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in _TUNING}


class RelabelFailed(RuntimeError):
    """The last model stands. `reason` is "error" or "timeout"."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Relabelled(NamedTuple):
    model: Model
    events: list[Event]


class _Proposal(NamedTuple):
    model: Model
    slots: Indices
    serials: Ints
    regimes: Ints


class Learner:
    """Not thread-safe. Given a model, it carries on from that model's examples."""

    def __init__(self, settings: Settings, model: Model | None = None) -> None:
        self._settings = following(settings, model.shaping) if model else settings
        self.capacity, self._estimator = settings.reservoir, estimator_for(self._settings)
        self.model: Model | None = None
        self.ids = IdCounter()
        self._layout: Layout | None = None
        self._reservoir: Reservoir | None = None
        self._regimes: dict[int, Regime] = {}
        self._proposal: _Proposal | None = None
        self._seen = model.segments if model else 0
        self._latest_time = -np.inf
        self._schedule = Schedule(self.capacity, self._seen)
        self._sightings = Sightings()
        if model is not None:
            model.require_fit(settings)
            self._layout = model.layout
            self.adopt(model)
            self._admit(model.examples)
            self._sightings.restore(model.regimes, model.seen_in, model.examples)

    @property
    def size(self) -> int:
        return len(self._reservoir or ())

    @property
    def due(self) -> bool:
        return self._schedule.due

    @property
    def segments_until_due(self) -> int:
        return self._schedule.segments_until_due

    @property
    def has_new_offers(self) -> bool:
        return self._schedule.offers > 0

    def offer(self, offers: Offers) -> None:
        """Learn from these segments, unless they have other channels or another rate than the first had."""
        if (examples := self._fitted(offers)) is None:
            return
        self._admit(examples)
        self._sightings.add(offers)
        lasting = offers.surprise > 1
        if lasting.any() and self.model is not None:
            # A segment with none before it may be the start of anything, so it counts.
            lasting &= ~(examples.steps(self.model.prototypes.weights) > self.model.prototypes.reach.max())
        columns = offers.weights, offers.surprise, lasting, examples.regimes, examples.times
        for weight, surprise, lasts, given, when in zip(*(column.tolist() for column in columns), strict=True):
            self._seen += weight
            self._schedule.note(weight, surprise, lasts)
            self._latest_time = max(self._latest_time, when)
            if regime := self._regimes.get(self._current(given)):
                seen = (iso_time(when) if when == when else None) or regime.last_seen
                self._regimes[regime.id] = replace(
                    regime, segments=regime.segments + weight, last_segment=self._seen, last_seen=seen
                )

    def relabel(self, *, by_change_points: bool = False) -> Relabelled | None:
        """Cluster the reservoir into a new model, for `adopt`. None if too little is known yet."""
        result = None
        try:
            result = self._relabel(time.monotonic() + self._settings.relabel_timeout, by_change_points)
        except TimeoutError:
            raise RelabelFailed("timeout", f"it took over {self._settings.relabel_timeout:g} s") from None
        except Exception as error:  # whatever went wrong, labelling must go on
            raise RelabelFailed("error", f"{type(error).__name__}: {error}") from error
        finally:
            found = result is not None and any(event.type == "regime_appeared" for event in result.events)
            self._schedule.restart(
                self._seen, self.size, found_regime=found, absorbed=bool(result) and self._absorbed()
            )
        return result

    def adopt(self, model: Model) -> None:
        """Make a relabel's model, or a corrected one, the one that later relabels follow on from."""
        proposal, self._proposal = self._proposal, None
        if proposal is not None and proposal.model.prototypes is not model.prototypes:
            same = np.array_equal(proposal.model.prototypes.spectra, model.prototypes.spectra, equal_nan=True)
            proposal = proposal if same else None
        self.model = model
        self._regimes = {each.id: _with_counts(each, self._regimes.get(each.id, each)) for each in model.regimes}
        if (reservoir := self._reservoir) is None:
            return
        regimes = np.array([self._current(regime) for regime in reservoir.regimes.tolist()], dtype=np.int64)
        if proposal is not None:
            still_there = reservoir.serials[proposal.slots] == proposal.serials
            regimes[proposal.slots[still_there]] = proposal.regimes[still_there]
        reservoir.reassign(regimes, discard=regimes == _RETIRED)

    def regime_sequences(self) -> dict[int, RegimeSequence]:
        """What the reservoir says of each stream, by its key."""
        if self._reservoir is None:
            return {}
        graph, regimes = self._reservoir.graph, self._reservoir.regimes
        slots = np.flatnonzero(graph.used & (regimes >= 0))
        slots = slots[np.argsort(graph.starts[slots])]
        of_stream = {key: slots[graph.streams[slots] == key] for key in set(graph.streams[slots].tolist())}
        return {key: RegimeSequence(graph.starts[own], regimes[own]) for key, own in of_stream.items()}

    def _absorbed(self) -> bool:
        """Whether the proposal gives a regime to most of what was offered without one since the last relabel."""
        if self._proposal is None or self._reservoir is None:
            return False
        _, slots, serials, regimes = self._proposal
        recent = serials >= self._reservoir.admitted - self._schedule.offers
        placed = regimes[recent & (self._reservoir.regimes[slots] == NO_REGIME)] >= 0
        return bool(2 * placed.sum() > len(placed))

    def _current(self, regime: int) -> int:
        """A forgotten regime's segments must go too, or they would bring it back."""
        if self.model is None or not 0 <= regime < self.model.next_id:
            return NO_REGIME
        regime = self.model.successors.get(regime, regime)
        return regime if regime in self._regimes else _RETIRED

    def _fitted(self, offers: Offers) -> Examples | None:
        theirs, examples = offers.layout, offers.examples
        ours = self._layout = self._layout or theirs
        if examples.spectra.shape[1] != ours.channels * self._estimator.bins:
            return None
        if theirs == ours:
            return examples
        try:
            ours.require(theirs.channels, theirs.names, theirs.rate)
        except Mismatch:
            return None
        self._layout = replace(ours, rate=ours.rate or theirs.rate)
        order = ours.order_of(theirs.names) or slice(None)
        bins = np.arange(examples.spectra.shape[1]).reshape(ours.channels, -1)[order].ravel()
        return replace(examples, spectra=examples.spectra[:, bins], earlier=examples.earlier[:, bins])

    def _admit(self, examples: Examples) -> None:
        if self._reservoir is None:
            settings, width = self._settings, examples.spectra.shape[1]
            self._reservoir = Reservoir(self.capacity, width, settings.neighbors, settings.segment_length)
        columns = (each.tolist() for each in (examples.streams, examples.starts, examples.times, examples.regimes))
        for row, (stream, start, when, regime) in enumerate(zip(*columns, strict=True)):
            if (current := self._current(regime)) != _RETIRED:
                self._reservoir.add(examples.spectra[row], examples.earlier[row], stream, start, when, current)

    def _relabel(self, deadline: float, by_change_points: bool) -> Relabelled | None:
        # SciPy is slow to import, and a frozen model needs none.
        from stream_nnpc.regimes.discovery import Graph, discover, discover_by_change_points

        reservoir, before = self._reservoir, self.model
        if reservoir is None or self._layout is None:
            return None
        graph = reservoir.graph
        held = Examples(
            graph.spectra, reservoir.earlier, graph.streams, graph.starts, reservoir.times, reservoir.regimes
        )
        examples, version = held[graph.used], before.version + 1 if before else 1
        weighted = self._settings.spectrum_kind == "bands"
        if weighted:
            weights = bin_weights(examples, self._estimator.is_level(self._layout.channels))
            if self._settings.levels or np.abs(weights - graph.weights).mean() > MAX_WEIGHT_CHANGE:
                graph.reweight(weights)
        slots, neighbours, lengths = graph.links()
        linked = Graph(examples, neighbours, lengths, graph.weights if weighted else None)
        fixed, pinned = (before.fixed_regimes, before.pinned_regimes) if before else ((), ())
        rng = np.random.default_rng([self._settings.seed, version])
        if by_change_points and not (fixed or pinned) and change_points.can_use(examples, self._settings):
            found = discover_by_change_points(linked, self._settings, rng, deadline)
        else:
            found = discover(linked, fixed, self._settings, rng, deadline, pinned)
        if found is None:
            return None
        by_age = np.argsort(reservoir.serials[slots])
        slots, examples, clusters = slots[by_age], examples[by_age], found.clusters[by_age]
        stamp = Regime(id=0, first_model=version, first_segment=self._seen, last_segment=self._seen)
        with self.ids.lock:
            next_id = max(before.next_id if before else 0, self.ids.next)
            succession = succeed(self._regimes, next_id, examples, clusters, self._settings.max_regimes, stamp, pinned)
            self.ids.next = succession.next_id
        # The last place is for cluster -1, the segments that belong to none.
        ids = np.full(found.clusters.max() + 2, _RETIRED, dtype=np.int64)
        ids[[*succession.regimes, -1]] = [*(regime.id for regime in succession.regimes.values()), NO_REGIME]
        prototypes = replace(found.prototypes, owners=ids[found.prototypes.owners])
        prototypes = prototypes[prototypes.owners >= 0]
        self._sightings.relabel(examples, ids[clusters], self._current)
        successors = {
            old: succession.merged.get(new, new) for old, new in (before.successors if before else {}).items()
        }
        model = Model(
            version=version,
            layout=self._layout,
            regimes=tuple(sorted(succession.regimes.values(), key=lambda regime: regime.id)),
            next_id=succession.next_id,
            successors=dict([*successors.items(), *succession.merged.items()][-MAX_SUCCESSORS:]),
            eigengap=found.eigengap,
            segments=self._seen,
            hop=self._settings.step,
            shaping=spectral_settings(self._settings),
            prototypes=with_pinned(prototypes, before.prototypes, ids.tolist()) if before else prototypes,
            examples=_sample(replace(examples, regimes=ids[clusters]), rng),
            tuning=tuning_settings(self._settings),
            fixed=tuple(regime for regime in fixed if regime in ids),
            seen_in=self._sightings.shares(),
        )
        self._proposal = _Proposal(model, slots, reservoir.serials[slots], ids[clusters])
        when = iso_time(self._latest_time)
        return Relabelled(model, [replace(event, time=when, model=version) for event in succession.events])


def _with_counts(regime: Regime, counted: Regime) -> Regime:
    """The regime, with the sightings that have been counted since its model was made."""
    if counted.last_segment <= regime.last_segment:
        return regime
    segments = max(regime.segments, counted.segments)
    return replace(regime, segments=segments, last_segment=counted.last_segment, last_seen=counted.last_seen)


def _sample(examples: Examples, rng: np.random.Generator) -> Examples:
    regimes = np.unique(examples.regimes[examples.regimes >= 0])
    each = max(MIN_EXAMPLES_EACH, MODEL_EXAMPLES // len(regimes))
    chosen = [rng.permutation(np.flatnonzero(examples.regimes == regime))[:each] for regime in regimes]
    return examples[np.sort(np.concatenate(chosen))]
