"""The uses of kafka-python's internals, each with the reason for it. `coordinator` also builds raw requests.

The library is pinned to one minor version. Before raising the pin, run tests/connectors/kafka/test_compat.py.
"""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from kafka import OffsetAndMetadata, TopicPartition, errors
from kafka.consumer.fetcher import Fetcher
from kafka.net.compat import KafkaNetClient
from kafka.net.sasl import get_sasl_mechanism
from kafka.protocol.metadata import CoordinatorType

# All clients


class Network(KafkaNetClient):  # type: ignore[misc]
    """Closes sockets on the I/O thread. The library does it on the caller's, while the I/O thread may be reading."""

    def close(self, node_id: int | str | None = None) -> None:
        # A producer has no I/O thread: its sender both uses the sockets and closes them.
        if self._net._io_thread is not None:
            self._net.run(self._manager.close, node_id)
        super().close(node_id)


def sasl_exchange(host: str, config: dict[str, Any]) -> Any:
    """The library's side of a SASL login, to run on our own socket. Its clients hide why a login failed."""
    return get_sasl_mechanism(config["sasl_mechanism"])(host=host, **config)


# The admin client


def send_request(admin: Any, broker: int, request: Any) -> Any:
    """Send a raw request. There is no public call that ends another producer's transaction."""

    async def send() -> Any:
        return await admin._manager.send(request, node_id=broker)

    return admin._manager.run(send)


def forget_coordinator(admin: Any, transactional_id: str) -> None:
    """The library caches the coordinator for ever, even after it has moved to another broker."""
    admin._manager.cluster._coordinators.pop((CoordinatorType.TRANSACTION, transactional_id), None)


def refresh_metadata(admin: Any) -> None:
    """Without this, the library learns of a new broker only minutes later."""
    admin._manager.cluster.request_update()


# The consumer


class DeletedOffsets(NamedTuple):
    """Stands among a partition's messages where the broker has deleted some. Reading goes on at `end`.

    With none `deleted`, the log ends before `offset`, and reading goes back to its start.
    """

    offset: int
    end: int
    deleted: int  # offsets between the two, without those of transaction markers and aborted records
    first_in_fetch: bool = True
    key: None = None
    value: None = None
    timestamp: int = 0


class _BatchCounter:
    """Wraps a fetch response, and counts the records that the library skips: markers and aborted records."""

    def __init__(self, records: Any) -> None:
        self._records = records
        self.skipped = 0
        self.undelivered = 0  # records in the current batch, until one of them is delivered

    def next_batch(self) -> Any:
        self.skipped += self.undelivered
        batch = self._records.next_batch()
        self.undelivered = max(batch.records_count, batch.is_control_batch) if batch and batch.magic == 2 else 0
        return batch


class _PartitionRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _contains_abort_marker(self, batch: Any) -> bool:
        """The log cleaner keeps a producer's last marker as an empty batch (KAFKA-7467). The library crashes on it."""
        return bool(batch.records_count and super()._contains_abort_marker(batch))

    def _unpack_records(self, partition: TopicPartition, records: Any, *deserializers: Any) -> Iterator[Any]:
        """Adds `DeletedOffsets` for compacted records. Offsets alone cannot tell those from transaction markers."""
        batches, expected, first = _BatchCounter(records), self.fetch_offset, True
        for record in super()._unpack_records(partition, batches, *deserializers):
            if (deleted := record.offset - expected - batches.skipped) > 0:
                self.next_fetch_offset: int = record.offset  # in case the poll ends between the deletion and the record
                yield DeletedOffsets(expected, record.offset, deleted, first)
                self.next_fetch_offset, first = record.offset + 1, False
            batches.skipped = batches.undelivered = 0
            if record.offset >= expected:
                expected = record.offset + 1
            yield record
        if (deleted := self.next_fetch_offset - expected - batches.skipped) > 0:
            yield DeletedOffsets(expected, self.next_fetch_offset, deleted, first)


def handle_compacted_logs(consumer: Any) -> None:
    """From now on the consumer reads past empty marker batches, and its polls may return `DeletedOffsets`."""
    consumer._fetcher.PartitionRecords = _PartitionRecords


def fix_poll_wait(consumer: Any, seconds: float) -> None:
    """The library waits 0 s while a heartbeat is unanswered, so a silent broker makes `poll` spin and leak memory."""
    consumer._coordinator.time_to_next_poll = lambda: seconds


def request_rejoin(consumer: Any) -> None:
    """The library leaves a join that new metadata triggered unfinished if the poll times out first."""
    consumer._coordinator.request_rejoin()


def has_metadata(consumer: Any, topics: list[str]) -> bool:
    """The public `partitions_for_topic` would fetch the metadata of every topic in the cluster."""
    return all(map(consumer._cluster.partitions_for_topic, topics))


def fetch_progress(consumer: Any, partition: TopicPartition) -> tuple[int | None, int | None]:
    """The position and the high watermark, as last fetched. The public `position` may block on the broker."""
    state = consumer._subscription.assignment[partition]
    return state.position and state.position.offset, state.highwater


# The producer


def force_close(producer: Any) -> None:
    """With records pending, `close` raises before it stops the sender thread, which then retries for ever."""
    producer._sender.force_close()


def fill_open_batch(producer: Any, partition: TopicPartition, records: deque[Any]) -> None:
    """Move records into the batch that `send` has opened, for as long as they fit.

    This costs a fifth of a `send`. The records need no future of their own: a failed batch fails the transaction.
    """
    accumulator, now = producer._accumulator, int(1000 * time.time())
    with accumulator._tp_lock(partition):
        if batches := accumulator._batches[partition]:
            append = batches[-1].records.append
            while records and append(now, *records[0]) is not None:
                records.popleft()


class TransactionCalls:
    """Starts a producer's transaction calls without blocking. Each returns a result with `wait(milliseconds)`.

    The public calls have no timeout, and never return if the broker goes away.
    """

    def __init__(self, producer: Any) -> None:
        self._manager, self._sender = producer._transaction_manager, producer._sender

    @property
    def producer_id(self) -> int:
        return int(self._manager.producer_id_and_epoch.producer_id)

    @property
    def last_error(self) -> Exception | None:
        error: Exception | None = self._manager.last_error
        return error

    def forbid_epoch_bump(self) -> None:
        """The library would reinitialize the id in mid-transaction, which erases the record of how that ended."""
        self._manager.bump_producer_id_and_epoch = lambda: self._manager.transition_to_fatal_error(
            errors.KafkaError("the broker no longer takes this producer's records")
        )

    def send_offsets(self, offsets: dict[TopicPartition, int], group_metadata: Any) -> Any:
        positions = {partition: OffsetAndMetadata(offset, "", -1) for partition, offset in offsets.items()}
        return self._started(self._manager.send_offsets_to_transaction(positions, group_metadata))

    def commit(self) -> Any:
        return self._started(self._manager.begin_commit())

    def abort(self) -> Any:
        return self._started(self._manager.begin_abort())

    def _started(self, result: Any) -> Any:
        self._sender.wakeup()
        return result
