"""Keeps the pipeline's state in the state topic, which is what Kafka Streams calls a changelog.

A stream's snapshot is written with each commit that holds a label of it. The snapshot of a stream that has only
gathered samples waits until it is overdue: the input topic has those samples, and a restore reads them again.
"""

import logging
import time
from typing import NamedTuple

from kafka import TopicPartition

from stream_nnpc.monitoring.logs import Throttled
from stream_nnpc.pipeline.output import Output
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.pipeline.restore import restore
from stream_nnpc.pipeline.stream_state import StreamState
from stream_nnpc.service.kafka.changelog import CURSOR_KEY, StoredPartition
from stream_nnpc.service.kafka.checkpoint import Checkpoint
from stream_nnpc.service.kafka.stored import Cursor
from stream_nnpc_connectors.kafka.compat import Gap
from stream_nnpc_connectors.kafka.topics import TopicWatcher
from stream_nnpc_connectors.kafka.transactions import in_parts

_log = logging.getLogger(__name__)
_warnings = Throttled(_log)

# A snapshot is overdue once a restore would have to read this much input again.
MAX_SECONDS, MAX_MESSAGES, MAX_BYTES = 60.0, 250_000, 32 << 20


class InputPosition(NamedTuple):
    offset: int
    bytes: int
    time: float


class PartitionState:
    """An input partition that this replica holds. To the pipeline it is a `Source`."""

    def __init__(self, stored: StoredPartition, watcher: TopicWatcher) -> None:
        self.partition, self.topic, self._watcher = stored.partition, stored.partition.topic, watcher
        self.location = stored.location
        self.offset, self.bytes = stored.offset, 0  # processed so far
        count = stored.cursor.partitions if stored.cursor else self.partitions_now
        self.partitions = max(count, self.partition.partition + 1)
        self.committed = InputPosition(self.offset, 0, 0.0)
        self.unsaved: dict[str, InputPosition] = {}  # where each stream's snapshot ends, if it lags; oldest first
        self.cursor_due = False  # even if the offset has not moved
        self.caught_up = False
        self._assigned_at = time.monotonic()

    def __str__(self) -> str:
        return f"{self.topic}-{self.partition.partition}"

    @property
    def partitions_now(self) -> int:
        return self._watcher.counts.get(self.topic, 0)

    def is_current(self, timeout: float) -> bool:
        return self.caught_up or time.monotonic() > self._assigned_at + timeout

    def overdue(self, since: InputPosition, now: float) -> bool:
        seconds, messages, size = now - since.time, self.offset - since.offset, self.bytes - since.bytes
        return seconds > MAX_SECONDS or messages > MAX_MESSAGES or size > MAX_BYTES


class StateStore:
    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.partitions: dict[TopicPartition, PartitionState] = {}
        self._dirty: dict[str, int] = {}  # streams that the next commit must store, with the bytes set aside for each

    @property
    def all_saved(self) -> bool:
        return not any(partition.unsaved for partition in self.partitions.values())

    def track(self, output: Output, checkpoint: Checkpoint) -> None:
        """Delete the snapshots that this output makes void, and note those that it needs."""
        for stream in output.moved + output.removed:
            stream.source.unsaved.pop(stream.name, None)
            _write(checkpoint, stream.source, stream.name.encode(), None, stream.snapshot_bytes)
        for dormant in output.dormant:
            if self.pipeline.dormant.get(name := dormant.state.name) is dormant:
                _write(checkpoint, dormant.state.source, name.encode(), dormant.snapshot)
        for name in output.changed:
            if name not in self._dirty and (held := self.pipeline.streams.get(name)):
                self._dirty[name] = held.snapshot_bytes or 4 * self.pipeline.settings.segment_length
                checkpoint.size += self._dirty[name]

    def save(self, checkpoint: Checkpoint, *, everything: bool) -> None:
        """Add snapshots, cursors and offsets. The pipeline must have labelled everything."""
        now, streams = time.monotonic(), self.pipeline.streams
        for stream in self.pipeline.take_touched():
            if stream.name not in stream.source.unsaved:
                stream.source.unsaved[stream.name] = stream.source.committed._replace(time=now)
        for name, estimate in self._dirty.items():
            checkpoint.size -= estimate
            if name in streams:
                self._save_stream(checkpoint, streams[name])
        self._dirty.clear()
        for partition in self.partitions.values():
            for name, since in list(partition.unsaved.items()):
                if checkpoint.full or not (everything or partition.overdue(since, now)):
                    break
                self._save_stream(checkpoint, streams[name])
            if partition.cursor_due or partition.offset != partition.committed.offset:
                partition.committed = InputPosition(partition.offset, partition.bytes, now)
                oldest = next(iter(partition.unsaved.values()), partition.committed)
                cursor = Cursor(partition.offset, oldest.offset, partition.partitions)
                _write(checkpoint, partition, CURSOR_KEY, cursor.to_bytes())
                checkpoint.offsets[partition.partition], partition.cursor_due = partition.offset, False

    def restore(self, stored: StoredPartition, watcher: TopicWatcher) -> PartitionState:
        """Put a partition's streams back as they were at its last commit. Raises as `restore` does."""
        partition = self.partitions[stored.partition] = PartitionState(stored, watcher)
        if (cursor := stored.cursor) is None:
            return partition
        restore(self.pipeline, partition, {key.decode(): data for key, data in stored.snapshots.items()}, stored.replay)
        partition.offset, partition.committed = cursor.offset, InputPosition(cursor.replay_from, 0, 0.0)
        if cursor.replay_from < cursor.offset and not stored.replay:
            _log.warning("%s: buffered samples were deleted with the offsets before %d", partition, cursor.offset)
            self._jump(partition, cursor.offset)
        if stored.committed not in (None, cursor.offset):
            _log.warning("%s: the group's offset was moved from %d to %d", partition, cursor.offset, stored.offset)
            self._jump(partition, stored.offset)
        return partition

    def release(self, partition: TopicPartition) -> list[str]:
        """Another replica holds it now. Returns the names of its streams."""
        return self.pipeline.release_source(self.partitions.pop(partition))

    def skip(self, partition: PartitionState, gap: Gap) -> None:
        """Go on past messages that the broker has deleted."""
        if gap.deleted:
            lost = "%s: offsets %d to %d were deleted before they were read"
            _warnings.warn("gap", lost, partition, gap.offset, gap.end - 1)
        else:
            _log.warning("%s ends before offset %d, so it is read from its start, %d", partition, gap.offset, gap.end)
        self.pipeline.output.counts["lost_offsets"] += gap.deleted
        if gap.first_in_fetch:
            self._jump(partition, gap.end)

    def _jump(self, partition: PartitionState, offset: int) -> None:
        self.pipeline.interrupt(partition)
        partition.offset, partition.cursor_due = offset, True

    def _save_stream(self, checkpoint: Checkpoint, stream: StreamState) -> None:
        old_size = stream.snapshot_bytes
        _write(checkpoint, stream.source, stream.name.encode(), self.pipeline.snapshot(stream), old_size)
        stream.source.unsaved.pop(stream.name, None)


def _write(checkpoint: Checkpoint, owner: PartitionState, key: bytes, value: bytes | None, old_size: int = 0) -> None:
    if records := in_parts(owner.location.prefix + key, value, old_size):
        checkpoint.add("state", owner.location.partition, records)
        # The partition's offset then joins the transaction, so that its next owner waits for the outcome.
        owner.cursor_due = True
