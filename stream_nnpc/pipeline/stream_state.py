"""What a pipeline keeps for a stream, and its stored form."""

from typing import Any, NamedTuple

import msgspec

from stream_nnpc.regimes.records import Status
from stream_nnpc.regimes.serialization import Versioned


class StreamState(msgspec.Struct, gc=False):
    """The stream's samples and clock are in the pipeline's intake and labeller, under the same name."""

    name: str
    source: Any  # the `Source` of its messages, or None if it is pushed as blocks
    heard: float  # when it last gave samples, in epoch seconds
    partitions: int = 0  # of the topic, when the stream came to this source
    last_label: tuple[Status, int | None] | None = None
    snapshot_bytes: int = 0  # the size of its last snapshot
    rebaselined: str | None = None  # the id of the last request to start its baselines afresh


class Snapshot(Versioned):
    """All of one stream's state, after its source's messages before `offset`."""

    kind = b"NNPS"
    offset: int
    heard: float
    partitions: int
    last_label: tuple[Status, int | None] | None
    intake: bytes
    labeller: bytes | None
    rebaselined: str | None = None
    baselines: bytes | None = None  # set if the stream has expired. A release that knows no wear expires it again.


class DormantStream(NamedTuple):
    """A stream that has expired, and whose baselines wait for it to come back."""

    state: StreamState
    snapshot: bytes
