"""The records that leave the engine."""

from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import msgspec

Status = Literal["known", "novel", "learning", "no_signal"]
EventType = Literal[
    "stream_changed", "regime_appeared", "regime_merged", "regime_retired", "stream_drifted", "stream_recovered"
]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Label(msgspec.Struct, gc=False):
    """The verdict on one segment: samples `start` up to, not including, `end`."""

    stream: str
    start: int
    end: int
    time: str | None
    status: Status
    regime: int | None
    distance: float | None
    confidence: float | None
    model: int | None
    name: str | None = None
    deviation: float | None = None  # dB over the stream's baseline, in the band that rose most


class Event(msgspec.Struct, kw_only=True, gc=False):
    """Something an operator would want to be told.

    `stream_changed`: from the segment at `start`, `stream` has `status` and `regime`, after
    `previous_status` and `previous`. `regime_appeared`: `previous` is the regime it split from, if
    any. `regime_merged`: `previous` became part of `regime`. `regime_retired`: `regime` is gone.
    `stream_drifted`: `band` of `channel` has risen by `deviation` dB over the stream's baseline in
    `regime`. `stream_recovered` ends that.
    """

    type: EventType
    time: str | None = None
    stream: str | None = None
    start: int | None = None
    status: Status | None = None
    regime: int | None = None
    name: str | None = None
    previous_status: Status | None = None
    previous: int | None = None
    model: int | None = None
    deviation: float | None = None
    channel: str | None = None
    band: tuple[float, float] | None = None  # Hz, or cycles a sample if the stream has no rate


class Regime(msgspec.Struct, frozen=True, kw_only=True):
    """A cluster with a lasting id. Counts and last sightings are estimates, from the segments sampled for learning."""

    id: int
    name: str | None = None
    segments: int = 0
    first_seen: str | None = None  # None if the input has no time
    last_seen: str | None = None
    first_model: int = 0
    first_segment: int = 0  # how many segments, of all streams, had passed when it appeared
    last_segment: int = 0


def event_at(label: Label, event_type: EventType, **fields: Any) -> Event:
    """An event of the label's stream, at its segment."""
    return Event(
        type=event_type,
        time=label.time,
        stream=label.stream,
        start=label.start,
        regime=label.regime,
        name=label.name,
        model=label.model,
        **fields,
    )


def iso_time(seconds: float) -> str | None:
    """Epoch seconds as records spell them, or None for a time that no calendar holds."""
    try:
        return (_EPOCH + timedelta(0, seconds)).isoformat(timespec="microseconds")[:-6] + "Z"
    except (OverflowError, ValueError):
        return None
