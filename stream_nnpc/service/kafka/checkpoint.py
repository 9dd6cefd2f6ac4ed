"""Everything that one transaction writes: output records, the streams' snapshots, and the input offsets.

A stream's snapshot is written with each commit that holds a label of it. The snapshot of a stream that has only
gathered samples waits until it is overdue: the input topic has those samples, and a restore reads them again.
"""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka.partitioner import murmur2

from stream_nnpc.monitoring.logs import Throttled
from stream_nnpc.pipeline.output import Output
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.pipeline.stream_state import StreamState
from stream_nnpc.service.kafka.app_topics import Topics
from stream_nnpc.service.kafka.changelog import CURSOR_KEY
from stream_nnpc.service.kafka.state_store import InputPosition, PartitionState
from stream_nnpc.service.kafka.stored import Cursor
from stream_nnpc_connectors.errors import Rejected
from stream_nnpc_connectors.kafka.transactions import CommitBudget, ProducerRecord, RecordsByPartition, in_parts

_warnings = Throttled(logging.getLogger(__name__))

RECORD_OVERHEAD = 150  # bytes of Python objects
HEADER_ROOM = 8192  # bytes, for the headers that we add to a rejected message and for those of its batch
# A snapshot is overdue once a restore would have to read this much input again.
MAX_REPLAY_SECONDS, MAX_REPLAY_MESSAGES, MAX_REPLAY_BYTES = 60.0, 250_000, 32 << 20
_encode = msgspec.json.Encoder().encode


