"""Ends transactions that a broker has left hanging.

Kafka 4.4.0 records a transaction as ended without writing the markers that say so to partitions that have
no leader just then, as after a crash (KAFKA-20734). Readers of committed data then stop there for good. An empty
transaction of the same producer, over the same partitions and ended the same way, writes the markers.

The coordinator holds all the state of a repair, so any replica can finish one that another began.
"""

import logging
import threading
from typing import Any

from kafka import TopicPartition, errors

from stream_nnpc_connectors.kafka.coordinator import Coordinator
from stream_nnpc_connectors.kafka.transactions import (
    OFFSETS_TOPIC,
    TRANSIENT_ERRORS,
    OpenTransaction,
    OpenTransactions,
)

_log = logging.getLogger(__name__)

CHECK_INTERVAL = 2.0  # seconds
_OUTCOMES = {"CompleteCommit": True, "CompleteAbort": False}


class TransactionRepairer:
    """Repairs the transactional ids that start with `prefix`, from `start` until closed."""

    def __init__(self, admin: Any, group: str, prefix: str, topics: dict[str, int]) -> None:
        self._admin, self._coordinator, self._group, self._prefix = admin, Coordinator(admin), group, prefix
        self._partitions = [TopicPartition(topic, number) for topic, count in topics.items() for number in range(count)]
        self._open = OpenTransactions(admin, group)
        self._closed = threading.Event()
        self._before: set[OpenTransaction] | None = None
        self._fenced: set[str] = set()  # in an earlier check
        self._reported: set[str] = set()

    def start(self) -> None:
        threading.Thread(target=self._run, name="repairer", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def check(self) -> None:
        """Advance each repair by one step: the first check fences the producer, and the next writes the markers."""
        try:
            now = self._open.among(self._partitions)
            # Most open transactions are about to end, so examine only those that were open at the last check too.
            suspects, self._before = now if self._before is None else now & self._before, now
            if not suspects:
                return
            by_broker = self._admin.list_transactions(producer_id_filters=list({each.producer for each in suspects}))
        except errors.KafkaError as error:
            _log.debug("cannot look for hanging transactions: %s", error)
            return
        for name in (each.transactional_id for listings in by_broker.values() for each in listings):
            if name.startswith(self._prefix):
                try:
                    self._examine(name, suspects)
                except TRANSIENT_ERRORS as error:
                    _log.debug("cannot examine transaction %s: %s", name, error)
                except errors.KafkaError as error:
                    self._report(name, f"it cannot be ended ({error})")

    def _run(self) -> None:
        while not self._closed.is_set():
            try:
                self.check()
            except Exception:
                if not self._closed.is_set():  # closing the client fails the call in any number of ways
                    _log.exception("a check for hanging transactions failed")
            self._closed.wait(CHECK_INTERVAL)

    def _examine(self, name: str, suspects: set[OpenTransaction]) -> None:
        """A transaction hangs if it is open both before and after its coordinator says that it is over."""
        if (status := self._coordinator.status(name)) is None:
            return
        committed = status.fenced_as_committed
        if committed is None and status.state not in ("Empty", *_OUTCOMES):
            return
        lasting = suspects & self._open.among(self._partitions)
        if not (hanging := [each.partition for each in lasting if each.producer == status.producer]):
            return
        if committed is None:
            if status.state == "Empty":
                self._report(name, "the broker no longer knows whether it was committed")
                return
            self._coordinator.fence(name, committed=_OUTCOMES[status.state])
        # One check later, since another replica may be fencing it too, which would abort our transaction.
        elif name in self._fenced:
            ours = [partition for partition in hanging if partition.topic != OFFSETS_TOPIC]
            self._coordinator.write_markers(name, status, ours, self._group)
            outcome = "committed" if committed else "aborted"
            _log.warning("ended transaction %s, which the broker had left hanging (%s)", name, outcome)
        self._fenced.add(name)

    def _report(self, name: str, trouble: str) -> None:
        if name not in self._reported and not self._closed.is_set():
            self._reported.add(name)
            _log.warning("transaction %s hangs, and %s. See `kafka-transactions.sh find-hanging`", name, trouble)
