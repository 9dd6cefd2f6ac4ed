"""The counters and timings of /metrics."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from operator import attrgetter
from typing import get_args

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from stream_nnpc.pipeline.output import Output
from stream_nnpc.regimes.model import Model
from stream_nnpc.regimes.records import Event, EventType, Label, Status
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.errors import Reason

Series = Mapping[tuple[str, ...], float]  # by the values of the labels

PREFIX = "stream_nnpc_"
TOPICS = ("labels", "events", "rejected", "state", "offers", "models")

# name: (help, label, its values). Every series exists from the start, so that a first increase shows.
_COUNTERS: dict[str, tuple[str, str, tuple[str, ...]]] = {
    "messages": ("Input messages taken, including rejected ones.", "", ()),
    "samples": ("Samples taken in. One of several channels counts once.", "", ()),
    "rejected": ("Messages sent to the rejected topic.", "reason", get_args(Reason)),
    "dropped_readings": ("Parts of messages left out on purpose.", "reason", ("duplicate", "late", "filtered")),
    "gaps": ("Gaps in streams' timestamps.", "", ()),
    "clock_jumps": ("Jumps of streams' clocks, and single wild timestamps.", "", ()),
    "expired_streams": ("Streams forgotten after a long silence.", "", ()),
    "lost_offsets": ("Input offsets that were deleted before they were read.", "", ()),
    "commits": ("Transactions committed.", "", ()),
    "reconnects": ("Times that uncommitted work was dropped, to start again from Kafka.", "", ()),
    "paused_seconds": ("Time for which waiting input was held back.", "reason", ("relabel", "output", "registry")),
    "dropped_offers": ("Sampled segments that the learner did not get, for want of room.", "", ()),
    "written_bytes": ("Keys and values written to the app's topics.", "topic", TOPICS),
    "relabels": ("Relabels ended.", "outcome", ("ok", "error", "timeout")),
}
_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)
# The counter and label for each of an output's counts, where they differ from its name.
_RENAMED = {name: ("dropped_readings", name.removesuffix("s")) for name in ("duplicates", "late", "filtered")}


class KindCounts:
    """The counters that each kind of sensor has of its own."""

    def __init__(self) -> None:
        self.names: dict[int, str] = {}  # of the model's regimes
        self._statuses, self._events = Counter[str](), Counter[str]()
        self._regimes: Counter[int] = Counter()  # segments of each
        self._hop_seconds = 0.0  # that a segment stands for, or 0 if the rate is unknown

    def count(self, labels: list[Label], events: list[Event]) -> None:
        for (status, regime), count in Counter(map(attrgetter("status", "regime"), labels)).items():
            self._statuses[status] += count
            if regime is not None:
                self._regimes[regime] += count
        self._events.update(event.type for event in events)

    def set_model(self, model: Model, settings: Settings) -> None:
        """Ends the series of regimes that are gone."""
        self.names = {regime.id: regime.name or "" for regime in model.regimes}
        self._regimes = Counter({regime: self._regimes[regime] for regime in self.names})
        if rate := model.layout.rate or settings.sample_rate:
            self._hop_seconds = self._hop_seconds or settings.step / rate

    def collect(self) -> Iterator[Metric]:
        statuses: Series = {(each,): self._statuses[each] for each in get_args(Status)}
        events: Series = {(each,): self._events[each] for each in get_args(EventType)}
        regimes: Series = {(str(regime), name): self._regimes[regime] for regime, name in self.names.items()}
        seconds: Series = {key: count * self._hop_seconds for key, count in regimes.items() if self._hop_seconds}
        yield counter("segments", "Segments labelled.", "status", statuses)
        yield counter("events", "Events written.", "type", events)
        yield counter("regime_segments", "Segments of each regime.", "regime name", regimes)
        description = "Seconds of samples in each regime, of all streams. Absent while the sample rate is unknown."
        yield counter("regime_seconds", description, "regime name", seconds)


class Metrics(Collector):
    """The labelling thread writes the counts, and the HTTP thread reads them. The histograms are thread-safe."""

    def __init__(self) -> None:
        self.counts: dict[tuple[str, str], float] = {}  # by counter and label
        self.kinds = {"": KindCounts()}  # replaced whole
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(self)
        self.processing = self._histogram("processing", "Time to decode and label one round of messages.")
        self.committing = self._histogram("commit", "Time from the start of a transaction to its commit.")
        self.relabelling = self._histogram("relabel", "Time that a relabel took.")

    def add(self, name: str, label: str = "", amount: float = 1) -> None:
        self.counts[name, label] = self.counts.get((name, label), 0) + amount

    def count(self, output: Output) -> None:
        for name, amount in output.counts.items():
            self.add(*_RENAMED.get(name, (name, "")), amount)
        for _, error in output.rejections:
            self.add("rejected", error.reason)

    def total(self, name: str) -> float:
        return sum(amount for (each, _), amount in self.counts.copy().items() if each == name)

    def collect(self) -> Iterator[Metric]:
        for name, (description, label, values) in _COUNTERS.items():
            series: Series = {(value,): self.counts.get((name, value), 0) for value in values or ("",)}
            yield counter(name, description, label, series)
        yield from by_kind({kind: counts.collect() for kind, counts in self.kinds.items()})

    def _histogram(self, name: str, description: str) -> Histogram:
        return Histogram(f"{PREFIX}{name}_seconds", description, buckets=_SECONDS, registry=self.registry)


class WithAppId(Collector):
    """Adds the label `app_id` to every series, since one Prometheus job often scrapes several apps."""

    def __init__(self, source: Collector, app_id: str) -> None:
        self._source, self._app_id = source, app_id

    def collect(self) -> Iterator[Metric]:
        return (_labelled(family, app_id=self._app_id) for family in self._source.collect())


def by_kind(families: Mapping[str, Iterable[Metric]]) -> Iterable[Metric]:
    """Joins the kinds' families of one name. Each series gets the label `kind`, if its kind has a name."""
    joined: dict[str, Metric] = {}
    for kind, own in families.items():
        for family in own:
            labelled = _labelled(family, kind=kind) if kind else family
            if family.name in joined:
                joined[family.name].samples += labelled.samples
            else:
                joined[family.name] = labelled
    return joined.values()


def _labelled(family: Metric, **labels: str) -> Metric:
    family.samples = [sample._replace(labels=sample.labels | labels) for sample in family.samples]
    return family


def _family(
    of: type[CounterMetricFamily | GaugeMetricFamily], name: str, description: str, labels: str, values: Series
) -> Metric:
    family = of(PREFIX + name, description, labels=labels.split())
    for key, value in values.items():
        family.add_metric(key, float(value))
    return family


counter, gauge = partial(_family, CounterMetricFamily), partial(_family, GaugeMetricFamily)
