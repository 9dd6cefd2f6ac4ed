"""Membership of a consumer group."""

import contextlib
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, TopicPartition, errors

from stream_nnpc_connectors.kafka.assignor import Assignor
from stream_nnpc_connectors.kafka.clients import Clients, explain
from stream_nnpc_connectors.kafka.errors import Unreachable

_SETTINGS = {
    "session_timeout_ms": 10_000,
    "heartbeat_interval_ms": 1_000,
    "max_poll_interval_ms": 60_000,
    "metadata_max_age_ms": 3_000,  # how soon added partitions are seen
    "fetch_min_bytes": 1 << 16,
    "fetch_max_wait_ms": 100,
    "fetch_max_bytes": 16 << 20,
}
_MOST_MESSAGES = 20_000  # in one poll
_LONGEST_NAP = 0.1  # seconds; heartbeats are sent by another thread
_METADATA_WITHIN = 5.0  # seconds; if it comes later, the group rebalances again
_LONGEST_JOIN = 90.0  # seconds; longer than the group waits for a stuck member


class Assignment(NamedTuple):
    """`kept` have had no other owner since the last assignment. The rest start paused."""

    partitions: set[TopicPartition]
    kept: set[TopicPartition]


class Member(ConsumerRebalanceListener):  # type: ignore[misc]
    """`before_rebalance` is called from inside `poll`, at the last moment when offsets can be committed.

    `identity` is what a transaction shows to prove that this member still holds its partitions. It is
    None during a rebalance.
    """

    def __init__(
        self, clients: Clients, group: str, token: TopicPartition, before_rebalance: Callable[[], None]
    ) -> None:
        self._token, self._before_rebalance = token, before_rebalance
        self._assignor = Assignor(token)
        fixed = {
            "group_id": group,
            "isolation_level": "read_committed",
            "auto_offset_reset": "none",
            "partition_assignment_strategy": (self._assignor,),
        }
        self.consumer = clients.consumer(fixed, **_SETTINGS)
        # The library's is 0 while a heartbeat is unanswered, so a silent broker would make `poll` spin and leak.
        self.consumer._coordinator.time_to_next_poll = lambda: _LONGEST_NAP
        self.identity: Any = None
        self._last_identity: Any = None
        self._held: set[TopicPartition] = set()
        self._assignment: Assignment | None = None
        self._failure: Exception | None = None
        self._joining_since = time.monotonic()
        self._topics: list[str] = []

    def subscribe(self, topics: list[str]) -> None:
        if topics != self._topics:
            self._topics = topics
            self.consumer.subscribe([*topics, self._token.topic], listener=self)
            self._await_metadata([*topics, self._token.topic])

    def poll(self, seconds: float) -> dict[TopicPartition, list[Any]]:
        """Raises KafkaProblem, and the library's OffsetOutOfRangeError."""
        try:
            messages: dict[TopicPartition, list[Any]] = self.consumer.poll(seconds * 1000, _MOST_MESSAGES)
        except errors.OffsetOutOfRangeError:
            raise
        except errors.KafkaError as error:
            raise self._failure or explain(error, "read " + ", ".join(self._topics)) from None
        if self._failure:
            raise self._failure
        if self.identity is None and time.monotonic() > self._joining_since + _LONGEST_JOIN:
            raise Unreachable(f"could not join the consumer group in {_LONGEST_JOIN:g} s")
        return messages

    def take_assignment(self) -> Assignment | None:
        """The outcome of a rebalance that ended in the last poll."""
        assignment, self._assignment = self._assignment, None
        return assignment

    def close(self) -> None:
        self.identity = None
        with contextlib.suppress(errors.KafkaError, RuntimeError):
            self.consumer.close(autocommit=False, timeout_ms=1_000)

    def _await_metadata(self, topics: list[str]) -> None:
        """The library would join without it, and share out no partitions of the topics that it has not heard of."""
        cluster, deadline = self.consumer._cluster, time.monotonic() + _METADATA_WITHIN
        while not all(map(cluster.partitions_for_topic, topics)) and time.monotonic() < deadline:
            time.sleep(0.01)

    # The library calls these on its own thread, while the caller of `poll` waits.

    def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        # A join that new metadata set off is otherwise left unfinished if the poll times out first.
        self.consumer._coordinator.request_rejoin()
        if self.identity is not None:
            try:
                self._before_rebalance()
            except Exception as error:
                self._failure = error
            self.identity, self._joining_since = None, time.monotonic()

    def on_partitions_lost(self, lost: set[TopicPartition]) -> None:
        self._failure = Unreachable("the consumer group went on without this replica, which was silent for too long")
        self.identity = None

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        now, last = self.consumer.group_metadata(), self._last_identity
        unbroken = last is not None and (now.member_id, now.generation_id) == (last.member_id, last.generation_id + 1)
        kept = assigned & self._held if unbroken else set()
        if self._assignment is not None:
            kept &= self._assignment.kept
        for partition in assigned - kept:
            self.consumer.pause(partition)
            self.consumer.seek(partition, 0)  # or the library would look for a committed offset, and might wait
        self._held, self._assignment = set(assigned), Assignment(set(assigned), kept)
        self.identity = self._last_identity = now
