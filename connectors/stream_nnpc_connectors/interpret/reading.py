"""Readings: the samples of one stream in one message."""

from collections.abc import Callable, Iterable
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_nnpc_connectors.errors import Rejected, shown

FRAME_BYTES = 5  # bytes of Confluent's framing: a zero, then the schema's id

# One sample is a list with a number per channel, which avoids numpy's overhead. Several are (samples, channels).
Samples = list[float] | NDArray[np.floating[Any]]


class Reading(msgspec.Struct, gc=False):
    """Samples of one stream as a message gave them, before they are placed in time."""

    stream: str
    samples: Samples
    channels: tuple[str, ...] | None = None
    time: float | None = None
    rate: float | None = None
    sparse: bool = False  # One sample that may lack some channels. They are missing, or come in a later reading.


# A part of a message is a Rejected if it is unusable, and None if it is skipped on purpose.
Part = Reading | Rejected | None
# Takes a message's key and value. Raises Rejected if the whole message is unusable.
Decoder = Callable[[bytes | None, bytes], Reading | Iterable[Part]]


def key_name(key: bytes | None, advice: str) -> str:
    """The stream that a message's key names. `advice` says what else could have named it."""
    if not key:
        raise Rejected("stream", f"the message has no key to name its stream{advice}")
    try:
        return key.decode() if key[0] else _framed_string(key[FRAME_BYTES:])
    except (ValueError, msgspec.DecodeError):
        pass
    raise Rejected("stream", f"the key {shown(key)} is not text, so it cannot name the stream{advice}")


def _framed_string(body: bytes) -> str:
    """A JSON string, or an Avro one: its doubled length in groups of seven bits, then its bytes."""
    if body.startswith(b'"') and body.endswith(b'"'):
        return msgspec.json.decode(body, type=str)
    if len(body) > 1:
        doubled, start = (body[0], 1) if body[0] < 128 else (body[0] - 128 + 128 * body[1], 2)
        if doubled == 2 * (len(body) - start):
            return body[start:].decode()
    raise ValueError


def text_of(value: bytes) -> str:
    try:
        return value.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        detail = f"byte {error.start} is not UTF-8; for binary messages set --format f32le, s16le or avro"
        raise Rejected("malformed", detail) from None
