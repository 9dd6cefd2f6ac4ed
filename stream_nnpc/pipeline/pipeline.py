"""The path from input to labels that `replay`, the demo and the daemon share."""

import logging
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from stream_nnpc.engine import Engine
from stream_nnpc.pipeline.dormant import DormantStream, DormantStreams
from stream_nnpc.pipeline.kind import KindLabeller
from stream_nnpc.pipeline.output import ModelUpdate, Output
from stream_nnpc.pipeline.stream_state import Snapshot, Source, StreamState
from stream_nnpc.regimes.kinds import events_of_kind
from stream_nnpc.regimes.labeller import Labeller
from stream_nnpc.regimes.layout import Mismatch
from stream_nnpc.regimes.offers import Offers
from stream_nnpc.regimes.records import Event, Label
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.intake.intake import Intake

_log = logging.getLogger(__name__)

SILENT_AFTER = 300.0  # seconds without samples, after which a stream counts as silent
CROWDED_SHARE = 0.9  # of `max_streams`. Beyond it, silent streams expire early to make room.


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
        self.max_streams, self._changes_only = max_streams, changes_only
        self.streams: dict[str, StreamState] = {}
        self.dormant = DormantStreams()
        self.rebaselines: Mapping[str, str] = {}
        self.labeller = engine.labeller if engine else Labeller(settings)
        self.kinds: dict[str, KindLabeller] = {}  # under --mixed, these label in its place
        self.intake = Intake(
            formats or FormatOptions(),
            segment_length=settings.segment_length,
            hop=settings.step,
            sample_rate=settings.sample_rate,
            admit=self._admit,
            try_move=self._try_move,
        )
        self.output = Output()
        self._offers: dict[str, list[Offers]] = defaultdict(list)  # by kind
        self.restoring = False  # while `restore` replays old input

    def can_label_queued(self) -> bool:
        """Whether a kind has queued samples, and the allowance to label some."""
        return any(kind.queued and kind.allowance() for kind in self.kinds.values())

    def add(self, source: Source, message: Any) -> None:
        """Decode a message's `key` and `value`, and buffer its samples. If it raises Unavailable, add it again."""
        try:
            self.intake.add(source, message.key, message.value)
        except Rejected as error:
            self.output.rejections.append((message, error.with_traceback(None)))
        self.output.counts["messages"] += 1

    def label(self, *, everything: bool) -> None:
        """Label the buffered samples of all streams, or only of those that have at least a hop of them."""
        if blocks := self._fitting(self.intake.drain(everything=everything)):
            self.push(blocks)

    def push(self, blocks: Sequence[Block]) -> None:
        """Label the segments that these blocks complete. Raises Mismatch for other channels or another rate."""
        output, now = self.output, self._clock()
        for block in blocks:
            if (stream := self.streams.get(block.stream)) is None:
                stream = self.streams[block.stream] = StreamState(block.stream, None, now)
            stream.heard = output.heard[block.stream] = now
        labels, events = self._label_blocks(blocks)
        output.emitted += self._changes(labels) if self._changes_only else labels
        for name, label in {label.stream: label for label in labels}.items():
            self.streams[name].last_label = label.status, label.regime
            output.must_snapshot.add(name)
        output.labels += labels
        output.events += events

    def kind_of(self, stream: str) -> KindLabeller | None:
        """Safe to call from any thread."""
        return self.kinds.get(held.kind) if (held := self.streams.get(stream)) else None

    def labeller_of(self, stream: str) -> Labeller:
        return self.kind_of(stream) or self.labeller

    def use(self, update: ModelUpdate, *, emit_events: bool) -> None:
        """Label with this model from now on. Of several pipelines that share it, only one should emit its events."""
        self._remove_misfits(self.kinds.get(update.kind, self.labeller).use(update.model))
        self._keep_channels()
        update = update._replace(events=events_of_kind(update.events, update.kind))
        self.output.models.append(update)
        if emit_events:
            self.output.events += update.events

    def rebaseline(self, requests: Mapping[str, str]) -> None:
        """`requests` has the id of the latest request for each stream. Each is acted on once, now or when it comes."""
        self.rebaselines = requests
        for name in requests.keys() & self.streams.keys():
            self._apply_rebaseline(self.streams[name])

    def take_output(self) -> Output:
        self.output.counts.update(self.intake.take_counts())
        output, self.output = self.output, Output()
        return output

    def take_offers(self, kind: str = "") -> list[Offers]:
        """The segments that were sampled for learning since the last call."""
        return self._offers.pop(kind, [])

    def interrupt(self, source: Source) -> None:
        """The source goes on at another offset, and no segment may span the jump."""
        self.intake.interrupt(source)
        self.output.must_snapshot.update(stream.name for stream in self.streams_of(source))

    def expire(self, timeout: float) -> None:
        """Remove the streams that have given no samples for `timeout` seconds, all but their baselines.

        Call `label(everything=True)` first.
        """
        if len(self.streams) >= CROWDED_SHARE * self.max_streams:
            timeout = min(timeout, SILENT_AFTER)
        since = self._clock() - timeout
        for stream in [stream for stream in self.streams.values() if stream.heard < since]:
            queued = (kind := self.kind_of(stream.name)) and stream.name in kind.queued
            if not queued and (stream.source is None or stream.source.is_current(timeout)):
                self._keep_baselines(stream)
                self.output.removed.append(self.release(stream.name))
                self.output.counts["expired_streams"] += 1

    def release(self, name: str) -> StreamState:
        """Free a stream's state. Its stored snapshot is not affected."""
        self.intake.drop(name)
        self.labeller_of(name).drop(name)
        self.output.heard.pop(name, None)
        return self.streams.pop(name)

    def release_source(self, source: Source) -> list[str]:
        """Free the state of all its streams. Returns the names of those that had not expired."""
        self.dormant.release(source)
        return [self.release(stream.name).name for stream in self.streams_of(source)]

    def streams_of(self, source: Source) -> list[StreamState]:
        return [stream for stream in self.streams.values() if stream.source is source]

    def take_touched(self) -> list[StreamState]:
        """The streams that have had a message since the last call."""
        return [self.streams[name] for name in self.intake.take_touched()]

    def snapshot(self, stream: StreamState) -> bytes:
        """Serialize a stream, and note the size in it. Call `label(everything=True)` first."""
        name, labeller = stream.name, self.labeller_of(stream.name)
        state = self._pack_state(name, labeller.export_stream(name) if name in labeller.streams else None)
        data = self._snapshot(stream, stream.last_label, state, None)
        stream.snapshot_bytes = len(data)
        return data

    def load(self, stream: StreamState, snapshot: Snapshot) -> None:
        """The inverse of `snapshot`. Raises ValueError for one that cannot be read."""
        name, self.streams[stream.name] = stream.name, stream
        self.intake.import_stream(stream.source, name, snapshot.intake)
        try:
            if snapshot.labeller and (state := self._unpack_state(name, snapshot.labeller)):
                self.labeller_of(name).import_stream(name, state)
                self._keep_channels()
        except Mismatch:
            self._remove_misfits([name])

    def _snapshot(self, stream: StreamState, last_label: Any, state: bytes | None, baselines: bytes | None) -> bytes:
        head = stream.source.offset, stream.heard, stream.partition_count, last_label
        return Snapshot(*head, self.intake.export_stream(stream.name), state, stream.rebaselined, baselines).to_bytes()

    def _keep_channels(self) -> None:
        """Tell the intake to use the channel names of the stored model or stream."""
        if (layout := self.labeller.layout) and layout.names:
            self.intake.keep_channels(layout.names)

    def _admit(self, name: str, source: Any, channels: int, names: tuple[str, ...] | None, rate: float | None) -> None:
        """The intake calls this for a stream that is new, or has new channels or a new rate. Raises Rejected."""
        new = name not in self.streams
        if new and self.restoring:
            raise Rejected("stream", "its snapshot is a later one, or it was rejected the first time")
        if new and len(self.streams) >= self.max_streams:
            detail = f"{shown(name)} is a new stream, and --max-streams is {self.max_streams}"
            raise Rejected("too_many_streams", detail)
        self._check(name, channels, names, rate)
        if new:
            self.streams[name] = StreamState(name, source, self._clock(), source.settled_partition_count)
            self.output.heard[name] = self.streams[name].heard
            self.output.must_snapshot.add(name)
            self._resume_dormant(self.streams[name])

    def _keep_baselines(self, stream: StreamState) -> None:
        if stream.source is not None and (baselines := self.labeller_of(stream.name).export_baselines(stream.name)):
            data = self._snapshot(stream, None, None, self._pack_state(stream.name, baselines))
            dormant = DormantStream(replace(stream, snapshot_bytes=len(data)), data)
            self.output.dormant.append(dormant)
            self.output.stale_snapshots += self.dormant.add(dormant, self.max_streams)

    def _resume_dormant(self, stream: StreamState) -> None:
        """Give a new stream the baselines that it had when it expired."""
        if dormant := self.dormant.pop(stream.name, None):
            self.output.stale_snapshots.append(dormant.state)
            snapshot = Snapshot.from_bytes(dormant.snapshot)
            stream.rebaselined = snapshot.rebaselined
            with suppress(Mismatch):
                baselines = self._unpack_state(stream.name, snapshot.baselines or b"")
                self.labeller_of(stream.name).import_baselines(stream.name, baselines)
        self._apply_rebaseline(stream)
        if self.labeller_of(stream.name).drift_of(stream.name) is not None:
            self.output.drifted.append(stream.name)

    def _apply_rebaseline(self, stream: StreamState) -> None:
        if (request := self.rebaselines.get(stream.name)) not in (None, stream.rebaselined):
            stream.rebaselined = request
            self.output.must_snapshot.add(stream.name)
            if stream.name in (labeller := self.labeller_of(stream.name)).streams:
                self.output.events += labeller.rebaseline(stream.name)

    def _try_move(self, name: str, old: Source, new: Source) -> bool:
        """Adding partitions to a topic moves keys. So a stream may change its source once for each such addition."""
        stream = self.streams[name]
        if self.restoring or old.topic != new.topic or new.partition_count <= stream.partition_count:
            return False
        self.output.stale_snapshots.append(replace(stream))
        stream.source, stream.partition_count, stream.snapshot_bytes = new, new.partition_count, 0
        self.output.must_snapshot.add(name)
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
            which = shown(names[0]) + (f" (and {len(names) - 1} more)" if len(names) > 1 else "")
            _log.warning("stream %s does not fit the model's channels or rate, and is dropped", which)
            self.output.removed += map(self.release, names)

    def _changes(self, labels: list[Label]) -> Iterator[Label]:
        for label in labels:
            if (state := (label.status, label.regime)) != (stream := self.streams[label.stream]).last_label:
                stream.last_label = state
                yield label

    # `MixedPipeline` does these for each kind of sensor.

    def _label_blocks(self, blocks: Sequence[Block]) -> tuple[list[Label], list[Event]]:
        if self._engine is None:
            labels, events, offers = self.labeller.push(blocks)
            if offers:
                self._offers[""].append(offers)
            return labels, events
        before = self.labeller.model
        labels, events = self._engine.push_blocks(blocks), self._engine.take_events()
        if (model := self._engine.model) and model is not before:
            news = [event for event in events if event.stream is None]
            self.output.models.append(ModelUpdate(model, self._clock(), news))
        return labels, events

    def _check(self, name: str, channels: int, names: tuple[str, ...] | None, rate: float | None) -> None:
        try:
            self.labeller.check(channels, names, rate)
        except Mismatch as mismatch:
            detail = str(mismatch).replace("the stream", f"stream {shown(name)}", 1)
            detail += "; a new app with --mixed takes several kinds of sensor"
            raise Rejected("rate" if mismatch.reason == "rate" else "channels", detail) from None

    def _pack_state(self, name: str, state: bytes | None) -> bytes | None:
        """What a snapshot holds for this state of a labeller's."""
        return state

    def _unpack_state(self, name: str, data: bytes) -> bytes:
        return data
