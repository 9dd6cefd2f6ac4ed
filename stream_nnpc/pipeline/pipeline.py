"""The path from input to labels that `replay`, the demo and the daemon share."""

import logging
import sys
import time
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from itertools import groupby
from operator import attrgetter
from typing import Any, Protocol

from stream_nnpc.engine import Engine
from stream_nnpc.pipeline.output import ModelUpdate, Output
from stream_nnpc.pipeline.stream_state import DormantStream, Snapshot, StreamState
from stream_nnpc.regimes.labeller import Labeller
from stream_nnpc.regimes.layout import Mismatch
from stream_nnpc.regimes.offers import Offers
from stream_nnpc.regimes.records import Event, Label
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.intake import Intake

_log = logging.getLogger(__name__)

SILENT_AFTER = 300.0  # seconds without samples, after which a stream counts as silent
CROWDED_SHARE = 0.9  # of `max_streams`. Beyond it, silent streams expire early to make room.


class Source(Hashable, Protocol):
    """An ordered log of messages, such as a Kafka partition."""

    topic: str
    offset: int  # of the next message
    partitions: int  # of the topic, before any that were added lately

    @property
    def partitions_now(self) -> int: ...

    def is_current(self, timeout: float) -> bool:
        """False while a stream that seems silent may only be waiting in a backlog."""


