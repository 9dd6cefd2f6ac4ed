"""JSON: one record, an array of them, or one a line; bare or in Confluent's framing."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.formats.reading import Decoder, Part, Reading, text_of
from stream_nnpc_connectors.formats.records import Records
from stream_nnpc_connectors.formats.values import LARGEST_SECONDS, rate_of, seconds
from stream_nnpc_connectors.input_options import InputOptions

FRAME = 5  # Confluent's framing: a zero byte, then the schema's id
_MOST_ERRORS = 100  # in one message, since finding each one's line costs a pass over it
_START = re.compile(r"[^\s\x00]")
_NEXT_RECORD = re.compile(r"[\r\n]\{")
_LINE_PROTOCOL = re.compile(r"[^\s{\[]+ [^\s=]+=")
_strict = msgspec.json.Decoder().decode
_lenient = json.JSONDecoder().raw_decode  # also takes NaN and Infinity


def documents(value: bytes) -> Iterator[Any]:
    """Each JSON document in a message, or a Rejected in its place."""
    if value[0] == 0 and len(value) > FRAME:
        value = value[FRAME:]
    try:
        document = _strict(value)
    except (ValueError, RecursionError):
        yield from _documents_in(text_of(value))
    else:
        yield document


def _documents_in(text: str) -> Iterator[Any]:
    at = errors = 0
    while start := _START.search(text, at):
        try:
            document, at = _lenient(text, start.start())
        except RecursionError:
            yield Rejected("malformed", "the JSON is nested too deeply")
            return
        except ValueError as error:
            if not at and _LINE_PROTOCOL.match(text[:1000]):
                raise Rejected(
                    "malformed", f"{shown(text)} is not JSON; for line protocol set --format influx"
                ) from None
            if (errors := errors + 1) > _MOST_ERRORS:
                raise Rejected(
                    "malformed", f"over {_MOST_ERRORS} lines are not JSON, so the rest was not read"
                ) from None
            yield Rejected("malformed", f"not JSON: {error}; see --format")
            if not (resume := _NEXT_RECORD.search(text, start.end())):
                return
            at = resume.start()
        else:
            yield document


class _Usual(msgspec.Struct, gc=False):
    stream: str = ""
    time: float | str | None = None
    rate: float | None = None
    value: float | msgspec.UnsetType | None = msgspec.UNSET
    values: list[float | None] | dict[str, float] | None = None


class Json:
    def __init__(self, options: InputOptions) -> None:
        self._records = Records(options)
        self._usual = msgspec.json.Decoder(_Usual).decode
        own = (options.stream_field, options.time_field, options.value_field, options.rate_field, options.time_unit)
        self.decode: Decoder = self.decode_any if any(own) else self._decode_usual

    def decode_any(self, key: bytes | None, value: bytes) -> Iterator[Part]:
        for document in documents(value):
            yield from (document,) if isinstance(document, Rejected) else self._records.parts(key, document)

    def _decode_usual(self, key: bytes | None, value: bytes) -> Reading | Iterable[Part]:
        """The default fields with plain numbers, at a fraction of the cost. Anything else goes to `decode_any`."""
        try:
            message = self._usual(value)
            stream = message.stream or (key.decode() if key and key[0] else "")
        except (ValueError, RecursionError):
            return self.decode_any(key, value)
        values, time, rate = message.values, message.time, message.rate
        samples: Any
        channels = None
        if not stream:
            return self.decode_any(key, value)
        if values is None and message.value is not msgspec.UNSET:
            samples = [math.nan if message.value is None else message.value]
        elif type(values) is list and len(values) > 1:
            samples = np.array(values, dtype=np.float64)[:, None]
        elif type(values) is dict and values:
            samples, channels = list(values.values()), tuple(values)
        else:
            return self.decode_any(key, value)
        if rate is not None and not 1e-9 <= rate <= 1e12:
            rate_of(rate)
        if time is not None and not (type(time) is float and -LARGEST_SECONDS < time < LARGEST_SECONDS):
            time = seconds(time, None)
        return Reading(stream, samples, channels, time, rate)
