"""Writes records and input offsets together, or not at all. That includes the parts of a large value."""

import struct
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import TopicPartition, errors

from stream_nnpc_connectors.kafka import compat
from stream_nnpc_connectors.kafka.clients import Clients, discard, explain, explaining
from stream_nnpc_connectors.kafka.errors import KafkaProblem, Unreachable

OFFSETS_TOPIC = "__consumer_offsets"
# UnknownBrokerIdError: a partition has no leader, or a new broker leads it.
# ProducerFencedError: another replica is repairing the same transaction.
TRANSIENT_ERRORS = (errors.RetriableError, errors.UnknownBrokerIdError, errors.ProducerFencedError)
Headers = list[tuple[str, bytes]]
ProducerRecord = tuple[bytes | None, bytes | None] | tuple[bytes | None, bytes | None, Headers]  # key, value
RecordsByPartition = dict[TopicPartition, list[ProducerRecord]]

COMMIT_DEADLINE = 15.0  # seconds
_PART_BYTES = 1 << 19
_NUMBER = struct.Struct(">H")
_SETTINGS = {
    "transaction_timeout_ms": 10_000,  # an open transaction holds up every reader
    "max_block_ms": 10_000,
    "linger_ms": 50,
    "batch_size": 1 << 18,
    "retry_backoff_ms": 20,  # a commit that follows closely on another is always told to retry
}
_PERMANENT_ERRORS = (
    "AuthorizationFailedError",
    "TooLargeError",
    "InvalidTransactionTimeoutError",
    "InvalidRecordError",
)


class OpenTransaction(NamedTuple):
    producer: int
    partition: TopicPartition
    first_offset: int


class OpenTransactions:
    """Asks partitions which transactions they hold with no marker yet, whatever the coordinator believes."""

    def __init__(self, admin: Any, group: str) -> None:
        self._admin, self._group = admin, group
        self._offsets: list[TopicPartition] | None = None

    def among(self, partitions: Iterable[TopicPartition]) -> set[OpenTransaction]:
        """In these partitions, and in the group's offsets if this user may read their topic. Raises KafkaError."""
        try:
            states = self._admin.describe_producers(partitions) | self._describe_offsets()
        except errors.UnknownBrokerIdError:
            compat.refresh_metadata(self._admin)
            raise
        return {
            OpenTransaction(producer.producer_id, partition, producer.current_transaction_start_offset)
            for partition, state in states.items()
            for producer in state.active_producers
            if producer.current_transaction_start_offset >= 0
        }

    def _describe_offsets(self) -> Any:
        try:
            if self._offsets is None:
                topic = self._admin.describe_topics([OFFSETS_TOPIC])[0]
                if topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
                    raise errors.TopicAuthorizationFailedError
                if not topic["partitions"]:  # the broker creates it for the first group
                    return {}
                self._offsets = [TopicPartition(OFFSETS_TOPIC, _java_hash(self._group) % len(topic["partitions"]))]
            return self._admin.describe_producers(self._offsets)
        except TRANSIENT_ERRORS:
            raise
        except errors.KafkaError:
            self._offsets = []
            return {}


class CommitBudget:
    """How many bytes a transaction may hold, so that it ends well within its timeout even under a producer quota.

    A quota lets about ten seconds' worth through at full speed before it throttles. So the budget grows slowly,
    and one transaction stays a small part of that burst.
    """

    MIN_BYTES, MAX_BYTES = 64 << 10, 16 << 20
    GROWTH = 1.25
    TARGET_SHARE = 0.25  # of the transaction timeout

    def __init__(self) -> None:
        self.bytes = 1 << 20

    def observe(self, size: int, seconds: float, timeout: float) -> None:
        """A transaction of `size` bytes has ended or failed after `seconds`."""
        factor = min(max(self.TARGET_SHARE * timeout / max(seconds, 1e-3), 0.25), self.GROWTH)
        if factor < 1 or size >= self.bytes:  # a quick commit that was not full says nothing about a larger one
            self.bytes = int(min(max(factor * self.bytes, self.MIN_BYTES), self.MAX_BYTES))


