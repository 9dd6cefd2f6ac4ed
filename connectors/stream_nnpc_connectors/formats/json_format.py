"""JSON: one record, an array of them, or one a line, bare or in Confluent's framing. Also lines of CSV."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.input_options import InputOptions
from stream_nnpc_connectors.interpret import envelopes, names
from stream_nnpc_connectors.interpret.arrays import MAX_AXES
from stream_nnpc_connectors.interpret.field_roles import field_roles
from stream_nnpc_connectors.interpret.messages import MessageReader
from stream_nnpc_connectors.interpret.reading import FRAME_BYTES, Decoder, Part, Reading, text_of
from stream_nnpc_connectors.interpret.values import (
    MAX_DATE,
    MAX_RATE,
    MAX_SECONDS,
    MIN_DATE,
    MIN_RATE,
    is_number,
    seconds,
)
from stream_nnpc_connectors.report import InputReport

MAX_ERRORS = 100  # per message, since finding each error's line costs a scan of the whole message
_START = re.compile(r"[^\s\x00]")
_NEXT_RECORD = re.compile(r"[\r\n]\{")
_LINE_PROTOCOL = re.compile(r"[^\s{\[]+ [^\s=]+=")
_NOT_CSV = re.compile(r"[{}\[\]=\0]")
_UNKNOWN_FIELD = re.compile(r"Object contains unknown field `(\w{1,100})`")
MAX_IGNORED_FIELDS = 32  # fields that the fast path learns to skip
_strict = msgspec.json.Decoder().decode
_lenient = json.JSONDecoder().raw_decode  # also takes NaN and Infinity


def documents(value: bytes) -> Iterator[Any]:
    """Each JSON document in a message, or a Rejected in its place."""
    if value[0] == 0 and len(value) > FRAME_BYTES:
        value = value[FRAME_BYTES:]
    try:
        document = _strict(value)
    except (ValueError, RecursionError, msgspec.DecodeError):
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
                detail = f"{shown(text)} is not JSON; for line protocol set --format influx"
                raise Rejected("malformed", detail) from None
            if (errors := errors + 1) > MAX_ERRORS:
                raise Rejected("malformed", f"over {MAX_ERRORS} lines are not JSON; see --format") from None
            yield Rejected("malformed", f"not JSON: {error}; see --format")
            if not (resume := _NEXT_RECORD.search(text, start.end())):
                return
            at = resume.start()
        else:
            yield document


def _csv_rows(value: bytes) -> list[Any] | None:
    """The cells of each line, if the message is lines of CSV. A first line of names makes the others records."""
    if value[:1] in (b"{", b"[", b"\0") or not (text := text_of(value).strip()) or _NOT_CSV.search(text):
        return None
    separator = next((mark for mark in ";\t|," if mark in text), None)
    rows = [[cell.strip().strip('"') for cell in line.split(separator)] for line in text.splitlines() if line.strip()]
    if not any(map(is_number, rows[-1])) or len(set(map(len, rows))) > 1:
        return None
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]] if not any(map(is_number, rows[0])) else rows


class Json:
    """`decode` tries a fast, typed decoder first if the settings allow. It gives the same readings as `decode_any`."""

    def __init__(self, options: FormatOptions, report: InputReport) -> None:
        self._options, self._reader = options, MessageReader(options, report)
        self._unit, self._key_names_stream = options.time_unit, options.stream_field is None
        self._ignored: set[str] = set()
        self._time_name, self._needs_date = options.time_field or "time", False
        self._channels: tuple[str, ...] = ()
        self.decode: Decoder = self.decode_any
        if flat := _flat_record_type(options, self._time_name, self._ignored):
            self._flat, self.decode = msgspec.json.Decoder(flat).decode, self._decode_flat

    def decode_any(self, key: bytes | None, value: bytes) -> Iterator[Part]:
        for document in _csv_rows(value) or documents(value):
            yield from self._reader.parts(key, document)

    def _decode_flat(self, key: bytes | None, value: bytes) -> Reading | Iterable[Part]:
        """One flat record of plain numbers, at a fraction of the cost. Anything else goes to `decode_any`."""
        try:
            message = self._flat(value)
            stream, time, rate, values = message.stream, message.time, message.rate, message.values
            if type(stream) is int:
                stream = str(stream)
            elif not stream and self._key_names_stream and key and key[0]:
                stream = key.decode()
            if time is not None:
                if self._unit or type(time) is not float or not 0 <= time < MAX_SECONDS:
                    time = seconds(time, self._unit)
                if self._needs_date and not MIN_DATE < (time or 0) < MAX_DATE:
                    return self.decode_any(key, value)
        except msgspec.ValidationError as error:
            self._adapt(str(error))
            return self.decode_any(key, value)
        except (ValueError, RecursionError, msgspec.DecodeError, Rejected):
            return self.decode_any(key, value)
        if stream and (rate is None or MIN_RATE <= rate <= MAX_RATE):
            if values is None:
                values = message.value
            if type(values) is float:
                return Reading(stream, [values], None, time, rate)
            if type(values) is list and len(values) > 1:
                if len(values) <= MAX_AXES and not self._options.channels:
                    self._reader.splitter.arrays.warn_ambiguous_block(len(values))
                return Reading(stream, np.array(values, dtype=np.float64)[:, None], None, time, rate)
            if type(values) is list and values and values[0] is not None:
                return Reading(stream, values, None, time, rate)
            if type(values) is dict and values and (channels := tuple(values)) == self._channels:
                row = list(values.values())
                if list not in map(type, row):
                    return Reading(stream, row, channels, time, rate)
                if all(type(each) is list and len(each) == len(row[0]) > 1 for each in row):
                    return Reading(stream, np.array(row, dtype=np.float64).T.copy(), channels, time, rate)
            if type(values) is dict and values and _are_plain_channels(channels):
                self._channels = channels
        return self.decode_any(key, value)

    def _adapt(self, error: str) -> None:
        """Lets the fast path accept a field that `decode_any` would ignore, or would take for the time."""
        if not (found := _UNKNOWN_FIELD.fullmatch(error)) or len(self._ignored) >= MAX_IGNORED_FIELDS:
            return
        roles = field_roles([name := found[1]], [], declared=True)
        if roles.times and not self._options.time_field:
            if self._unit or (self._needs_date and name != "time"):
                return
            self._time_name, self._needs_date = name, name != "time"
        elif (roles.rates and not self._options.rate_field) or name in envelopes.KEYS:
            return
        else:
            self._ignored.add(name)
        self._flat = msgspec.json.Decoder(_flat_record_type(self._options, self._time_name, self._ignored)).decode


def _are_plain_channels(channels: tuple[str, ...]) -> bool:
    """Whether `decode_any` would take each of these fields for a channel, so that the fast path may too."""
    roles = field_roles([], channels, declared=True)
    if roles.others or set(roles.times) - {"t"}:
        return False
    return not names.flattened_arrays(channels, InputOptions(channels=1), InputReport())


def _flat_record_type(options: FormatOptions, time_name: str, ignored: set[str]) -> Any:
    """The msgspec type of a record with only top-level fields. None if the settings need the slow path."""
    settings = options.stream_field, options.time_field, options.rate_field, options.value_field
    own = {field: name for field, name in zip(("stream", "time", "rate", "values"), settings, strict=True) if name}
    at_top_level = all(re.fullmatch(r"\w+", name) for name in own.values())
    if (options.channels or 1) > 1 or options.missing != "gap" or not at_top_level:
        return None
    spelled = {field: field for field in ("stream", "rate", "values", "value")} | own | {"time": time_name}
    samples = float | list[float | None] | dict[str, float | list[float | None]] | None
    kinds = {"stream": str | int, "time": int | float | str | None, "rate": float | None, "values": samples}
    unread = {"value"} if options.value_field else set()
    unread |= {"time"} if options.time_field == "none" else set()
    read = {field: kind for field, kind in (kinds | {"value": samples}).items() if field not in unread}
    if len({spelled[field] for field in read}) < len(read):
        return None
    fields: Any = [(field, kind) if field in own else (field, kind, None) for field, kind in read.items()]
    for at, name in enumerate(ignored):
        fields.append((f"ignored_{at}", str | float | bool | None, None))
        spelled[f"ignored_{at}"] = name
    return msgspec.defstruct(
        "Flat",
        fields,
        rename=spelled,
        namespace=dict.fromkeys(unread),
        kw_only=True,
        gc=False,
        forbid_unknown_fields=True,
    )
