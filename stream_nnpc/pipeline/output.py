"""What a pipeline produces."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stream_nnpc.pipeline.dormant import DormantStream
from stream_nnpc.pipeline.stream_state import StreamState
from stream_nnpc.regimes.model import Model
from stream_nnpc.regimes.records import Event, Label
from stream_nnpc_connectors.errors import Rejected


class ModelUpdate(NamedTuple):
    model: Model
    made: float  # epoch seconds
    events: list[Event]  # regimes that appeared, merged or retired with it
    kind: str = ""  # under --mixed


@dataclass(slots=True)
class Output:
    """The results since the last one was taken. The driver makes it durable, and only then tells the listeners."""

    # Records to write:
    emitted: list[Label] = field(default_factory=list)  # all of `labels`, or only the changes
    events: list[Event] = field(default_factory=list)
    rejections: list[tuple[Any, Rejected]] = field(default_factory=list)  # each message, with the reason
    # State to store:
    must_snapshot: set[str] = field(default_factory=set)  # streams to store together with these records
    removed: list[StreamState] = field(default_factory=list)
    stale_snapshots: list[StreamState] = field(default_factory=list)  # to delete, each from the source that holds it
    dormant: list[DormantStream] = field(default_factory=list)  # of those removed, the ones that leave a snapshot
    # For the listeners:
    labels: list[Label] = field(default_factory=list)
    models: list[ModelUpdate] = field(default_factory=list)
    drifted: list[str] = field(default_factory=list)  # streams that have come back, and had drifted before they expired
    heard: dict[str, float] = field(default_factory=dict)  # when each stream gave samples, in epoch seconds
    counts: Counter[str] = field(default_factory=Counter)
