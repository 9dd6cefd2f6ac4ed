"""Ends transactions that a broker has left hanging.

Kafka 4.4.0 records a transaction as ended without writing the markers that say so to partitions that have
no leader just then, as after a crash (KAFKA-20734). Readers of committed data then stop there for good. An empty
transaction of the same producer, over the same partitions and ended the same way, writes the markers.

All that mending needs is kept by the coordinator, so any replica can go on wherever another was cut short.
"""

import logging
import threading
from typing import Any

from kafka import TopicPartition, errors

from stream_nnpc_connectors.kafka.coordinator import Coordinator
from stream_nnpc_connectors.kafka.open_transactions import OFFSETS, PASSING, Open, OpenTransactions

_log = logging.getLogger(__name__)

_LOOK_EVERY = 2.0  # seconds
_OUTCOMES = {"CompleteCommit": True, "CompleteAbort": False}


class Mender:
    """Looks after the transactional ids that start with `prefix`, from `start` until closed."""

    def __init__(self, admin: Any, group: str, prefix: str, topics: dict[str, int]) -> None:
        self._admin, self._coordinator, self._group, self._prefix = admin, Coordinator(admin), group, prefix
        self._partitions = [TopicPartition(topic, number) for topic, count in topics.items() for number in range(count)]
        self._open = OpenTransactions(admin, group)
        self._closed = threading.Event()
        self._before: set[Open] | None = None
        self._fenced: set[str] = set()  # as of an earlier look
        self._reported: set[str] = set()

    def start(self) -> None:
        threading.Thread(target=self._run, name="mender", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def look(self) -> None:
        """Take each hanging transaction one step on: first its producer is fenced, then its markers are written."""
        try:
            now = self._open.among(self._partitions)
            # Most of what is open is about to end, so ask only about what has lasted.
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
                except PASSING as error:
                    _log.debug("cannot examine transaction %s: %s", name, error)
                except errors.KafkaError as error:
                    self._report(name, f"it cannot be ended ({error})")

    def _run(self) -> None:
        while not self._closed.is_set():
            try:
                self.look()
            except Exception:
                if not self._closed.is_set():  # closing the client fails the call in any number of ways
                    _log.exception("a look for hanging transactions failed")
            self._closed.wait(_LOOK_EVERY)

    def _examine(self, name: str, suspects: set[Open]) -> None:
        """A transaction hangs if it is open both before and after its coordinator says that it is over."""
        if (standing := self._coordinator.standing(name)) is None:
            return
        committed = standing.fenced_as_committed
        if committed is None and standing.state not in ("Empty", *_OUTCOMES):
            return
        lasting = suspects & self._open.among(self._partitions)
        if not (hanging := [each.partition for each in lasting if each.producer == standing.producer]):
            return
        if committed is None:
            if standing.state == "Empty":
                self._report(name, "the broker no longer knows whether it was committed")
                return
            self._coordinator.fence(name, committed=_OUTCOMES[standing.state])
        # A look later, since another replica may be fencing it too, which would abort our transaction.
        elif name in self._fenced:
            ours = [partition for partition in hanging if partition.topic != OFFSETS]
            self._coordinator.write_markers(name, standing, ours, self._group)
            outcome = "committed" if committed else "aborted"
            _log.warning("ended transaction %s, which the broker had left hanging (%s)", name, outcome)
        self._fenced.add(name)

    def _report(self, name: str, trouble: str) -> None:
        if name not in self._reported and not self._closed.is_set():
            self._reported.add(name)
            _log.warning("transaction %s hangs, and %s. See `kafka-transactions.sh find-hanging`", name, trouble)
