"""Labels the segments of many streams with the current model. It does not learn."""

import math
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream_nnpc.arrays import Floats, Ints, Spectra
from stream_nnpc.index.l1 import distances
from stream_nnpc.index.reservoir import NO_REGIME
from stream_nnpc.regimes import classifier
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.model import Model, following
from stream_nnpc.regimes.offers import Examples, Offers, RegimeSequence
from stream_nnpc.regimes.records import Event, Label, Status, event_at, iso_time
from stream_nnpc.regimes.schedule import MAX_THINNING
from stream_nnpc.regimes.streams import BlockLike, Segments, Stream, Streams
from stream_nnpc.regimes.wear_records import wear_event
from stream_nnpc.settings import Settings
from stream_nnpc.spectra.estimator import SpectralEstimator
from stream_nnpc.wear.history import WearHistory, history

_STATUSES: dict[int, Status] = {
    classifier.NOVEL: "novel",
    classifier.LEARNING: "learning",
    classifier.NO_SIGNAL: "no_signal",
}
MAX_BATCH = 256  # segments, so that their distances stay in the cache
_NO_PREFERENCE = np.full(MAX_BATCH, NO_REGIME, dtype=np.int64)


class Labelled(NamedTuple):
    labels: list[Label]
    events: list[Event]
    offers: Offers | None


class StreamView(NamedTuple):
    """Where a stream stands, debounced, and its latest spectrum as (channels, bins)."""

    status: Status
    regime: int | None
    position: int
    rate: float | None
    decibels: Floats | None
    frequencies: Floats  # of the bins, in cycles a sample


