"""Writes records and input offsets together, or not at all."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from kafka import OffsetAndMetadata, TopicPartition, errors

from stream_nnpc_connectors.kafka.clients import Clients, discard, explain, explaining
from stream_nnpc_connectors.kafka.errors import KafkaProblem, Unreachable
from stream_nnpc_connectors.kafka.open_transactions import PASSING, OpenTransactions

Headers = list[tuple[str, bytes]]
Record = tuple[bytes | None, bytes | None] | tuple[bytes | None, bytes | None, Headers]  # key, value
Batch = dict[TopicPartition, list[Record]]

_DEADLINE = 15.0  # seconds
_SETTINGS = {
    "transaction_timeout_ms": 10_000,  # an open transaction holds up every reader
    "max_block_ms": 10_000,
    "linger_ms": 50,
    "batch_size": 1 << 18,
    "retry_backoff_ms": 20,  # a commit that follows closely on another is always told to retry
}
_LASTING = ("AuthorizationFailedError", "TooLargeError", "InvalidTransactionTimeoutError", "InvalidRecordError")


class Transactions:
    """One transaction at a time, on a thread of its own, so that the next can be prepared meanwhile.

    After any failure it is finished, and may leave a transaction open.
    """

    def __init__(
        self,
        clients: Clients,
        name: str,
        still_open: OpenTransactions,
        largest_record: int,
        on_done: Callable[[], None],
    ) -> None:
        self._still_open, self._on_done = still_open, on_done
        self._producer = clients.producer(
            {"transactional_id": name, "max_request_size": largest_record + (1 << 20)}, **_SETTINGS
        )
        # The library would start its id afresh in mid-transaction, and so wipe the record of how that ended.
        manager = self._producer._transaction_manager
        manager.bump_producer_id_and_epoch = lambda: manager.transition_to_fatal_error(
            errors.KafkaError("the broker no longer takes this producer's records")
        )
        self._written: list[TopicPartition] | None = None  # by the last transaction
        self._thread: threading.Thread | None = None
        self._problem: Exception | None = None
        self._deadline = 0.0
        self.seconds = 0.0  # that the last one took
        try:
            with explaining(f"begin transactions as {name}"):
                self._producer.init_transactions()
        except KafkaProblem:
            self.close()
            raise

    def commit(self, batch: Batch, offsets: dict[TopicPartition, int], identity: Any) -> None:
        """Start a transaction. It succeeds only if the group member with this `identity` still holds its partitions."""
        self._deadline = time.monotonic() + _DEADLINE
        self._thread = threading.Thread(target=self._run, args=(batch, offsets, identity), name="commit", daemon=True)
        self._thread.start()

    def done(self, *, wait: bool = False) -> bool:
        """Whether the last transaction is committed. Raises KafkaProblem if it failed, or its fate is unknown."""
        if (thread := self._thread) is not None:
            if wait:
                thread.join(self._deadline - time.monotonic())
            if self._thread is not None and time.monotonic() >= self._deadline:
                raise _too_slow()
        if self._problem is not None:
            raise self._problem
        return self._thread is None

    def close(self) -> None:
        discard(self._producer)

    def _run(self, batch: Batch, offsets: dict[TopicPartition, int], identity: Any) -> None:
        began = time.monotonic()
        try:
            self._await_markers()
            self._written = list(batch)
            self._producer.begin_transaction()  # 1
            self._write(batch)  # 2
            self._add_offsets(offsets, identity)  # 3
            self._end()  # 4
        except errors.KafkaError as error:
            self._problem = self._explain(error)
            self._abort()
        except Exception as error:
            self._problem = error
        self.seconds = time.monotonic() - began
        self._thread = None
        self._on_done()

    def _await_markers(self) -> None:
        """Where the last transaction has no marker, it would share the next one's fate, though it was committed."""
        if self._written is None:
            return
        producer, pause = self._producer._transaction_manager.producer_id_and_epoch.producer_id, 0.01
        while True:
            try:
                if all(each.producer != producer for each in self._still_open.among(self._written)):
                    return
            except PASSING:
                pass
            except errors.KafkaError:
                return  # this broker cannot be asked
            if time.monotonic() + pause >= self._deadline:
                raise Unreachable("the last commit has not reached all its partitions")
            time.sleep(pause)
            pause = min(1.5 * pause, 0.5)

    def _write(self, batch: Batch) -> None:
        for target, records in batch.items():
            left = deque(records)
            while left:
                key, value, *headers = left.popleft()
                sent = self._producer.send(target.topic, value, key, headers[0] if headers else None, target.partition)
                if sent.exception is not None:
                    raise sent.exception
                self._fill(target, left)

    def _fill(self, target: TopicPartition, left: deque[Record]) -> None:
        """Move records into the batch that `send` has opened, for as long as they fit.

        That costs a fifth of a `send`, whose checks and future each record can do without: if the batch
        fails, so does the transaction.
        """
        accumulator, now = self._producer._accumulator, int(1000 * time.time())
        with accumulator._tp_lock(target):
            if waiting := accumulator._batches[target]:
                append = waiting[-1].records.append
                while left and append(now, *left[0]) is not None:
                    left.popleft()

    def _add_offsets(self, offsets: dict[TopicPartition, int], identity: Any) -> None:
        positions = {partition: OffsetAndMetadata(offset, "", -1) for partition, offset in offsets.items()}
        self._await(self._producer._transaction_manager.send_offsets_to_transaction(positions, identity))

    def _end(self) -> None:
        self._await(self._producer._transaction_manager.begin_commit())

    def _await(self, result: Any) -> None:
        """The producer's own methods do the same with no time limit, and never return if the broker goes away."""
        self._producer._sender.wakeup()
        while not result.wait(100):
            # After a batch has failed, those behind it are tried for ever, and the result never comes.
            # No abort may follow: it would clear the error, and let a commit that is still queued go through.
            if error := self._producer._transaction_manager.last_error:
                raise self._explain(error)
            if time.monotonic() >= self._deadline:
                raise _too_slow()

    def _abort(self) -> None:
        """So that readers need not wait for the transaction to time out."""
        with suppress(errors.KafkaError):
            result = self._producer._transaction_manager.begin_abort()
            self._producer._sender.wakeup()
            result.wait(1000)

    def _explain(self, error: Exception) -> KafkaProblem:
        cause = self._producer._transaction_manager.last_error or error
        if type(cause).__name__.endswith(_LASTING):
            return explain(cause, "commit")
        return Unreachable(f"a commit failed: {str(cause)[:300]}")


def _too_slow() -> Unreachable:
    return Unreachable(f"a commit got no answer in {_DEADLINE:g} s")
