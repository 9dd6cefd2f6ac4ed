"""Kinds of sensor, for `--mixed`: streams with the same channels and rate. A `Layout` describes one.

Without `--mixed` there is one kind, whose name is empty and is left out of every record.
"""

import re
import zlib

from msgspec.structs import asdict, astuple

from stream_nnpc.regimes.layout import Layout, Mismatch
from stream_nnpc.regimes.records import Event, Label

MAX_SPELLED = 32  # characters of channel names in a kind's name


class KindLabel(Label, kw_only=True, gc=False):
    kind: str


class KindEvent(Event, kw_only=True, gc=False):
    kind: str


def labels_of_kind(labels: list[Label], kind: str) -> list[Label]:
    return [KindLabel(*astuple(label), kind=kind) for label in labels] if kind else labels


def events_of_kind(events: list[Event], kind: str) -> list[Event]:
    return [KindEvent(**asdict(event), kind=kind) for event in events] if kind else events


def is_of_kind(stream: Layout, kind: Layout) -> bool:
    """Stricter than fitting: a single channel's name counts, and so does having no names or no rate."""
    try:
        kind.require(stream.channels, stream.names, stream.rate)
    except Mismatch:
        return False
    return sorted(stream.names or ()) == sorted(kind.names or ()) and bool(stream.rate) == bool(kind.rate)


def may_use_model(stream: Layout, model: Layout) -> bool:
    """As `is_of_kind`, but names and a rate count only if both have them: a message may lack what a file states."""
    names = stream.names if stream.names and model.names else model.names
    return is_of_kind(Layout(stream.channels, names, model.rate and (stream.rate or model.rate)), model)


def kind_name(kind: Layout) -> str:
    """Short, fit for a file's name, and different for different kinds.

    >>> kind_name(Layout(3, ("ib", "ia", "ic"), 5000.0)), kind_name(Layout(2, None, 0.5)), kind_name(Layout(1, ("T",)))
    ('ia+ib+ic@5kHz', '2ch@0.5Hz', 'T')
    >>> kind_name(Layout(1, ("speed [m/s]",), 44100.0))[:10]
    'speed_m_s~'
    """
    names = sorted(kind.names or ())
    plain = [re.sub(r"[^\w.-]+", "_", name).strip("_.-") for name in names]
    channels = "+".join(plain) if names else f"{kind.channels}ch"
    if plain != names or len(channels) > MAX_SPELLED or (names and re.fullmatch(r"\d+ch", channels)):
        channels = f"{channels[:MAX_SPELLED]}~{zlib.crc32(ascii(names).encode()):08x}"
    if not kind.rate:
        return channels
    rate = float(f"{kind.rate:.3g}")
    return f"{channels}@{rate / 1000:g}kHz" if rate >= 1000 else f"{channels}@{rate:g}Hz"