class Checkpoint:
    """Held in memory until it is committed. Call `add_output` after each round, and `add_state` once at the end."""

    def __init__(
        self, topics: Topics, counts: dict[str, int], max_rejected: int, budget: CommitBudget, pipeline: Pipeline
    ) -> None:
        self._topics, self._partition_counts, self._max_rejected = topics, counts, max_rejected - HEADER_ROOM
        self.budget, self._pipeline = budget, pipeline
        self.records: RecordsByPartition = defaultdict(list)
        self.offsets: dict[TopicPartition, int] = {}
        self.outputs: list[Output] = []  # for the listeners, once this is committed
        self.written_bytes: Counter[str] = Counter()
        self.size = 0  # bytes, including an estimate for the snapshots that are still to be added
        self._must_snapshot: dict[str, int] = {}  # the streams whose snapshots must be added, with each one's estimate

    @property
    def full(self) -> bool:
        return self.size >= self.budget.bytes

    def add(self, topic: str, partition: int, records: list[ProducerRecord]) -> None:
        """`topic` is a field of `Topics`. `partition` is taken modulo its number of partitions."""
        name, size = getattr(self._topics, topic), sum([len(each[0] or b"") + len(each[1] or b"") for each in records])
        self.records[TopicPartition(name, partition % self._partition_counts[name])] += records
        self.size += size + RECORD_OVERHEAD * len(records)
        self.written_bytes[topic] += size

    def add_output(self, output: Output) -> None:
        """Add its labels, events and rejected messages, and note the snapshots that must go with them."""
        self.outputs.append(output)
        self.size += RECORD_OVERHEAD * (1 + len(output.labels) - len(output.emitted))  # kept for the listeners
        for stream, labels in groupby(output.emitted, attrgetter("stream")):
            key = stream.encode()
            self.add("labels", _key_hash(key), [(key, _encode(label)) for label in labels])
        for event in output.events:
            key = None if event.stream is None else event.stream.encode()
            self.add("events", _key_hash(key) if key else 0, [(key, _encode(event))])
        for message, error in output.rejections:
            self._add_rejected(message, error)
        pipeline = self._pipeline
        for gone in output.stale_snapshots + output.removed:
            gone.source.unsaved.pop(gone.name, None)
            self._add_to_changelog(gone.source, gone.name.encode(), None, gone.snapshot_bytes)
        for dormant in output.dormant:
            if pipeline.dormant.get(name := dormant.state.name) is dormant:
                self._add_to_changelog(dormant.state.source, name.encode(), dormant.snapshot)
        for name in output.must_snapshot:
            if name not in self._must_snapshot and (held := pipeline.streams.get(name)):
                self._must_snapshot[name] = held.snapshot_bytes or 4 * pipeline.settings.segment_length
                self.size += self._must_snapshot[name]

    def add_state(self, partitions: Collection[PartitionState], *, everything: bool) -> None:
        """Add snapshots, cursors and offsets. The pipeline must have labelled all its buffered samples.

        The partitions' state is updated before the commit. That is safe, since a failed commit discards that state.
        """
        # 1. A stream that has had a message is now ahead of its snapshot. Note from where a restore must replay it.
        now, streams = time.monotonic(), self._pipeline.streams
        for stream in self._pipeline.take_touched():
            if stream.name not in stream.source.unsaved:
                stream.source.unsaved[stream.name] = stream.source.checkpointed._replace(time=now)

        # 2. Add the snapshots that must go with the records.
        for name, estimate in self._must_snapshot.items():
            self.size -= estimate
            if name in streams:
                self._add_snapshot(streams[name])

        # 3. Add overdue ones, oldest first. Even a full checkpoint has some room, as in a backlog all may be full.
        limit = max(self.budget.bytes, self.size + self.budget.bytes // 4)
        for _, name in sorted(each for partition in partitions for each in _overdue(partition, now, everything)):
            if self.size >= limit:
                break
            self._add_snapshot(streams[name])

        # 4. Add each partition's offset, and its cursor, which says from where a restore must replay.
        for partition in partitions:
            if partition.cursor_due or partition.offset != partition.checkpointed.offset:
                partition.checkpointed = InputPosition(partition.offset, partition.bytes, now)
                oldest = next(iter(partition.unsaved.values()), partition.checkpointed)
                cursor = Cursor(partition.offset, oldest.offset, partition.settled_partition_count)
                self._add_to_changelog(partition, CURSOR_KEY, cursor.to_bytes())
                self.offsets[partition.topic_partition], partition.cursor_due = partition.offset, False

    def _add_snapshot(self, stream: StreamState) -> None:
        old_size = stream.snapshot_bytes
        self._add_to_changelog(stream.source, stream.name.encode(), self._pipeline.snapshot(stream), old_size)
        stream.source.unsaved.pop(stream.name, None)

    def _add_to_changelog(self, owner: PartitionState, key: bytes, value: bytes | None, old_size: int = 0) -> None:
        """A value of None deletes the key."""
        if records := in_parts(owner.location.prefix + key, value, old_size):
            self.add("state", owner.location.partition, records)
            # The partition's offset then joins the transaction, so that its next owner waits for the outcome.
            owner.cursor_due = True

    def _add_rejected(self, message: Any, error: Rejected) -> None:
        key, value = message.key, message.value
        headers = [(name, content or b"") for name, content in message.headers]
        size = len(key or b"") + len(value or b"") + sum(len(name) + len(content) + 8 for name, content in headers)
        if size > (limit := self._max_rejected):
            key, value, headers = key and key[:1024], value and value[: limit - 1024], [("truncated", b"%d" % size)]
        origin = {"topic": message.topic, "partition": message.partition, "offset": message.offset}
        ours = {"reason": error.reason, "detail": error.detail[:1000]} | origin
        headers += [(name, str(content).encode(errors="backslashreplace")) for name, content in ours.items()]
        key = b"" if key is None and value is None else key  # the client sends no record that has neither
        self.add("rejected", message.partition, [(key, value, headers)])
        self.size += 3 * RECORD_OVERHEAD + sum(len(content) for _, content in headers)
        _warnings.warn(error.reason, "rejected %s-%d offset %d (%s): %s", *origin.values(), error.reason, error.detail)


def _overdue(partition: PartitionState, now: float, everything: bool) -> Iterator[tuple[float, str]]:
    """The streams whose snapshots are overdue, or all that lag, as (the time when the lag began, name)."""
    for name, since in partition.unsaved.items():
        seconds, messages, size = now - since.time, partition.offset - since.offset, partition.bytes - since.bytes
        overdue = seconds > MAX_REPLAY_SECONDS or messages > MAX_REPLAY_MESSAGES or size > MAX_REPLAY_BYTES
        if not (overdue or everything):
            return
        yield since.time, name


@lru_cache(maxsize=1 << 15)  # murmur2 is slow in Python
def _key_hash(key: bytes) -> int:
    """As Kafka's Java client hashes a key to choose its partition."""
    return int(murmur2(key) & 0x7FFFFFFF)
