"""Turns the records of a message into readings."""

from collections.abc import Iterator
from typing import Any
from uuid import UUID

from stream_nnpc_connectors.errors import Reason, Rejected, shown
from stream_nnpc_connectors.input_options import InputOptions, listed
from stream_nnpc_connectors.interpret import dates, names
from stream_nnpc_connectors.interpret.field_roles import FieldRoles, field_roles
from stream_nnpc_connectors.interpret.paths import ABSENT, Fields, find, first_path, paths
from stream_nnpc_connectors.interpret.reading import Part, Reading, key_name
from stream_nnpc_connectors.interpret.records import FlatRecord, RecordSplitter, among
from stream_nnpc_connectors.interpret.values import MAX_DATE, MIN_DATE, is_number, number, rate_of, samples_of, seconds
from stream_nnpc_connectors.report import InputReport, some

UNNAMED = "unnamed"  # the one stream of messages that have no key, with --stream-field none
MAX_CACHED_SHAPES = 64  # sets of field names whose roles are cached
_UNIT_NAMES = {1.0: "s", 1e-3: "ms", 1e-6: "us", 1e-9: "ns"}


class MessageReader:
    """Reads each record on its own, so that the outcome does not depend on the messages before it."""

    def __init__(self, options: InputOptions, report: InputReport) -> None:
        self.splitter = RecordSplitter(options, report)
        self._options, self._report, self._is_wanted = options, report, options.stream_test()
        self._one_stream, self._columns = options.stream_field == "none", listed(options.columns)
        self._stream = [] if self._one_stream else paths(options.stream_field)
        self._time, self._rate = first_path(options.time_field), first_path(options.rate_field)
        self._shapes: dict[object, tuple[FieldRoles, dict[str, list[str]]]] = {}

    def parts(self, key: bytes | None, document: Any) -> Iterator[Part]:
        empty = True
        for record in self.splitter.split(document):
            empty = False
            try:
                yield from (record,) if isinstance(record, Rejected) else self._readings(key, record)
            except Rejected as error:
                yield error
        if empty:
            yield None

    def _readings(self, key: bytes | None, record: FlatRecord) -> list[Part]:
        roles, arrays = self._roles(record)
        fields = record.fields if record.declared else record.samples | record.fields
        try:
            stream = self._stream_of(key, record, fields, roles)
        except Rejected:
            self._channels(record, roles, arrays, None)  # If there are no samples either, that is the better message.
            raise
        if not self._is_wanted(stream):  # Another kind of sensor may well have other fields.
            return [None]
        time_path, time = self._time_of(record, fields, roles)
        values, sparse = self._channels(record, roles, arrays, time_path)
        samples, rate = samples_of(values), self._rate_of(fields, roles)
        channels, sparse = tuple(values) if record.named else None, sparse and type(samples) is list
        if not isinstance(time, list):
            return [Reading(stream, samples, channels, time, rate, sparse)]
        rows = [samples] if isinstance(samples, list) else samples.tolist()
        if len(time) != len(rows):
            raise Rejected("time", f"there are {len(time)} times for {len(rows)} samples")
        return [Reading(stream, row, channels, at, rate) for row, at in zip(rows, time, strict=True)]

    def _roles(self, record: FlatRecord) -> tuple[FieldRoles, dict[str, list[str]]]:
        """The roles of the fields, and the fields of each flattened array."""
        shape = tuple(record.fields), tuple(record.samples), record.declared
        if (known := self._shapes.get(shape)) is None:
            if len(self._shapes) >= MAX_CACHED_SHAPES:
                self._shapes.clear()
            roles = field_roles(*shape[:2], declared=record.declared, stored=self._options.stored_channels)
            found = names.flattened_arrays(shape[1], self._options, self._report)
            known = self._shapes[shape] = roles, {stem: [shape[1][at] for at in own] for stem, own in found.items()}
            used = {"stream", *self._stream, self._time, self._rate, *roles.times, *roles.rates, *roles.sources}
            self._report.leave_out((each for each in roles.others if each not in used), "see --value-field, --columns")
        return known

    def _stream_of(self, key: bytes | None, record: FlatRecord, fields: Fields, roles: FieldRoles) -> str:
        if self._one_stream:
            parts = [key_name(key, "")] if key else [] if record.series else [UNNAMED]
        elif self._stream or fields.get("stream") not in (None, ""):
            parts = [stream_name(fields, self._stream or ["stream"])]
        else:
            parts = self._guess_stream(key, record, fields, roles)
        return "/".join([*parts, record.series] if record.series else parts)

    def _guess_stream(self, key: bytes | None, record: FlatRecord, fields: Fields, roles: FieldRoles) -> list[str]:
        """The parts of the stream's name, from the message's key and from fields such as "device_id"."""
        if not record.named and not record.declared:
            for path, cell in record.samples.items():
                if _is_word(cell) and not dates.spelling(str(cell)):
                    advice = f"if it names streams, give --stream-field {path}"
                    self._report.warn(f"cell {path} is text, and was left out; {advice}")
        sources = [path for path in roles.sources if _is_name(path, fields[path])]
        parts = [str(fields[path]) for path in sources]
        if key and record.declared and not record.series and "source" not in sources:
            name = key_name(key, "; see --stream-field")
            if parts and name not in parts:
                advice = f"if {some(sources)} tells streams apart, give --stream-field"
                self._report.warn(f"the key names the stream; {advice}")
            return [name]
        if not key and (parts or record.series):
            return parts
        name = key_name(key, "; give --stream-field with the field that names it, or none if all are one stream")
        return parts if name in parts or name == record.series else [name, *parts]

    def _time_of(self, record: FlatRecord, fields: Fields, roles: FieldRoles) -> tuple[str | None, Any]:
        """The path of the time, and its value in epoch seconds, which is a list if each sample has one."""
        unit, order = self._options.time_unit, self._options.date_order
        if self._time == "none":
            return None, None
        if self._time or "time" in fields:
            path = self._time or "time"
            path, value = _required(fields if path in fields else record.samples | fields, path, "time")
            return path, _seconds(value, unit, order)
        # If no field is named like a time, one of the first two may still hold a date.
        for path in roles.times or ([] if record.declared else [*record.samples][:2]):
            value = fields.get(path, record.samples.get(path))
            is_named, is_sample = path in roles.times, record.declared and path not in fields
            field_unit: str | None = unit if is_named else None
            if is_named and not unit and not record.declared:
                field_unit = _UNIT_NAMES.get(names.time_unit(names.leaf(path)) or 0)
            first = value[0] if isinstance(value, list) and value else value
            if not is_named and type(first) is not str and (path != "1" or len(record.samples) < 2):
                continue
            try:
                time = seconds(first, field_unit, order)
            except Rejected:
                if is_named and type(first) is str and not record.declared:
                    raise
                continue
            if time is not None and (MIN_DATE < time < MAX_DATE or (field_unit and not is_sample)):
                self._report.note(f"time from {path}")
                return path, _seconds(value, field_unit, order)
            if is_named and not is_sample and time is not None:
                if path == "t" and not record.declared and not self._columns:
                    raise Rejected("time", "'t' may be the time or a channel; give --time-field t, or --columns")
                self._report.warn(f"{shown(path)} holds no date, so it is not used; to use it, give --time-unit")
        return None, None

    def _rate_of(self, fields: Fields, roles: FieldRoles) -> float | None:
        if self._rate:
            path, value = _required(fields, self._rate, "rate")
        elif roles.rates and (path := "rate" if "rate" in fields else roles.rates[0]) not in self._columns:
            value = fields[path]
            if path != "rate" and not (is_number(value) and number(value) > 0):
                return None
        else:
            return None
        rate = rate_of(value)
        return rate and rate_of(names.as_rate(path, rate))

    def _channels(
        self, record: FlatRecord, roles: FieldRoles, arrays: dict[str, list[str]], time_path: str | None
    ) -> tuple[Fields, bool]:
        """The values of each channel, and whether the record may lack some channels."""
        samples = record.samples
        sparse = record.named and (not record.declared or self._options.missing == "previous")
        if arrays:
            values = {stem: [samples[path] for path in own] for stem, own in arrays.items()}
        elif chosen := [name for name in self._columns if name in samples and record.named]:
            # Fields that --columns leaves out may hold anything.
            return {name: samples[name] for name in chosen} if sparse or chosen == self._columns else samples, sparse
        elif record.declared:
            channels = samples if self._columns else roles.channels
            values = {name: samples[name] for name in channels if name != time_path}
        elif not record.named:
            values = {name: each for name, each in samples.items() if name != time_path and not _is_word(each)}
        else:
            timed = time_path is not None or self._time is not None
            wanted = (path for path in roles.channels if path not in roles.times or (timed and path == "t"))
            values = {path: samples[path] for path in wanted if path != time_path and _has_numbers(samples[path])}
            if not values:
                values = {path: each for path, each in samples.items() if names.is_label(path) and is_number(each)}
            if blocks := {path: each for path, each in values.items() if isinstance(each, list)}:
                values = blocks
        if not values and not record.declared:
            detail = f"there is no field of samples{among(samples)}; name the samples with --value-field"
            raise Rejected("values", detail)
        return values, sparse and not self._columns


