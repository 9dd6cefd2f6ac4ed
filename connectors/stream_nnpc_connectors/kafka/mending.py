"""Ends transactions that a broker has left hanging.

Kafka 4.4.0, restarted after a crash, may record a transaction as ended without writing the markers
that say so to its partitions. Readers of committed data then stop there for good. An empty
transaction of the same producer, over the same partitions and ended the same way, writes the markers.
"""

import contextlib
import logging
import threading
import time
from contextlib import closing
from typing import Any

from kafka import TopicPartition, errors

from stream_nnpc_connectors.kafka.clients import Clients
from stream_nnpc_connectors.kafka.errors import KafkaProblem
from stream_nnpc_connectors.kafka.transactions import Transactions

_log = logging.getLogger(__name__)

_OFFSETS = "__consumer_offsets"
_LOOK_EVERY = 3.0  # seconds
_OUTCOMES = {"CompleteCommit": True, "CompleteAbort": False}

Open = tuple[int, TopicPartition, int]  # producer, partition, first offset


class Mender:
    """Looks after the transactional ids that start with `prefix`: once now, and then until closed."""

    def __init__(self, clients: Clients, admin: Any, group: str, prefix: str, topics: dict[str, int]) -> None:
        self._clients, self._admin, self._group, self._prefix = clients, admin, group, prefix
        self._partitions = [TopicPartition(topic, number) for topic, count in topics.items() for number in range(count)]
        self._closed = threading.Event()
        self._reported: set[str] = set()
        self._offsets: list[TopicPartition] = []
        with contextlib.suppress(errors.KafkaError):  # most users may not see this topic, and can do without
            described = admin.describe_topics([_OFFSETS])[0]["partitions"]
            self._offsets = [TopicPartition(_OFFSETS, _java_hash(group) % len(described))] if described else []
        self._look(None)
        threading.Thread(target=self._run, name="mender", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        before: set[Open] = set()
        while not self._closed.wait(_LOOK_EVERY):
            try:
                before = self._look(before)
            except Exception:
                if not self._closed.is_set():  # closing the client fails the call in any number of ways
                    raise

    def _look(self, before: set[Open] | None) -> set[Open]:
        try:
            now = self._open()
            if suspects := now if before is None else now & before:
                self._examine(suspects)
        except (errors.KafkaError, KafkaProblem) as error:
            _log.debug("cannot look for hanging transactions: %s", error)
            return set()
        return now

    def _open(self) -> set[Open]:
        states = self._admin.describe_producers(self._partitions)
        with contextlib.suppress(errors.KafkaError):
            states |= self._admin.describe_producers(self._offsets) if self._offsets else {}
        return {
            (producer.producer_id, partition, producer.current_transaction_start_offset)
            for partition, state in states.items()
            for producer in state.active_producers
            if producer.current_transaction_start_offset >= 0
        }

    def _examine(self, suspects: set[Open]) -> None:
        """A transaction hangs if it is open both before and after its coordinator says that none is."""
        for listings in self._admin.list_transactions(
            producer_id_filters=list({each[0] for each in suspects})
        ).values():
            for name, producer, state in listings:
                if not name.startswith(self._prefix) or state.value not in ("Empty", *_OUTCOMES):
                    continue
                if not (hanging := [each[1] for each in suspects & self._open() if each[0] == producer]):
                    continue
                if state.value in _OUTCOMES:
                    self._mend(name, hanging, state.value)
                elif name not in self._reported:
                    self._reported.add(name)
                    _log.warning(
                        "transaction %s hangs in topic %s. If labels do not resume, see `kafka-transactions.sh "
                        "find-hanging`",
                        name,
                        hanging[0].topic,
                    )

    def _mend(self, name: str, partitions: list[TopicPartition], state: str) -> None:
        if self._admin.describe_transactions([name])[name].state.value != state:
            return
        with closing(Transactions(self._clients, name, 0, lambda: None)) as transactions:
            # Another replica may be doing the same, and its start would abort our transaction if it fell inside.
            time.sleep(2.0 if _OUTCOMES[state] else 0.0)
            ours = [partition for partition in partitions if partition.topic != _OFFSETS]
            transactions.write_markers(ours, self._group, commit=_OUTCOMES[state])
        _log.warning("ended transaction %s, which the broker had left hanging (%s)", name, state)


def _java_hash(text: str) -> int:
    """As the broker hashes a group's name, which is ASCII, to find its partition of the offsets topic."""
    value = 0
    for character in text:
        value = (31 * value + ord(character)) & 0xFFFFFFFF
    return (1 << 32) - value & 0x7FFFFFFF if value >> 31 else value