class Labeller:
    def __init__(self, settings: Settings, model: Model | None = None) -> None:
        self._settings = following(settings, model.shaping) if model else settings
        self._streams = Streams(self._settings)
        self.model: Model | None = None
        # By a stream's key. Such a stream's segments take their regime from its sequence, unless they are novel.
        self.regime_sequences: dict[int, RegimeSequence] = {}
        self._names: dict[int, str | None] = {}
        none = np.empty(0, dtype=np.int64)
        no_spectra = np.empty((0, 0), dtype=np.float32)
        self._rules = classifier.PrototypeRules(none, np.empty(0), np.empty(0), no_spectra, no_spectra, none)
        self._weights, self._prototypes = np.ones(1, dtype=np.float32), no_spectra
        if model is not None:
            self.use(model)

    @property
    def layout(self) -> Layout | None:
        return self._streams.layout

    @property
    def estimator(self) -> SpectralEstimator:
        return self._streams.estimator

    @property
    def streams(self) -> Mapping[str, Stream]:
        return self._streams.by_name

    def use(self, model: Model) -> list[str]:
        """Label with this model from now on. Returns the streams dropped because they do not fit it."""
        model.require_fit(self._settings)
        self.model = model
        self._names = {regime.id: regime.name for regime in model.regimes}
        owners, hop, length = model.prototypes.owners, self._settings.step, self._settings.segment_length
        stride = -(-length // (hop * classifier.SAMPLED_PER_SEGMENT))
        # One segment in n is offered, where n counts how often the regime could have filled its share of the reservoir.
        share = stride * self._settings.reservoir // max(2, min(8, len(model.regimes)))
        thinning = {regime.id: min(MAX_THINNING, 1 + regime.segments // share) for regime in model.regimes}
        one_in = np.array([thinning[owner] for owner in owners.tolist()], dtype=np.int64)
        prototypes, unbounded = model.prototypes, np.empty((len(owners), 0), dtype=np.float32)
        low, high = (unbounded if each is None else each for each in (prototypes.low, prototypes.high))
        self._rules = classifier.PrototypeRules(owners, prototypes.core, prototypes.reach, low, high, one_in)
        self._weights = np.ones(1, dtype=np.float32) if prototypes.weights is None else prototypes.weights
        self._prototypes = prototypes.spectra * self._weights
        misfits = self._streams.conform(model.layout)
        self._follow_merges(self._streams.trackers)
        return misfits

    def check(self, channels: int, names: tuple[str, ...] | None, rate: float | None) -> None:
        """Raises Mismatch for a stream that does not fit. Without a model, the first call sets the layout."""
        self._streams.check(channels, names, rate)

    def push(self, blocks: Iterable[BlockLike]) -> Labelled:
        labels: list[Label] = []
        events: list[Event] = []
        offers = []
        segments = self.measure(blocks)
        while segments is not None and len(labels) < len(segments.starts):
            part = self.label(segments, len(labels))
            labels += part.labels
            events += part.events
            if part.offers:
                offers.append(part.offers)
        return Labelled(labels, events, Offers.join(offers) if offers else None)

    def measure(self, blocks: Iterable[BlockLike], threads: int = 1) -> Segments | None:
        """The first half of `push`: the segments that the blocks complete. Each must then pass through `label`."""
        return self._streams.measure(blocks, threads)

    def label(self, segments: Segments, first: int, until_due: int | None = None) -> Labelled:
        """Label some segments from the `first` on. With `until_due`, stop where a relabel may fall due."""
        rows = slice(first, first + MAX_BATCH)
        spectra, slots, starts = segments.spectra[rows], segments.slots[rows], segments.starts[rows]
        streams, length = self._streams, self._settings.segment_length
        apart = distances(spectra * self._weights, self._prototypes if self.model else spectra[:0])
        verdicts, measures = np.empty((3, len(starts)), dtype=np.int64), np.empty((3, len(starts)))
        earlier = np.empty_like(spectra)
        count, changes, offered = classifier.classify(
            spectra, slots, starts, self._preferred(slots, starts), apart, *self._rules, streams.trackers,
            streams.history, length, streams.estimator.hop, -1 if until_due is None else until_due,
            verdicts, measures, earlier,
        )  # fmt: skip
        times = None if segments.times is None else segments.times[rows][:count]
        regimes, deviations = verdicts[classifier.VERDICT, :count], np.empty(count)
        successors = self.model.successors if self.model else {}
        findings = streams.wear.update(spectra, slots, starts, times, regimes, successors, deviations)
        labels = self._labels(slots, starts, times, regimes, measures, deviations)
        events = []
        if changes:
            before = verdicts[classifier.CHANGED_FROM, :count]
            events = [_change(labels[row], int(before[row])) for row in np.flatnonzero(before != classifier.UNCHANGED)]
        if findings:
            for row, rise in findings:
                events.append(wear_event(labels[row], rise, streams.layout, streams.by_name[labels[row].stream].rate))
            events.sort(key=attrgetter("start"))
        if not offered or streams.layout is None:
            return Labelled(labels, events, None)
        chosen = verdicts[classifier.WEIGHT, :count].nonzero()[0]
        examples = Examples(
            spectra[chosen],
            earlier[:offered].copy(),
            streams.trackers[slots[chosen], classifier.KEY],
            starts[chosen],
            np.full(offered, np.nan) if times is None else times[chosen],
            np.maximum(verdicts[classifier.VERDICT, chosen], NO_REGIME),
        )
        weights, surprise = verdicts[classifier.WEIGHT, chosen], measures[classifier.SURPRISE, chosen]
        names = dict(zip(examples.streams.tolist(), (labels[row].stream for row in chosen.tolist()), strict=True))
        return Labelled(labels, events, Offers(streams.layout, examples, weights, surprise, names))

    def regimes_of(self, spectra: Spectra) -> list[int | None]:
        """The regime of each spectrum on its own, or None if it is novel. It needs a model."""
        owners, reach, low, high = self._rules.owners, self._rules.reach, self._rules.low, self._rules.high
        apart = distances(spectra * self._weights, self._prototypes)
        return list(map(_regime, classifier.verdicts_alone(spectra, apart, owners, reach, low, high).tolist()))

    def wanted(self, stream: str) -> int:
        """Samples until the stream's next segment is complete."""
        held = self.streams.get(stream)
        return self._settings.segment_length - (held.position - held.next_start if held else 0)

    def regime_of(self, stream: str) -> int | None:
        """The regime of the stream's latest segment."""
        held = self.streams.get(stream)
        return _regime(int(self._streams.trackers[held.slot, classifier.LATEST])) if held else None

    def view(self, stream: str) -> StreamView:
        held = self.streams[stream]
        settled, latest = self._streams.trackers[held.slot, [classifier.SETTLED, classifier.LATEST]].tolist()
        verdict = latest if settled == classifier.LEARNING else settled
        spectrum = self._streams.history[held.slot, -1:]
        shown = None if np.isnan(spectrum).all() else self.estimator.decibels(spectrum)[0]
        return StreamView(
            _STATUSES.get(verdict, "known"),
            _regime(verdict),
            held.position,
            held.rate,
            shown,
            self.estimator.frequencies[: self.estimator.signal_bins],
        )

    def export_stream(self, stream: str) -> bytes:
        """The samples in hand and all else it takes to go on with the stream elsewhere."""
        return self._streams.export(stream)

    def import_stream(self, stream: str, data: bytes) -> None:
        self._streams.restore(stream, data)
        slot = self.streams[stream].slot
        self._follow_merges(self._streams.trackers[slot : slot + 1])

    def export_baselines(self, stream: str) -> bytes | None:
        """What is worth keeping of a stream that has fallen silent, if anything."""
        return self._streams.export_baselines(stream)

    def import_baselines(self, stream: str, data: bytes) -> None:
        """Open a stream that has come back. Raises Mismatch."""
        self._streams.restore(stream, data)
        self._streams.wear.tables.resume(self.streams[stream].slot)

    def rebaseline(self, stream: str) -> list[Event]:
        """Learn the stream's baselines afresh. If it had drifted, that ends."""
        held, drifted = self.streams[stream], self.drift_of(stream) is not None
        self._streams.wear.tables.clear(held.slot)
        if not drifted:
            return []
        regime, start = self.regime_of(stream), held.next_start
        name = None if regime is None else self._names.get(regime)
        version = self.model.version if self.model else None
        return [Event(type="stream_recovered", stream=stream, start=start, regime=regime, name=name, model=version)]

    def drift_of(self, stream: str) -> float | None:
        """By how many dB a stream that has drifted stands over its baseline. None for any other."""
        held = self.streams.get(stream)
        return self._streams.wear.drift_of(held.slot) if held else None

    def wear_history(self, stream: str) -> WearHistory:
        return history(self._streams.wear.decisions, self.streams[stream].slot)

    def drop(self, stream: str) -> None:
        self._streams.drop(stream)

    def _preferred(self, slots: Ints, starts: Ints) -> Ints:
        if not self.regime_sequences:
            return _NO_PREFERENCE
        sequences = zip(
            map(self.regime_sequences.get, self._streams.trackers[slots, classifier.KEY].tolist()), starts, strict=True
        )
        return np.array([each.regime_near(start) if each else NO_REGIME for each, start in sequences])

    def _follow_merges(self, trackers: Ints) -> None:
        """A stream whose regime was merged has not changed."""
        if self.model is None:
            return
        verdicts = trackers[:, classifier.SETTLED : classifier.LATEST + 1]
        for merged in self.model.successors.keys() & set(verdicts.ravel().tolist()):
            verdicts[verdicts == merged] = self.model.successors[merged]

    def _labels(
        self,
        slots: Ints,
        starts: Ints,
        times: Floats | None,
        verdicts: Ints,
        measures: Floats,
        deviations: Floats,
    ) -> list[Label]:
        count, streams, names, length = len(verdicts), self._streams.names, self._names, self._settings.segment_length
        version = self.model.version if self.model else None
        iso_times = [None] * count if times is None else map(iso_time, times.tolist())
        rows = zip(
            slots[:count].tolist(),
            starts[:count].tolist(),
            iso_times,
            verdicts.tolist(),
            measures[classifier.DISTANCE, :count].tolist(),
            measures[classifier.CONFIDENCE, :count].tolist(),
            deviations.tolist(),
            strict=True,
        )
        labels = []
        for slot, start, time, verdict, distance, confidence, deviation in rows:
            label = Label(streams[slot], start, start + length, time, "known", verdict, distance, confidence, version)
            if verdict >= 0:
                label.name = names[verdict]
            else:
                label.status, label.regime, label.confidence = _STATUSES[verdict], None, None
                label.distance = None if math.isnan(distance) else distance
            if verdict != classifier.NO_SIGNAL and not math.isnan(deviation):
                label.deviation = deviation
            labels.append(label)
        return labels


def _regime(verdict: int) -> int | None:
    return verdict if verdict >= 0 else None


def _change(label: Label, before: int) -> Event:
    status, regime = _STATUSES.get(before, "known"), _regime(before)
    return event_at(label, "stream_changed", status=label.status, previous_status=status, previous=regime)
