"""Ends transactions that a broker has left hanging.

Kafka 4.4.0 records a transaction as ended without writing the markers that say so to partitions that have
no leader just then, as after a crash (KAFKA-20734). Readers of committed data then stop there for good. An empty
transaction of the same producer, over the same partitions and ended the same way, writes the markers.

All that mending needs is kept by the coordinator, so any replica can go on wherever another was cut short.
"""

import contextlib
import logging
import threading
from typing import Any

from kafka import TopicPartition, errors

from stream_nnpc_connectors.kafka.coordinator import Coordinator

_log = logging.getLogger(__name__)

_OFFSETS = "__consumer_offsets"
_LOOK_EVERY = 2.0  # seconds
_OUTCOMES = {"CompleteCommit": True, "CompleteAbort": False}

Open = tuple[int, TopicPartition, int]  # producer, partition, first offset


class Mender:
    """Looks after the transactional ids that start with `prefix`, from `start` until closed."""

    def __init__(self, admin: Any, group: str, prefix: str, topics: dict[str, int]) -> None:
        self._admin, self._coordinator, self._group, self._prefix = admin, Coordinator(admin), group, prefix
        self._partitions = [TopicPartition(topic, number) for topic, count in topics.items() for number in range(count)]
        self._offsets: list[TopicPartition] | None = None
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
            now = self._open()
            # Most of what is open is about to end, so ask only about what has lasted.
            suspects, self._before = now if self._before is None else now & self._before, now
            if not suspects:
                return
            by_broker = self._admin.list_transactions(producer_id_filters=list({each[0] for each in suspects}))
        except errors.KafkaError as error:
            _log.debug("cannot look for hanging transactions: %s", error)
            return
        for name in (each.transactional_id for listings in by_broker.values() for each in listings):
            if name.startswith(self._prefix):
                try:
                    self._examine(name, suspects)
                except errors.KafkaError as error:
                    if not isinstance(error, errors.RetriableError):
                        self._report(name, f"it cannot be ended ({error})")

    def _run(self) -> None:
        while not self._closed.is_set():
            try:
                self.look()
            except Exception:
                if not self._closed.is_set():  # closing the client fails the call in any number of ways
                    raise
            self._closed.wait(_LOOK_EVERY)

    def _open(self) -> set[Open]:
        states = self._admin.describe_producers(self._partitions)
        with contextlib.suppress(errors.KafkaError):  # most users may not see this topic
            states |= self._admin.describe_producers(self._group_offsets())
        return {
            (producer.producer_id, partition, producer.current_transaction_start_offset)
            for partition, state in states.items()
            for producer in state.active_producers
            if producer.current_transaction_start_offset >= 0
        }

    def _group_offsets(self) -> list[TopicPartition]:
        if self._offsets is None:
            topic = self._admin.describe_topics([_OFFSETS])[0]
            if topic["partitions"]:
                self._offsets = [TopicPartition(_OFFSETS, _java_hash(self._group) % len(topic["partitions"]))]
            elif topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
                self._offsets = []
        return self._offsets or []

    def _examine(self, name: str, suspects: set[Open]) -> None:
        """A transaction hangs if it is open both before and after its coordinator says that it is over."""
        if (standing := self._coordinator.standing(name)) is None:
            return
        committed = standing.fenced_as_committed
        if committed is None and standing.state not in ("Empty", *_OUTCOMES):
            return
        if not (hanging := [each[1] for each in suspects & self._open() if each[0] == standing.producer]):
            return
        if committed is None:
            if standing.state == "Empty":
                self._report(name, "the broker no longer knows whether it was committed")
                return
            self._coordinator.fence(name, committed=_OUTCOMES[standing.state])
        # A look later, since another replica may be fencing it too, which would abort our transaction.
        elif name in self._fenced:
            ours = [partition for partition in hanging if partition.topic != _OFFSETS]
            self._coordinator.write_markers(name, standing, ours, self._group)
            outcome = "committed" if committed else "aborted"
            _log.warning("ended transaction %s, which the broker had left hanging (%s)", name, outcome)
        self._fenced.add(name)

    def _report(self, name: str, trouble: str) -> None:
        if name not in self._reported and not self._closed.is_set():
            self._reported.add(name)
            _log.warning("transaction %s hangs, and %s. See `kafka-transactions.sh find-hanging`", name, trouble)


def _java_hash(text: str) -> int:
    """As the broker hashes a group's name, which is ASCII, to find its partition of the offsets topic."""
    value = 0
    for character in text:
        value = (31 * value + ord(character)) & 0xFFFFFFFF
    return (1 << 32) - value & 0x7FFFFFFF if value >> 31 else value
