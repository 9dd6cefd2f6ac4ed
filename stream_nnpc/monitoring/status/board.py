"""The state behind the status page. The labelling thread writes it, and the HTTP thread reads it."""

import math
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from stream_nnpc.monitoring.status.event_log import EventLog
from stream_nnpc.monitoring.status.timeline import State, Timeline, state_of
from stream_nnpc.regimes.labeller import Labeller
from stream_nnpc.regimes.model import Model
from stream_nnpc.regimes.records import Event, Label
from stream_nnpc.settings import Settings

MAX_RUNS, KEPT_RUNS = 48, 36  # of a timeline, before and after thinning
MAX_EVENTS = 100  # of each kind
MIN_SILENCE, SILENT_INTERVALS = 60.0, 3  # a stream is silent after this many seconds and this many usual intervals


class ReplicaFacts(msgspec.Struct, frozen=True, kw_only=True):
    """What only the pipeline's driver knows. None where it does not apply."""

    source: str | None = None  # where the samples come from, in words
    replica: str | None = None
    partitions: tuple[str, ...] | None = None  # held by this replica
    partition_count: int | None = None  # of all replicas
    lag: int | None = None  # messages
    learner: bool | None = None
    model_time: float | None = None  # when the model in force was learned, in epoch seconds
    streams_held: int | None = None  # including those that have not yet completed a segment
    rejected: int | None = None  # messages, since the start


class StreamRow:
    """One stream. `seen` is when it was last labelled, and `interval` a decaying maximum of the wait for a label."""

    __slots__ = ("interval", "label", "novel_at", "run", "seen", "stream", "timeline")

    def __init__(self, stream: str, state: State, at: float, interval: float) -> None:
        self.stream, self.seen, self.interval, self.run = stream, at, interval, 0
        self.label: Label | None = None
        self.novel_at = -math.inf  # when it last stopped being novel
        self.timeline = Timeline(state, at)

    @property
    def timeout(self) -> float:
        """The seconds without a label after which the stream counts as silent."""
        return max(MIN_SILENCE, SILENT_INTERVALS * self.interval)

    def state(self, now: float) -> State:
        quiet = now - self.seen
        return "silent" if quiet > MIN_SILENCE and quiet > self.timeout else self.timeline.state

    def since(self, now: float) -> float:
        return self.seen if self.state(now) == "silent" else self.timeline.since


class Board:
    """The fleet's recent past, timed by when it was committed, since sensors' clocks may be wrong or absent.

    Readers hold `lock` only to copy one timeline or list, so that they cannot hold up the writer.
    """

    def __init__(self, settings: Settings, *, app_id: str, clock: Callable[[], float] = time.time) -> None:
        self.settings, self.app_id, self.clock = settings, app_id, clock
        self.lock = threading.Lock()
        self.started = clock()
        self.facts = ReplicaFacts()
        self.model: Model | None = None
        self.rows: dict[str, StreamRow] = {}
        self.drifted: set[str] = set()
        self.labeller = Labeller(settings)  # holds the spectra, trends and baselines that are drawn
        self.kinds: dict[str, Board] = {}  # under --mixed, the boards that hold the streams; replaced whole
        self.segments = 0
        self.events = EventLog(MAX_EVENTS)

    def record(self, labels: Iterable[Label], events: Iterable[Event] = ()) -> None:
        now, rows = self.clock(), self.rows
        with self.lock:
            for label in labels:
                self.segments += 1
                state = label.status if label.regime is None else label.regime
                if (row := rows.get(label.stream)) is None:
                    row = self._add(label.stream, state, now)
                elif row.seen != now:
                    self._update_interval(row, now)
                if state != row.timeline.state:
                    self._debounce(row, label, state)
                row.label = label
            for event in events:
                self._apply_event(event, now)

    def restore(self, stream: str, state: State, heard: float) -> None:
        """Show a stream taken over from stored state, so that it can be found even if it never sends again."""
        with self.lock:
            if stream not in self.rows:
                self._add(stream, state, min(heard, self.clock()))

    def set_model(self, model: Model) -> None:
        with self.lock:
            if model.successors and (self.model is None or model.successors != self.model.successors):
                for row in self.rows.values():
                    row.timeline.follow(model.successors)
            self.model, self.events.names = model, {regime.id: regime.name for regime in model.regimes}

    def set_facts(self, **facts: Any) -> None:
        """Change some fields of `ReplicaFacts`."""
        self.facts = msgspec.structs.replace(self.facts, **facts)

    def state_of(self, stream: str) -> State:
        """The regime that a stream has settled on, or else its status."""
        return row.timeline.state if (row := self.rows.get(stream)) else "learning"

    def drop(self, stream: str) -> None:
        with self.lock:
            self.rows.pop(stream, None)
            self.drifted.discard(stream)

    def _add(self, stream: str, state: State, at: float) -> StreamRow:
        rate = (self.model and self.model.layout.rate) or self.settings.sample_rate
        row = self.rows[stream] = StreamRow(stream, self._merged(state), at, self.settings.step / rate if rate else 0.0)
        return row

    def _update_interval(self, row: StreamRow, now: float) -> None:
        gap = now - row.seen
        if gap > MIN_SILENCE and gap > row.timeout:
            state = row.timeline.state
            self._enter(row, "silent", row.seen)
            self._enter(row, state, now)
            gap = row.timeout  # so that one outage does not raise the timeout enough to hide the next
        row.seen, row.interval = now, gap if gap > row.interval else 0.99 * row.interval

    def _debounce(self, row: StreamRow, label: Label, state: State) -> None:
        """Debounce a label that differs from the stream's state. A stream's first state comes with no event."""
        row.run = row.run + 1 if row.label and state == state_of(row.label.status, row.label.regime) else 1
        if row.timeline.state == "learning" or row.run > math.ceil(self.settings.segment_length / self.settings.step):
            self._enter(row, state, row.seen)

    def _apply_event(self, event: Event, now: float) -> None:
        self.events.add(event, now)
        if event.stream is not None and event.type in ("stream_drifted", "stream_recovered"):
            (self.drifted.add if event.type == "stream_drifted" else self.drifted.discard)(event.stream)
        if event.stream is not None and event.status is not None and (row := self.rows.get(event.stream)):
            self._enter(row, state_of(event.status, event.regime), now)

    def _merged(self, state: State) -> State:
        return self.model.successors.get(state, state) if self.model and isinstance(state, int) else state

    def _enter(self, row: StreamRow, state: State, at: float) -> None:
        if row.timeline.state == "novel":
            row.novel_at = at
        row.timeline.enter(self._merged(state), at)
        if len(row.timeline) >= MAX_RUNS:
            row.timeline.thin(KEPT_RUNS, fading=True)
