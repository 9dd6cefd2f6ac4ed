"""The consumer of the input: a member of the group, whose messages wait in a queue for each partition."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, TopicPartition, errors

from stream_nnpc_connectors.kafka import compat
from stream_nnpc_connectors.kafka.assignor import Assignor
from stream_nnpc_connectors.kafka.clients import Clients, explain, explaining
from stream_nnpc_connectors.kafka.compat import DeletedOffsets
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
MAX_MESSAGES = 20_000  # in one poll
POLL_WAIT = 0.1  # seconds between checks on the group within a poll; heartbeats are sent by another thread
MAX_METADATA_WAIT = 5.0  # seconds; if it comes later, the group rebalances again
MAX_JOIN_WAIT = 90.0  # seconds; longer than the group waits for a stuck member
MAX_BYTES = 64 << 20  # of all queues, before fetching stops
MIN_QUEUE_BYTES, MAX_QUEUE_BYTES = 1 << 18, 6 << 20
MESSAGE_OVERHEAD = 300  # bytes of Python objects
MAX_FETCH_WAIT = 0.5  # seconds that the other queues wait for one whose messages are being fetched
MAX_POLL_INTERVAL = 0.25  # seconds
BACKLOG_AFTER = 1.0  # seconds without catching up, after which the input counts as a backlog


class Assignment(NamedTuple):
    """`kept` are the partitions that have had no other owner since the last assignment. The others start paused."""

    partitions: set[TopicPartition]
    kept: set[TopicPartition]


class GroupMember(ConsumerRebalanceListener):  # type: ignore[misc]
    """A consumer in a group. Its rebalance listener only records the assignment, with one exception.

    `before_rebalance` is called from inside `poll`, because that is the last moment at which offsets can be committed.
    `identity` is the member id and generation, with which the broker fences a transaction. It is None in a rebalance.
    """

    def __init__(
        self, clients: Clients, group: str, leader_partition: TopicPartition, before_rebalance: Callable[[], None]
    ) -> None:
        self._leader_partition, self._before_rebalance = leader_partition, before_rebalance
        self._assignor = Assignor(leader_partition)
        fixed = {
            "group_id": group,
            "isolation_level": "read_committed",
            "auto_offset_reset": "none",
            "partition_assignment_strategy": (self._assignor,),
        }
        self.consumer = clients.consumer(fixed, **_SETTINGS)
        compat.fix_poll_wait(self.consumer, POLL_WAIT)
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
            self.consumer.subscribe([*topics, self._leader_partition.topic], listener=self)
            self._await_metadata([*topics, self._leader_partition.topic])

    def poll(self, seconds: float) -> dict[TopicPartition, list[Any]]:
        """Raises KafkaProblem, and the library's OffsetOutOfRangeError."""
        try:
            messages: dict[TopicPartition, list[Any]] = self.consumer.poll(seconds * 1000, MAX_MESSAGES)
        except errors.OffsetOutOfRangeError:
            raise
        except errors.KafkaError as error:
            raise self._failure or explain(error, "read " + ", ".join(self._topics)) from None
        if self._failure:
            raise self._failure
        if self.identity is None and time.monotonic() > self._joining_since + MAX_JOIN_WAIT:
            raise Unreachable(f"could not join the consumer group in {MAX_JOIN_WAIT:g} s")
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
        """The library would join without metadata, and assign no partitions of the topics that it does not know yet."""
        deadline = time.monotonic() + MAX_METADATA_WAIT
        while not compat.has_metadata(self.consumer, topics) and time.monotonic() < deadline:
            time.sleep(0.01)

    # The library calls these on its own thread, while the caller of `poll` waits.

    def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        compat.request_rejoin(self.consumer)
        if self.identity is not None:
            try:
                # A caller that has not taken the last assignment has no new work, and may not know what it has lost.
                if self._assignment is None:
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


class PartitionQueue:
    """One partition's fetched messages, with `DeletedOffsets` wherever the broker has deleted some."""

    def __init__(self, partition: TopicPartition, offset: int) -> None:
        self.partition = partition
        self.messages: deque[Any] = deque()
        self.fetched = offset  # the offset after the last message fetched
        self.end: int | None = None
        self.message_bytes = 1.0  # the mean of the last fetch
        self.credit = 0.0  # the fraction of a message carried over from the last round
        self.starved_since: float | None = None

    @property
    def offset(self) -> int:
        """The offset of the next message to hand out."""
        return int(self.messages[0].offset) if self.messages else self.fetched

    @property
    def unfetched(self) -> int:
        return max(0, (self.end or 0) - self.fetched)

    @property
    def backlog(self) -> int:
        return len(self.messages) + self.unfetched

    @property
    def size(self) -> float:
        return len(self.messages) * (self.message_bytes + MESSAGE_OVERHEAD)

    def awaited(self, now: float) -> bool:
        """Whether the other queues should wait, because this one is empty and its messages are being fetched."""
        if self.messages or (self.end is not None and not self.unfetched):
            self.starved_since = None
            return False
        self.starved_since = self.starved_since or now
        return now < self.starved_since + MAX_FETCH_WAIT * (4 if self.end is None else 1)