class TransactionWriter:
    """One transaction at a time, on a thread of its own, so that the next can be prepared meanwhile.

    After any failure it cannot be used again, and may leave a transaction open.
    """

    def __init__(
        self,
        clients: Clients,
        name: str,
        still_open: OpenTransactions,
        max_record_bytes: int,
        on_done: Callable[[], None],
        budget: CommitBudget | None = None,
    ) -> None:
        self._still_open, self._on_done = still_open, on_done
        self._budget = budget or CommitBudget()
        self._producer = clients.producer(
            {"transactional_id": name, "max_request_size": max_record_bytes + (1 << 20)}, **_SETTINGS
        )
        self._calls = compat.TransactionCalls(self._producer)
        self._calls.forbid_epoch_bump()
        self._timeout = self._producer.config["transaction_timeout_ms"] / 1000
        self._written: list[TopicPartition] | None = None  # by the last transaction
        self._thread: threading.Thread | None = None
        self._problem: Exception | None = None
        self._began = self._deadline = 0.0
        self._size = 0
        self.seconds = 0.0  # that the last one took
        try:
            with explaining(f"begin transactions as {name}"):
                self._producer.init_transactions()
        except KafkaProblem:
            self.close()
            raise

    def commit(
        self, batch: RecordsByPartition, offsets: dict[TopicPartition, int], identity: Any, size: int = 0
    ) -> None:
        """Start a transaction. It succeeds only if the group member with this `identity` still holds its partitions."""
        self._began, self._size = time.monotonic(), size
        self._deadline = self._began + COMMIT_DEADLINE
        self._thread = threading.Thread(target=self._run, args=(batch, offsets, identity), name="commit", daemon=True)
        self._thread.start()

    def done(self, *, wait: bool = False) -> bool:
        """Whether the last transaction is committed. Raises KafkaProblem if it failed, or its fate is unknown."""
        if (thread := self._thread) is not None:
            if wait:
                thread.join(self._deadline - time.monotonic())
            if self._thread is not None and time.monotonic() >= self._deadline:
                raise self._too_slow()
        if self._problem is not None:
            raise self._problem
        return self._thread is None

    def close(self) -> None:
        discard(self._producer)

    def _run(self, batch: RecordsByPartition, offsets: dict[TopicPartition, int], identity: Any) -> None:
        """The numbers are the steps of a commit in docs/delivery.md."""
        try:
            self._await_markers()  # 1
            self._written = list(batch)
            self._producer.begin_transaction()
            self._write(batch)  # 2
            self._add_offsets(offsets, identity)  # 3
            self._end()  # 4
        except errors.KafkaError as error:
            self._problem = self._explain(error)
            self._abort()
        except Exception as error:
            self._problem = error
        self.seconds = time.monotonic() - self._began
        self._budget.observe(self._size, self.seconds, self._timeout)
        self._thread = None
        self._on_done()

    def _await_markers(self) -> None:
        """Wait for the last transaction's markers. Where one is missing, its records would end up in this one."""
        if self._written is None:
            return
        producer, pause = self._calls.producer_id, 0.01
        while True:
            try:
                if all(each.producer != producer for each in self._still_open.among(self._written)):
                    return
            except TRANSIENT_ERRORS:
                pass
            except errors.KafkaError:
                return  # this broker cannot be asked
            if time.monotonic() + pause >= self._deadline:
                raise Unreachable("the last commit has not reached all its partitions")
            time.sleep(pause)
            pause = min(1.5 * pause, 0.5)

    def _write(self, batch: RecordsByPartition) -> None:
        for target, records in batch.items():
            left = deque(records)
            while left:
                key, value, *headers = left.popleft()
                sent = self._producer.send(target.topic, value, key, headers[0] if headers else None, target.partition)
                if sent.exception is not None:
                    raise sent.exception
                compat.fill_open_batch(self._producer, target, left)

    def _add_offsets(self, offsets: dict[TopicPartition, int], identity: Any) -> None:
        self._await(self._calls.send_offsets(offsets, identity))

    def _end(self) -> None:
        self._await(self._calls.commit())

    def _await(self, result: Any) -> None:
        while not result.wait(100):
            # After a batch has failed, those behind it are tried for ever, and the result never comes.
            # No abort may follow: it would clear the error, and let a commit that is still queued go through.
            if error := self._calls.last_error:
                raise self._explain(error)
            if time.monotonic() >= self._deadline:
                raise self._too_slow()

    def _abort(self) -> None:
        """So that readers need not wait for the transaction to time out."""
        with suppress(errors.KafkaError):
            self._calls.abort().wait(1000)

    def _explain(self, error: Exception) -> KafkaProblem:
        cause = self._calls.last_error or error
        if type(cause).__name__.endswith(_PERMANENT_ERRORS):
            return explain(cause, "commit")
        if time.monotonic() - self._began > self._timeout:  # the broker reports this as a fenced producer
            return self._too_slow()
        return Unreachable(f"a commit failed: {str(cause)[:300]}")

    def _too_slow(self) -> Unreachable:
        return Unreachable(
            f"a commit of {self._size >> 10} KiB did not end within the transaction timeout of {self._timeout:g} s: "
            "the broker is away, slow, or enforcing a producer quota"
        )


def in_parts(key: bytes, value: bytes | None, old_size: int = 0) -> list[ProducerRecord]:
    """Split a value into records that any broker will take.

    Parts left over from an earlier value of `old_size` bytes get tombstones. Part 0 holds the number of parts,
    and is written last.
    """
    pieces = [value[at : at + _PART_BYTES] for at in range(0, len(value), _PART_BYTES)] if value else []
    if pieces:
        pieces[0] = _NUMBER.pack(len(pieces)) + pieces[0]
    return [
        (key + _NUMBER.pack(index), pieces[index] if index < len(pieces) else None)
        for index in reversed(range(max(len(pieces), -(-old_size // _PART_BYTES))))
    ]


def whole_key(key: bytes) -> bytes | None:
    """The key that was given to `in_parts`, if this is that of a first part."""
    return key[: -_NUMBER.size] if key.endswith(_NUMBER.pack(0)) else None


def joined(table: Mapping[bytes, bytes], key: bytes) -> bytes:
    """The whole value. A missing part is left for the value's checksum to notice."""
    first = table[key + _NUMBER.pack(0)]
    count = int.from_bytes(first[: _NUMBER.size], "big")
    rest = (table.get(key + _NUMBER.pack(index), b"") for index in range(1, count))
    return b"".join([first[_NUMBER.size :], *rest])


def _java_hash(text: str) -> int:
    """As the broker hashes a group's name, which is ASCII, to find its partition of the offsets topic."""
    value = 0
    for character in text:
        value = (31 * value + ord(character)) & 0xFFFFFFFF
    return (1 << 32) - value & 0x7FFFFFFF if value >> 31 else value
