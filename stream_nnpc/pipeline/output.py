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
    changed: set[str] = field(default_factory=set)  # streams whose snapshots must be stored with these records
    removed: list[StreamState] = field(default_factory=list)
    moved: list[StreamState] = field(default_factory=list)  # as they were at the source that they have left
    dormant: list[DormantStream] = field(default_factory=list)  # of those removed, the ones that leave a snapshot
    # For the listeners:
    labels: list[Label] = field(default_factory=list)
    models: list[ModelUpdate] = field(default_factory=list)
    drifted: list[str] = field(default_factory=list)  # streams that have come back, and had drifted before they expired
    heard: dict[str, float] = field(default_factory=dict)  # when each stream gave samples, in epoch seconds
    counts: Counter[str] = field(default_factory=Counter)
