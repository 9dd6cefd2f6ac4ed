"""What a pipeline keeps for a stream, and its stored form."""

from collections.abc import Hashable
from typing import Any, Protocol

import msgspec

from stream_nnpc.regimes.records import Status
from stream_nnpc.regimes.serialization import Versioned


class Source(Hashable, Protocol):
    """An ordered log of messages, such as a Kafka partition."""

    topic: str
    offset: int  # of the next message
    settled_partition_count: int  # of the topic, before any that were added lately

    @property
    def partition_count(self) -> int: ...

    def is_current(self, timeout: float) -> bool:
        """False while a stream that seems silent may only be waiting in a backlog."""


class StreamState(msgspec.Struct, gc=False):
    """The stream's samples and clock are in the pipeline's intake and labeller, under the same name."""

    name: str
    source: Any  # the `Source` of its messages, or None if it is pushed as blocks
    heard: float  # when it last gave samples, in epoch seconds
    partition_count: int = 0  # of the topic, when the stream came to this source
    last_label: tuple[Status, int | None] | None = None
    snapshot_bytes: int = 0  # the size of its last snapshot
    rebaselined: str | None = None  # the id of the last request to start its baselines afresh
    kind: str = ""  # of sensor, under --mixed, once that is known


class Snapshot(Versioned):
    """All of one stream's state, after its source's messages before `offset`."""

    magic = b"NNPS"
    offset: int
    heard: float
    partitions: int
    last_label: tuple[Status, int | None] | None
    intake: bytes
    labeller: bytes | None
    rebaselined: str | None = None
    baselines: bytes | None = None  # only of an expired stream. An older release ignores it, and expires the stream.
