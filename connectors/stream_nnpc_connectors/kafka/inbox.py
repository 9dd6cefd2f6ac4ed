"""Messages that have been fetched, handed out so that partitions advance together."""

import math
import time
from collections import deque
from typing import Any

from kafka import TopicPartition, errors

from stream_nnpc_connectors.kafka.clients import explaining
from stream_nnpc_connectors.kafka.group import Member

_MOST_BYTES = 64 << 20  # of all lanes, before fetching stops
_LANE_BYTES = (1 << 18, 6 << 20)
_MESSAGE_OVERHEAD = 300  # bytes of Python objects
_PATIENCE = 0.5  # seconds that the other lanes wait for one whose messages are on their way
_POLL_AT_LEAST_EVERY = 0.25
_BEHIND_AFTER = 1.0


class Lane:
    """One partition's waiting messages."""

    def __init__(self, partition: TopicPartition, offset: int) -> None:
        self.partition = partition
        self.messages: deque[Any] = deque()
        self.fetched = offset  # the offset after the last message fetched
        self.end: int | None = None
        self.hole: tuple[int, int] | None = None  # after the waiting messages, the log goes on elsewhere
        self.message_bytes = 1.0  # the mean of the last fetch
        self.credit = 0.0
        self.starved_since: float | None = None

    @property
    def offset(self) -> int:
        """That of the next message to hand out."""
        return int(self.messages[0].offset) if self.messages else self.fetched

    @property
    def unfetched(self) -> int:
        return max(0, (self.end or 0) - self.fetched)

    @property
    def backlog(self) -> int:
        return len(self.messages) + self.unfetched

    @property
    def size(self) -> float:
        return len(self.messages) * (self.message_bytes + _MESSAGE_OVERHEAD)

    def awaited(self, now: float) -> bool:
        if self.messages or self.hole or (self.end is not None and not self.unfetched):
            self.starved_since = None
            return False
        self.starved_since = self.starved_since or now
        return now < self.starved_since + _PATIENCE * (4 if self.end is None else 1)


class Inbox:
    """Each partition advances in proportion to its backlog, so that all reach their ends together.

    Timestamps play no part, since one producer's wrong clock would hold up the rest, unless `by_time` is set.
    """

    def __init__(self, member: Member) -> None:
        self._member, self._consumer = member, member.consumer
        self.lanes: dict[TopicPartition, Lane] = {}
        self.by_time = False
        self._polled_at = self._caught_up_at = -math.inf

    @property
    def behind(self) -> bool:
        """Whether this is a backlog, and not live data."""
        return time.monotonic() > self._caught_up_at + _BEHIND_AFTER

    @property
    def waiting(self) -> bool:
        return any(lane.messages for lane in self.lanes.values())

    def open(self, partition: TopicPartition, offset: int) -> Lane:
        self._consumer.seek(partition, offset)
        self._caught_up_at = -math.inf
        lane = self.lanes[partition] = Lane(partition, offset)
        return lane

    def fill(self, seconds: float) -> dict[TopicPartition, list[Any]]:
        """Poll, unless there is work enough. Returns the messages of partitions that have no lane."""
        least, most = _LANE_BYTES
        full = min(most, max(least, _MOST_BYTES // max(1, len(self.lanes))))
        now = time.monotonic()
        # A fetch made while the busy lanes are full would sit waiting for the idle ones, and block the next.
        hungry = any(lane.unfetched and lane.size < full / 3 for lane in self.lanes.values())
        if not (seconds or hungry or now > self._polled_at + _POLL_AT_LEAST_EVERY):
            return {}
        if self._member.identity is not None:
            for partition, lane in self.lanes.items():
                (self._consumer.pause if lane.hole or lane.size > full else self._consumer.resume)(partition)
        try:
            fetched = self._member.poll(seconds)
        except errors.OffsetOutOfRangeError as error:
            fetched = {}
            for partition, offset in error.args[0].items():
                self._skip_hole(partition, offset)
        self._polled_at = time.monotonic()
        for partition in self.lanes.keys() & fetched.keys():
            lane, messages = self.lanes[partition], fetched.pop(partition)
            lane.messages += messages
            lane.fetched = messages[-1].offset + 1
            lane.message_bytes = sum(len(message.value or b"") for message in messages) / len(messages)
        return fetched

    def survey(self) -> None:
        """Note how far each partition reaches. Call once the lanes match the group's assignment."""
        states = self._consumer._subscription.assignment  # `position()` may go to the broker
        for partition, lane in self.lanes.items():
            state = states[partition]
            lane.end = state.highwater
            if not lane.hole and state.position is not None:
                lane.fetched = state.position.offset  # past transaction markers, which are not handed out

    def shares(self, most_messages: int, most_bytes: int) -> list[tuple[Lane, int]]:
        """How many messages to take from which lanes next."""
        now = time.monotonic()
        awaited = [lane for lane in self.lanes.values() if lane.awaited(now)]
        if not (lanes := [lane for lane in self.lanes.values() if lane.messages]):
            return []
        backlog = sum(lane.backlog for lane in lanes)
        size = sum(lane.backlog * lane.message_bytes for lane in lanes)
        part = min(most_messages / backlog, max(1 / backlog, most_bytes / max(size, 1.0)))
        if awaited and (part < 1 or self.by_time):
            return []
        if self.by_time:
            return _oldest(lanes, math.ceil(part * backlog))
        if part >= 1:
            return [(lane, len(lane.messages)) for lane in lanes]
        shares: list[tuple[Lane, int]] = []
        while not shares:
            for lane in lanes:
                lane.credit += part * lane.backlog
                if count := min(int(lane.credit), len(lane.messages)):
                    lane.credit %= 1
                    shares.append((lane, count))
        return shares

    def note_progress(self) -> None:
        now = time.monotonic()
        if self.lanes and not any(lane.messages or lane.awaited(now) for lane in self.lanes.values()):
            self._caught_up_at = now

    def _skip_hole(self, partition: TopicPartition, offset: int) -> None:
        with explaining(f"find the start of topic {partition.topic}"):
            start = self._consumer.beginning_offsets([partition], timeout_ms=5_000)[partition]
        self._consumer.seek(partition, start)
        if lane := self.lanes.get(partition):
            lane.hole = offset, start


def _oldest(lanes: list[Lane], count: int) -> list[tuple[Lane, int]]:
    taken = dict.fromkeys(lanes, 0)
    shares: list[tuple[Lane, int]] = []
    while taken and len(shares) < count:
        lane = min(taken, key=lambda each: each.messages[taken[each]].timestamp)
        shares.append((lane, 1))
        taken[lane] += 1
        if taken[lane] == len(lane.messages):
            if lane.unfetched:
                break
            del taken[lane]
    return shares
