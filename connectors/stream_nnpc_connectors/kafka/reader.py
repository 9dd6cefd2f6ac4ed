"""Reads a partition's committed records outside any group."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any, Self

from kafka import OffsetSpec, TopicPartition, errors

from stream_nnpc_connectors.kafka.clients import Clients, explaining
from stream_nnpc_connectors.kafka.compat import DeletedOffsets
from stream_nnpc_connectors.kafka.errors import Unreachable

MAX_WAIT = 45.0  # seconds with no progress; the broker aborts an abandoned transaction well before


class PartitionReader:
    """`group` is only for `committed`. Set `cancelled` from any thread to make a read fail."""

    def __init__(self, clients: Clients, admin: Any, group: str | None = None, *, wait_ms: int = 50) -> None:
        fixed = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "group_instance_id": None}
        fixed |= {"group_id": group} if group else {}
        self._consumer = clients.consumer(fixed | {"fetch_min_bytes": 1}, fetch_max_wait_ms=wait_ms)
        self._admin = admin
        self.cancelled = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(errors.KafkaError, RuntimeError):
            self._consumer.close(autocommit=False, timeout_ms=1_000)

    def committed(self, partition: TopicPartition) -> int | None:
        """The group's offset. Waits for the end of any transaction that would change it."""
        with explaining(f"read the group's offset in topic {partition.topic}"):
            try:
                offset: int | None = self._consumer.committed(partition, timeout_ms=MAX_WAIT * 1000)
            except errors.KafkaTimeoutError:
                raise Unreachable(
                    f"the group's offset in topic {partition.topic} could not be read in {MAX_WAIT:g} s. If that "
                    "lasts, a transaction hangs in __consumer_offsets: allow this user to read that topic, to repair it"
                ) from None
        return offset

    def start(self, partition: TopicPartition) -> int:
        return self._bound(partition, OffsetSpec.EARLIEST)

    def end(self, partition: TopicPartition) -> int:
        """The high watermark, which unlike a consumer's end lies past the transactions that are still open."""
        return self._bound(partition, OffsetSpec.LATEST)

    def seek(self, partition: TopicPartition, offset: int) -> None:
        self._partition = partition
        self._consumer.assign([partition])
        self._consumer.seek(partition, offset)

    def poll(self, seconds: float, *, deleted: bool = False) -> tuple[list[Any], int]:
        """The next messages, and the offset after them. With `deleted`, they may include `DeletedOffsets`."""
        with explaining(f"read topic {self._partition.topic}"):
            messages = self._consumer.poll(seconds * 1000, 5_000).get(self._partition, [])
            messages = messages if deleted else [each for each in messages if not isinstance(each, DeletedOffsets)]
            return messages, self._consumer.position(self._partition, timeout_ms=1_000) or 0

    def read(self, partition: TopicPartition, first: int, end: int, *, deleted: bool = False) -> Iterator[Any]:
        """The messages from offset `first` up to `end`."""
        self.seek(partition, first)
        reached, moved_at = first, time.monotonic()
        while reached < end:
            messages, position = self.poll(0.05, deleted=deleted)
            yield from (message for message in messages if message.offset < end)
            if position > reached:
                reached, moved_at = position, time.monotonic()
            if self.cancelled or time.monotonic() > moved_at + MAX_WAIT:
                raise Unreachable(f"cannot read topic {partition.topic} past offset {reached}")

    def table(self, partition: TopicPartition, prefix: bytes) -> dict[bytes, bytes]:
        """The latest value of each key that starts with `prefix`."""
        values: dict[bytes, bytes] = {}
        for message in self.read(partition, self.start(partition), self.end(partition)):
            if message.key and message.key.startswith(prefix):
                if message.value is None:
                    values.pop(message.key, None)
                else:
                    values[message.key] = message.value
        return values

    def _bound(self, partition: TopicPartition, which: Any) -> int:
        with explaining(f"look up topic {partition.topic}"):
            return int(self._admin.list_partition_offsets({partition: which})[partition].offset)