class FetchBuffer:
    """Each partition advances in proportion to its backlog, so that all reach their ends together.

    Timestamps play no part, since one producer's wrong clock would hold up the rest, unless `by_time` is set.
    """

    def __init__(self, member: GroupMember) -> None:
        self._member, self._consumer = member, member.consumer
        self.queues: dict[TopicPartition, PartitionQueue] = {}
        self.by_time = False
        self._polled_at = self._caught_up_at = -math.inf

    @property
    def behind(self) -> bool:
        """Whether this is a backlog, and not live data."""
        return time.monotonic() > self._caught_up_at + BACKLOG_AFTER

    @property
    def message_count(self) -> int:
        return sum(len(queue.messages) for queue in self.queues.values())

    def open(self, partition: TopicPartition, offset: int) -> None:
        self._consumer.seek(partition, offset)
        self._caught_up_at = -math.inf
        self.queues[partition] = PartitionQueue(partition, offset)

    def fill(self, seconds: float) -> dict[TopicPartition, list[Any]]:
        """Poll, unless enough is buffered. Returns the messages of partitions that have no queue."""
        full = min(MAX_QUEUE_BYTES, max(MIN_QUEUE_BYTES, MAX_BYTES // max(1, len(self.queues))))
        now = time.monotonic()
        # A fetch made while the busy queues are full would sit waiting for the idle ones, and block the next.
        hungry = any(queue.unfetched and queue.size < full / 3 for queue in self.queues.values())
        if not (seconds or hungry or now > self._polled_at + MAX_POLL_INTERVAL):
            return {}
        if self._member.identity is not None:
            for partition, queue in self.queues.items():
                (self._consumer.pause if queue.size > full else self._consumer.resume)(partition)
        try:
            fetched = self._member.poll(seconds)
        except errors.OffsetOutOfRangeError as error:
            fetched = {}
            for partition, offset in error.args[0].items():
                self._restart_at_log_start(partition, offset)
        self._polled_at = time.monotonic()
        for partition in self.queues.keys() & fetched.keys():
            queue, messages = self.queues[partition], fetched.pop(partition)
            queue.messages += messages
            queue.fetched = last.end if isinstance(last := messages[-1], DeletedOffsets) else last.offset + 1
            queue.message_bytes = sum(len(message.value or b"") for message in messages) / len(messages)
        return fetched

    def update_positions(self) -> None:
        """Call after each `fill`, once the queues match the group's assignment."""
        for partition, queue in self.queues.items():
            position, queue.end = compat.fetch_progress(self._consumer, partition)
            if position is not None:
                queue.fetched = position  # past transaction markers, which are not handed out

    def shares(self, max_messages: int, max_bytes: int) -> list[tuple[PartitionQueue, int]]:
        """How many messages to take from which queues next."""
        now = time.monotonic()
        awaited = [queue for queue in self.queues.values() if queue.awaited(now)]
        if not (queues := [queue for queue in self.queues.values() if queue.messages]):
            return []
        backlog = sum(queue.backlog for queue in queues)
        size = sum(queue.backlog * queue.message_bytes for queue in queues)
        part = min(max_messages / backlog, max(1 / backlog, max_bytes / max(size, 1.0)))
        if awaited and (part < 1 or self.by_time):
            return []
        if self.by_time:
            return _oldest(queues, math.ceil(part * backlog))
        if part >= 1:
            return [(queue, len(queue.messages)) for queue in queues]
        shares: list[tuple[PartitionQueue, int]] = []
        while not shares:
            for queue in queues:
                queue.credit += part * queue.backlog
                if count := min(int(queue.credit), len(queue.messages)):
                    queue.credit %= 1
                    shares.append((queue, count))
        return shares

    def note_progress(self) -> None:
        now = time.monotonic()
        if self.queues and not any(queue.messages or queue.awaited(now) for queue in self.queues.values()):
            self._caught_up_at = now

    def _restart_at_log_start(self, partition: TopicPartition, offset: int) -> None:
        with explaining(f"find the start of topic {partition.topic}"):
            start = self._consumer.beginning_offsets([partition], timeout_ms=5_000)[partition]
        self._consumer.seek(partition, start)
        if queue := self.queues.get(partition):
            queue.messages.append(DeletedOffsets(offset, start, max(0, start - offset)))
            queue.fetched = start


def _oldest(queues: list[PartitionQueue], count: int) -> list[tuple[PartitionQueue, int]]:
    taken = dict.fromkeys(queues, 0)
    shares: list[tuple[PartitionQueue, int]] = []
    while taken and len(shares) < count:
        queue = min(taken, key=lambda each: each.messages[taken[each]].timestamp)
        shares.append((queue, 1))
        taken[queue] += 1
        if taken[queue] == len(queue.messages):
            if queue.unfetched:
                break
            del taken[queue]
    return shares
