"""Reads the stored state of the partitions that this replica has been assigned."""

import queue
import threading
import zlib
from typing import NamedTuple

from kafka import TopicPartition

from stream_nnpc.regimes.serialization import StoredDataError
from stream_nnpc.service.kafka.connection import Connection
from stream_nnpc.service.kafka.stored import Cursor, unreadable
from stream_nnpc_connectors.kafka.compat import DeletedOffsets
from stream_nnpc_connectors.kafka.reader import PartitionReader
from stream_nnpc_connectors.kafka.transactions import joined, whole_key

CURSOR_KEY = b""  # in place of a stream's name, which is never empty


class StateLocation(NamedTuple):
    """Where in the state topic an input partition's state is: a partition, and the start of every key."""

    partition: int
    prefix: bytes


class ReplayedMessage(NamedTuple):
    """Takes much less memory than the library's record."""

    offset: int
    key: bytes | None
    value: bytes | None


class StoredPartition(NamedTuple):
    partition: TopicPartition
    location: StateLocation
    committed: int | None  # the group's offset
    offset: int  # the same, or else the first offset that the broker still has
    cursor: Cursor | None
    snapshots: dict[bytes, bytes]  # by stream name
    replay: list[ReplayedMessage]  # the input messages that some of the snapshots lack


class ChangelogReader:
    """Works on its own thread, since it may have to wait until a dead replica's transaction is aborted."""

    def __init__(self, connection: Connection, partitions: set[TopicPartition]) -> None:
        self._connection, self._topics, self.partitions = connection, connection.config.topics, partitions
        self._results: queue.Queue[StoredPartition | Exception] = queue.Queue(maxsize=2)
        self._reader: PartitionReader | None = None
        self._cancelled = False
        threading.Thread(target=self._run, name="changelog", daemon=True).start()

    def next(self) -> StoredPartition | None:
        """None if no partition is ready yet. Raises whatever stopped the thread."""
        result = None if self._results.empty() else self._results.get()
        if isinstance(result, Exception):
            raise result
        return result

    def cancel(self) -> None:
        self._cancelled = True
        if self._reader is not None:
            self._reader.cancelled = True

    def _run(self) -> None:
        try:
            with self._connection.reader() as self._reader:
                # 1. Wait for the end of any transaction that the last owner began before it lost the partition.
                offsets = {partition: self._reader.committed(partition) for partition in sorted(self.partitions)}
                # 2. Read the latest model, so as not to label with an older one than the last owner did.
                self._connection.model_topic.catch_up()
                # 3. Read the snapshots, and the input that some of them lack.
                for partition, committed in offsets.items():
                    if not self._cancelled:
                        self._deliver(self._read(self._reader, partition, committed))
        except Exception as error:
            self._deliver(error)

    def _read(self, reader: PartitionReader, partition: TopicPartition, committed: int | None) -> StoredPartition:
        number = (zlib.crc32(partition.topic.encode()) + partition.partition) % self._connection.state_partitions
        location = StateLocation(number, f"{partition.topic}/{partition.partition}/".encode())
        start, table = reader.start(partition), {}
        replay: list[ReplayedMessage] = []
        if partition.topic != self._topics.offers:
            table = reader.table(TopicPartition(self._topics.state, number), location.prefix)
        values = {key.removeprefix(location.prefix): joined(table, key) for part in table if (key := whole_key(part))}
        try:
            cursor = Cursor.from_bytes(values.pop(CURSOR_KEY)) if CURSOR_KEY in values else None
        except StoredDataError as error:
            raise unreadable(self._topics.state, error) from None
        if cursor and start <= cursor.replay_from < cursor.offset <= reader.end(partition):
            for message in reader.read(partition, cursor.replay_from, cursor.offset, deleted=True):
                if isinstance(message, DeletedOffsets):
                    replay.clear()
                    break
                replay.append(ReplayedMessage(message.offset, message.key, message.value))
        offset = start if committed is None else committed
        return StoredPartition(partition, location, committed, offset, cursor, values, replay)

    def _deliver(self, result: StoredPartition | Exception) -> None:
        while not self._cancelled:
            try:
                self._results.put(result, timeout=0.2)
            except queue.Full:
                continue
            self._connection.wake()
            return