class Pipeline:
    """Owns all that is kept for each stream. Its methods add to one `Output`, which `take_output` hands over.

    Messages go in through `add` and `label`, and blocks through `push`. With an `engine` it learns as it labels, and
    is repeatable. Without one, the driver passes `take_offers` to a learner and brings its models to `use`.
    """

    def __init__(
        self,
        settings: Settings,
        engine: Engine | None = None,
        *,
        formats: FormatOptions | None = None,
        max_streams: int = sys.maxsize,
        changes_only: bool = False,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.settings, self._engine, self._clock = settings, engine, clock
        self._max_streams, self._changes_only = max_streams, changes_only
        self.streams: dict[str, StreamState] = {}
        self.dormant: dict[str, DormantStream] = {}  # at most `max_streams`, longest silent first
        self._rebaselines: Mapping[str, str] = {}
        self.labeller = engine.labeller if engine else Labeller(settings)
        self._intake = Intake(
            formats or FormatOptions(),
            segment_length=settings.segment_length,
            hop=settings.step,
            sample_rate=settings.sample_rate,
            check=self._admit,
            may_move=self._move,
        )
        self._output = Output()
        self._offers: list[Offers] = []
        self._restoring = False

    def add(self, source: Source, message: Any) -> None:
        """Decode a message's `key` and `value`, and buffer its samples. If it raises Unavailable, add it again."""
        try:
            self._intake.add(source, message.key, message.value)
        except Rejected as error:
            self._output.rejections.append((message, error.with_traceback(None)))
        self._output.counts["messages"] += 1

    def label(self, *, everything: bool) -> None:
        """Label the buffered samples of all streams, or only of those that have at least a hop of them."""
        if blocks := self._fitting(self._intake.drain(everything=everything)):
            self.push(blocks)

    def push(self, blocks: Sequence[Block]) -> None:
        """Label the segments that these blocks complete. Raises Mismatch for other channels or another rate."""
        output, now = self._output, self._clock()
        labels, events = self._labelled(blocks)
        for block in blocks:
            if (stream := self.streams.get(block.stream)) is None:
                stream = self.streams[block.stream] = StreamState(block.stream, None, now)
            stream.heard = output.heard[block.stream] = now
        for name, run in groupby(labels, attrgetter("stream")):
            output.emitted += self._to_emit(self.streams[name], list(run))
            output.changed.add(name)
        output.labels += labels
        output.events += events

    def labeller_of(self, stream: str) -> Labeller:
        return self.labeller

    def use(self, update: ModelUpdate, *, emit_events: bool) -> None:
        """Label with this model from now on. Of several pipelines that share it, only one should emit its events."""
        self._remove_misfits(self.labeller.use(update.model))
        self._intake.keep_channels(update.model.layout.names or ())
        self._output.models.append(update)
        self._output.events += update.events if emit_events else []

    def rebaseline(self, requests: Mapping[str, str]) -> None:
        """`requests` has the id of the latest request for each stream. Each is acted on once, now or when it comes."""
        self._rebaselines = requests
        for name in requests.keys() & self.streams.keys():
            self._apply_rebaseline(self.streams[name])

    def take_output(self) -> Output:
        self._output.counts.update(self._take_counts())
        output, self._output = self._output, Output()
        return output

    def take_offers(self) -> list[Offers]:
        """The segments that were sampled for learning since the last call."""
        offers, self._offers = self._offers, []
        return offers

    def interrupt(self, source: Source) -> None:
        """The source goes on at another offset, and no segment may span the jump."""
        self._intake.interrupt(source)
        self._output.changed.update(stream.name for stream in self.streams_of(source))

    def count(self, name: str, amount: int) -> None:
        """Add to the output's counts something that only the driver sees."""
        self._output.counts[name] += amount

    def expire(self, timeout: float) -> None:
        """Remove the streams that have given no samples for `timeout` seconds, all but their baselines.

        Label everything first.
        """
        if len(self.streams) >= CROWDED_SHARE * self._max_streams:
            timeout = min(timeout, SILENT_AFTER)
        since = self._clock() - timeout
        for stream in [stream for stream in self.streams.values() if stream.heard < since]:
            if stream.source is None or stream.source.is_current(timeout):
                self._keep_baselines(stream)
                self._output.removed.append(self.release(stream.name))
                self._output.counts["expired_streams"] += 1

    def release(self, name: str) -> StreamState:
        """Free a stream's state. Its stored snapshot is not affected."""
        self._intake.drop(name)
        self.labeller_of(name).drop(name)
        self._output.heard.pop(name, None)
        return self.streams.pop(name)

    def release_source(self, source: Source) -> list[str]:
        """Free the state of all its streams. Returns the names of those that had not expired."""
        self.dormant = {name: each for name, each in self.dormant.items() if each.state.source is not source}
        return [self.release(stream.name).name for stream in self.streams_of(source)]

    def streams_of(self, source: Source) -> list[StreamState]:
        return [stream for stream in self.streams.values() if stream.source is source]

    def take_touched(self) -> list[StreamState]:
        """The streams that have had a message since the last call."""
        return [self.streams[name] for name in self._intake.pop_changed()]

    def snapshot(self, stream: StreamState) -> bytes:
        """Label everything first."""
        parts = self._intake.export_stream(stream.name), self._export(stream.name)
        head = stream.source.offset, stream.heard, stream.partitions, stream.last_label
        data = Snapshot(*head, *parts, stream.rebaselined).to_bytes()
        stream.snapshot_bytes = len(data)
        return data

    def restore(self, source: Source, snapshots: Mapping[str, bytes], messages: Iterable[Any]) -> None:
        """Load a source's snapshots, and replay the `messages` that some of them lack.

        Raises ValueError for a snapshot that cannot be read, and Unavailable.
        """
        pending = [(Snapshot.from_bytes(data), name, len(data)) for name, data in snapshots.items()]
        for snapshot, name, size in sorted(pending, key=lambda each: each[0].heard):
            if snapshot.baselines is not None:
                state = StreamState(name, source, snapshot.heard, snapshot_bytes=size)
                self._add_dormant(DormantStream(state, snapshots[name]))
        pending = [each for each in pending if each[0].baselines is None]
        pending.sort(key=lambda each: each[0].offset, reverse=True)
        self.label(everything=True)
        self._output.counts.update(self._take_counts())
        self._restoring = True
        for message in messages:
            # A stream joins the replay at its snapshot's offset. Until then it is unknown, and `_admit` skips it.
            while pending and pending[-1][0].offset <= message.offset:
                self._load(source, *pending.pop())
            with suppress(Rejected):
                self._intake.add(source, message.key, message.value)
        for each in pending:
            self._load(source, *each)
        self._restoring = False
        self.label(everything=True)
        self._take_counts()  # these messages were counted when they were first read
        self.rebaseline(self._rebaselines)

    def _load(self, source: Source, snapshot: Snapshot, name: str, size: int) -> None:
        stream = StreamState(name, source, snapshot.heard, snapshot.partitions, snapshot.last_label, size)
        stream.rebaselined = snapshot.rebaselined
        if dormant := self.dormant.pop(name, None):
            self._output.moved.append(dormant.state)
        if namesake := self.streams.get(name):  # two sources had this stream; keep the one that was heard last
            if namesake.heard >= stream.heard:
                self._output.moved.append(stream)
                return
            self._output.moved.append(self.release(name))
        self.streams[name] = stream
        self._intake.import_stream(source, name, snapshot.intake)
        try:
            if snapshot.labeller is not None:
                self._import(name, snapshot.labeller)
        except Mismatch:
            self._remove_misfits([name])

    def _admit(self, name: str, source: Any, channels: int, names: tuple[str, ...] | None, rate: float | None) -> None:
        """The intake calls this for a stream that is new, or has new channels or a new rate. Raises Rejected."""
        new = name not in self.streams
        if new and self._restoring:
            raise Rejected("stream", "its snapshot is a later one, or it was rejected the first time")
        if new and len(self.streams) >= self._max_streams:
            detail = f"{shown(name)} is a new stream, and --max-streams is {self._max_streams}"
            raise Rejected("too_many_streams", detail)
        self._check(name, channels, names, rate)
        if new:
            self.streams[name] = StreamState(name, source, self._clock(), source.partitions)
            self._output.heard[name] = self.streams[name].heard
            self._output.changed.add(name)
            self._wake(self.streams[name])

    def _keep_baselines(self, stream: StreamState) -> None:
        if stream.source is None or (baselines := self._export_baselines(stream.name)) is None:
            return
        head = stream.source.offset, stream.heard, stream.partitions, None, self._intake.export_stream(stream.name)
        data = Snapshot(*head, None, stream.rebaselined, baselines).to_bytes()
        dormant = DormantStream(StreamState(stream.name, stream.source, stream.heard, snapshot_bytes=len(data)), data)
        self._output.dormant.append(dormant)
        self.dormant[stream.name] = dormant
        self._limit_dormant()

    def _add_dormant(self, dormant: DormantStream) -> None:
        """From a stored snapshot. Another source may have the stream too."""
        if (name := dormant.state.name) in self.streams or name in self.dormant:
            self._output.moved.append(dormant.state)
        else:
            self.dormant[name] = dormant
            self._limit_dormant()

    def _limit_dormant(self) -> None:
        while len(self.dormant) > self._max_streams:
            self._output.moved.append(self.dormant.pop(next(iter(self.dormant))).state)

    def _wake(self, stream: StreamState) -> None:
        """Give a new stream the baselines that it had when it expired."""
        if dormant := self.dormant.pop(stream.name, None):
            self._output.moved.append(dormant.state)
            snapshot = Snapshot.from_bytes(dormant.snapshot)
            stream.rebaselined = snapshot.rebaselined
            with suppress(Mismatch):
                self._import_baselines(stream.name, snapshot.baselines or b"")
        self._apply_rebaseline(stream)
        self._output.drifted += [stream.name] * (self.labeller_of(stream.name).drift_of(stream.name) is not None)

    def _apply_rebaseline(self, stream: StreamState) -> None:
        if (request := self._rebaselines.get(stream.name)) not in (None, stream.rebaselined):
            stream.rebaselined = request
            self._output.changed.add(stream.name)
            if stream.name in (labeller := self.labeller_of(stream.name)).streams:
                self._output.events += labeller.rebaseline(stream.name)

    def _move(self, name: str, old: Source, new: Source) -> bool:
        """Adding partitions to a topic moves keys. So a stream may change its source once for each such addition."""
        stream = self.streams[name]
        if self._restoring or old.topic != new.topic or new.partitions_now <= stream.partitions:
            return False
        self._output.moved.append(copy(stream))
        stream.source, stream.partitions, stream.snapshot_bytes = new, new.partitions_now, 0
        self._output.changed.add(name)
        return True

    def _fitting(self, blocks: list[Block]) -> list[Block]:
        """A first model from another replica may have other channels than those that these blocks were admitted for."""
        known, misfits = self.labeller.streams, set()
        for block in blocks:
            if (stream := known.get(block.stream)) is None or block.rate != stream.rate:
                try:
                    self.labeller.check(block.samples.shape[1], block.channels, block.rate)
                except Mismatch:
                    misfits.add(block.stream)
        self._remove_misfits(sorted(misfits))
        return [block for block in blocks if block.stream not in misfits] if misfits else blocks

    def _remove_misfits(self, names: list[str]) -> None:
        if names:
            which = shown(names[0]) + f" (and {len(names) - 1} more)" * (len(names) > 1)
            _log.warning("stream %s does not fit the model's channels or rate, and is dropped", which)
            self._output.removed += map(self.release, names)

    def _to_emit(self, stream: StreamState, labels: list[Label]) -> list[Label]:
        last, stream.last_label = stream.last_label, (labels[-1].status, labels[-1].regime)
        if not self._changes_only:
            return labels
        runs = groupby(labels, attrgetter("status", "regime"))
        return [next(run) for index, (state, run) in enumerate(runs) if index or state != last]

    def _take_counts(self) -> dict[str, int]:
        counts = self._intake.counts
        taken = {name: getattr(counts, name) for name in counts.__struct_fields__}
        for name in taken:
            setattr(counts, name, 0)
        return taken

    # `MixedPipeline` does these for each kind of sensor.

    def _labelled(self, blocks: Sequence[Block]) -> tuple[list[Label], list[Event]]:
        if self._engine is None:
            labels, events, offers = self.labeller.push(blocks)
            self._offers += [offers] if offers else []
            return labels, events
        before = self.labeller.model
        labels, events = self._engine.push_blocks(blocks), self._engine.take_events()
        if (model := self._engine.model) and model is not before:
            news = [event for event in events if event.stream is None]
            self._output.models.append(ModelUpdate(model, self._clock(), news))
        return labels, events

    def _check(self, name: str, channels: int, names: tuple[str, ...] | None, rate: float | None) -> None:
        try:
            self.labeller.check(channels, names, rate)
        except Mismatch as mismatch:
            detail = str(mismatch).replace("the stream", f"stream {shown(name)}", 1)
            detail += "; a new app with --mixed, and no --model, takes several kinds of sensor"
            raise Rejected("rate" if mismatch.reason == "rate" else "channels", detail) from None

    def _export(self, name: str) -> bytes | None:
        return self.labeller.export_stream(name) if name in self.labeller.streams else None

    def _import(self, name: str, data: bytes) -> None:
        self.labeller.import_stream(name, data)
        self._intake.keep_channels((self.labeller.layout and self.labeller.layout.names) or ())

    def _export_baselines(self, name: str) -> bytes | None:
        return self.labeller.export_baselines(name)

    def _import_baselines(self, name: str, data: bytes) -> None:
        self.labeller.import_baselines(name, data)
