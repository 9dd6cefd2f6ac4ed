"""The input partitions that this replica holds, and the restoring of their streams.

Their state is kept in the state topic, which is what Kafka Streams calls a changelog. `Checkpoint` writes it.
"""

import logging
import time
from typing import NamedTuple

from kafka import TopicPartition

from stream_nnpc.monitoring.logs import Throttled
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.pipeline.restore import restore
from stream_nnpc.service.kafka.changelog import StoredPartition
from stream_nnpc_connectors.kafka.compat import DeletedOffsets
from stream_nnpc_connectors.kafka.topics import TopicWatcher

_log = logging.getLogger(__name__)
_warnings = Throttled(_log)


class InputPosition(NamedTuple):
    offset: int
    bytes: int
    time: float


class PartitionState:
    """An input partition that this replica holds. To the pipeline it is a `Source`."""

    def __init__(self, stored: StoredPartition, watcher: TopicWatcher) -> None:
        self.topic_partition, self.topic, self._watcher = stored.partition, stored.partition.topic, watcher
        self.location = stored.location
        self.offset, self.bytes = stored.offset, 0  # processed so far
        count = stored.cursor.partitions if stored.cursor else self.partition_count
        self.settled_partition_count = max(count, self.topic_partition.partition + 1)
        self.checkpointed = InputPosition(self.offset, 0, 0.0)  # as of the last checkpoint, which may be in flight
        self.unsaved: dict[str, InputPosition] = {}  # where each stream's snapshot ends, if it lags; oldest first
        self.cursor_due = False  # the next checkpoint writes the cursor, even if the offset has not moved
        self.caught_up = False
        self._assigned_at = time.monotonic()

    def __str__(self) -> str:
        return f"{self.topic}-{self.topic_partition.partition}"

    @property
    def partition_count(self) -> int:
        return self._watcher.counts.get(self.topic, 0)

    def is_current(self, timeout: float) -> bool:
        return self.caught_up or time.monotonic() > self._assigned_at + timeout


class StateStore:
    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.partitions: dict[TopicPartition, PartitionState] = {}

    @property
    def all_saved(self) -> bool:
        return not any(partition.unsaved for partition in self.partitions.values())

    def restore(self, stored: StoredPartition, watcher: TopicWatcher) -> PartitionState:
        """Put a partition's streams back as they were at its last commit. Raises as `restore` does."""
        partition = self.partitions[stored.partition] = PartitionState(stored, watcher)
        if (cursor := stored.cursor) is None:
            return partition
        restore(self.pipeline, partition, {key.decode(): data for key, data in stored.snapshots.items()}, stored.replay)
        # The replayed streams' snapshots still lag from `replay_from`, so the next checkpoint must count from there.
        partition.offset, partition.checkpointed = cursor.offset, InputPosition(cursor.replay_from, 0, 0.0)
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

    def skip(self, partition: PartitionState, deletion: DeletedOffsets) -> None:
        """Go on past messages that the broker has deleted."""
        first, end = deletion.offset, deletion.end
        if deletion.deleted:
            _warnings.warn("gap", "%s: offsets %d to %d were deleted before they were read", partition, first, end - 1)
        else:
            _log.warning("%s ends before offset %d, so it is read from its start, %d", partition, first, end)
        self.pipeline.output.counts["lost_offsets"] += deletion.deleted
        # Only the first in a fetch breaks the segments: compaction may leave many, and each break visits every stream.
        if deletion.first_in_fetch:
            self._jump(partition, end)

    def _jump(self, partition: PartitionState, offset: int) -> None:
        self.pipeline.interrupt(partition)
        partition.offset, partition.cursor_due = offset, True