def stream_name(record: Fields, fields: list[str]) -> str:
    """The values of `fields`, joined by slashes."""
    parts = []
    for path in fields:
        part = _required(record, path, "stream")[1]
        if isinstance(part, bool) or not isinstance(part, str | int | float | UUID):
            raise Rejected("stream", f"{path!r} is {shown(part)}, which is no stream name; see --stream-field")
        parts.append(str(part))
    return "/".join(parts)


def _required(fields: Fields, path: str, kind: Reason) -> tuple[str, Any]:
    """The field that a setting names, and its value. It is looked up by path, and then like a table's column."""
    if (found := find(fields, path)) is not ABSENT:
        return path, found
    if (at := names.find_column(keys := list(fields), path)) is None:
        raise Rejected(kind, f"there is no {path!r}{among(fields)}; see --{kind}-field")
    return keys[at], fields[keys[at]]


def _seconds(value: Any, unit: str | None, order: str | None) -> Any:
    return [seconds(each, unit, order) for each in value] if isinstance(value, list) else seconds(value, unit, order)


def _is_name(path: str, value: Any) -> bool:
    """A number under "sensor" is a reading, and one under "sensor_id" is a name. A UUID under "id" is a message's."""
    if type(value) not in (str, int) or value == "":
        return False
    if names.leaf(path) == "id":
        return names.is_identifier(path) or not names.is_random_id(str(value)) or (path != "id" and is_number(value))
    return not is_number(value) or names.words(path).endswith(("id", "serial", "number", "no", "source", "name"))


def _is_word(value: Any) -> bool:
    if type(value) is not str:
        return type(value) is bool
    is_text = not is_number(value) and any(map(str.isalpha, value[:40]))
    return is_text and value.lower() not in ("nan", "null", "na", "n/a", "none")


def _has_numbers(value: Any) -> bool:
    return any(map(is_number, value)) if isinstance(value, list) else is_number(value)
