"""Acts on the group's assignments: which partitions this replica holds, and whether it is the leader."""

import logging
import time

from kafka import TopicPartition

from stream_nnpc.monitoring.monitor import Monitor
from stream_nnpc.service.kafka.changelog import ChangelogReader, StoredPartition
from stream_nnpc.service.kafka.connection import Connection
from stream_nnpc.service.kafka.mixed_sync import MixedSync
from stream_nnpc.service.kafka.model_sync import ModelSync
from stream_nnpc.service.kafka.state_store import StateStore
from stream_nnpc.service.kafka.stored import unreadable
from stream_nnpc_connectors.kafka.consumer import Assignment, FetchBuffer, GroupMember

_log = logging.getLogger(__name__)

KEYS_MOVE_FOR = 600.0  # seconds after partitions are added; producers may take five minutes to notice them


class RebalanceHandler:
    def __init__(
        self,
        connection: Connection,
        member: GroupMember,
        buffer: FetchBuffer,
        store: StateStore,
        model_sync: ModelSync | MixedSync,
        monitor: Monitor,
    ) -> None:
        self._connection, self._member, self._input = connection, member, buffer
        self._store, self._model_sync, self._monitor = store, model_sync, monitor
        self.changelog_reader: ChangelogReader | None = None  # while partitions are being restored
        self._restored: dict[TopicPartition, int] = {}  # with the offset at which each goes on
        self._grown_at: float | None = None

    def step(self) -> bool:
        """Call after every poll, outside a rebalance. Returns whether the partitions that are read have changed."""
        if assignment := self._member.take_assignment():
            self._reassign(assignment)
        changed = assignment is not None
        while self.changelog_reader and (stored := self.changelog_reader.next()):
            self._restored[stored.partition] = self._restore(stored)
            if self._restored.keys() == self.changelog_reader.partitions:
                self._resume()
                changed = True
        self._input.update_positions()
        return changed

    def track_partitions(self) -> None:
        """Call a few times a second. Notices added partitions and the end of a backlog."""
        held, behind = self._store.partitions.values(), self._input.behind
        grown = [partition for partition in held if partition.partition_count > partition.settled_partition_count]
        self._grown_at = (self._grown_at or time.monotonic()) if grown else None
        # Added partitions move streams. Reading the oldest message first keeps such a stream in order.
        self._input.by_time = bool(grown)
        if self._grown_at and not behind and time.monotonic() > self._grown_at + KEYS_MOVE_FOR:
            for partition in grown:
                partition.settled_partition_count, partition.cursor_due = partition.partition_count, True
        for partition in held:
            partition.caught_up |= not behind and partition.topic_partition in self._input.queues

    def report(self) -> None:
        lag = {partition: queue.backlog for partition, queue in self._input.queues.items()}
        total = sum(self._connection.watcher.counts.values())
        self._monitor.board.set_facts(
            partitions=tuple(map(str, self._store.partitions.values())), partition_count=total
        )
        self._monitor.report(lag, is_leader=self._model_sync.is_leader, reservoirs=self._model_sync.reservoirs)

    def close(self) -> None:
        if self.changelog_reader:
            self.changelog_reader.cancel()

    def _reassign(self, assignment: Assignment) -> None:
        self.close()
        leader, queues = self._model_sync.leader_partition, self._input.queues
        active = queues.keys() | ({leader} if self._model_sync.is_leader else set())
        kept = assignment.kept & active  # a partition that was still being restored is restored again
        for partition in self._store.partitions.keys() - kept:
            self._monitor.drop(self._store.release(partition))
            queues.pop(partition, None)
        if leader not in kept:
            self._model_sync.resign()
        self._restored = {}
        if gained := assignment.partitions - kept:
            self.changelog_reader = ChangelogReader(self._connection, gained)
        else:
            self._resume()

    def _restore(self, stored: StoredPartition) -> int:
        if stored.partition == self._model_sync.leader_partition:
            return stored.offset
        self._model_sync.step()
        try:
            partition = self._store.restore(stored, self._connection.watcher)
        except ValueError as error:
            raise unreadable(self._connection.config.topics.state, error) from None
        self._monitor.restore(self._store.pipeline.streams_of(partition))
        return partition.offset

    def _resume(self) -> None:
        """Start on all the restored partitions at once, so that none runs ahead of the others."""
        for partition, offset in self._restored.items():
            if partition == self._model_sync.leader_partition:
                self._member.consumer.seek(partition, offset)
                self._member.consumer.resume(partition)
                self._model_sync.lead(offset)
                frozen = ", though frozen" if self._connection.config.run.frozen else ""
                _log.info("this replica is the learner%s", frozen)
            else:
                self._input.open(partition, offset)
        self.changelog_reader, self._restored = None, {}
        streams = self._store.pipeline.streams
        self._monitor.drop(self._monitor.streams_shown - streams.keys())  # held before a reconnection
        held = ", ".join(str(state) for _, state in sorted(self._store.partitions.items()))
        _log.info("holding %s, with %d streams", held or "no partitions", len(streams))
