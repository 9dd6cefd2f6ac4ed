"""The values in the models topic, and the cursors in the state topic. Snapshots are defined by the pipeline."""

from typing import Any

from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.model import Model
from stream_nnpc.regimes.records import Event
from stream_nnpc.regimes.serialization import DamagedData, Versioned, pack, seal
from stream_nnpc_connectors.kafka.errors import Refused


class IncompatibleState(Refused):
    """The settings, or this release, do not fit what the app has stored."""


def unreadable(topic: str, error: ValueError) -> IncompatibleState:
    """`reset` destroys the regimes, so it is advised only for a record that is known to be damaged."""
    if isinstance(error, DamagedData):
        reset = f"`stream-nnpc reset --app-id {topic.rpartition('.')[0]}`, with the same --bootstrap-servers,"
        return IncompatibleState(f"a record in topic {topic} is {error}; {reset} starts the app afresh")
    return IncompatibleState(
        f"a record in topic {topic} cannot be used ({error}). It is left as it is: "
        "run the release that wrote it, or a later one"
    )


class FixedSettings(Versioned):
    """What must stay the same for the life of an app."""

    magic = b"NNPA"
    format = 2
    shaping: dict[str, Any]  # the spectral settings; empty for a mixed app, in which each kind has its own
    channels: int | None  # if the settings say
    state_partitions: int
    mixed: bool = False

    def to_bytes(self) -> bytes:
        """A release that knows no kinds must refuse a mixed app, and only that."""
        return seal(self.magic, 2 if self.mixed else 1, pack(self))


class KindClaim(Versioned):
    """A replica's request for a new kind. It counts unless an earlier one covers it or took the last place."""

    magic = b"NNPK"
    name: str
    layout: Layout
    shaping: dict[str, Any]
    reason: str  # for its segment length
    max_kinds: int
    from_model: bool = False  # given with --model


class LengthChoice(Versioned):
    """One replica's choice of a segment length. The first in the topic counts."""

    magic = b"NNPL"
    length: int
    reason: str


class Publication(Versioned):
    """The stored form of a `ModelUpdate`."""

    magic = b"NNPP"
    made: float
    model: bytes
    events: list[Event]


class RelabelNotice(Versioned):
    """The leader has ended a relabel, and the next is due in `room` segments."""

    magic = b"NNPR"
    room: int


class NameRequest(Versioned):
    """The leader deletes it once the model has the name."""

    magic = b"NNPN"
    regime: int
    name: str | None

    def apply(self, model: Model) -> Model:
        return model.named(self.regime, self.name)


class Correction(Versioned):
    """A request to merge some regimes, or else to forget one. The leader deletes it once that is done."""

    magic = b"NNPE"
    merge: tuple[int, ...] = ()
    forget: int | None = None

    def apply(self, model: Model) -> Model:
        return model.merged(*self.merge) if self.forget is None else model.without(self.forget)


Request = NameRequest | Correction


class RebaselineRequest(Versioned):
    """Stays in the topic under its stream's name. The stream's snapshot has the id of the last one acted on."""

    magic = b"NNPB"
    id: str


class Cursor(Versioned):
    """How far an input partition has been processed. Some streams' snapshots lack the messages from `replay_from`."""

    magic = b"NNPC"
    offset: int
    replay_from: int
    partitions: int  # of the topic, before any that were added lately
