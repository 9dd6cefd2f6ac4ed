"""Decides whether an array in a record is several samples of one channel, or one sample of several."""

from collections.abc import Collection
from typing import Any

from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.input_options import InputOptions
from stream_nnpc_connectors.interpret import names
from stream_nnpc_connectors.interpret.names import MAX_VECTOR
from stream_nnpc_connectors.interpret.paths import Fields
from stream_nnpc_connectors.interpret.values import BASE64, SAMPLE_TYPE, is_number, unpacked
from stream_nnpc_connectors.report import InputReport

MAX_AXES = 9  # An array up to this long may be one sample of an inertial sensor, which has up to 9 channels.
MIN_BASE64_LENGTH = 24  # Shorter text among a record's fields is not taken for packed samples.
_TYPE_FIELDS = ("dtype", "sample_type", "sampleType", "sample_format", "format", "encoding", "type")
_CHANNEL_NAME_FIELDS = ("sensors.name", "channels.name", "channels", "columns", "axes", "names", "labels")


class FieldSeries(list[Any]):
    """A column taken from an array of objects. Unlike a plain list, it is known to hold one value per sample."""


class ArrayReader:
    def __init__(self, options: InputOptions, report: InputReport) -> None:
        self.channels, self._sample_type, self._report = options.channels, options.sample_type, report

    def holds_samples(self, value: str | bool) -> bool:
        return is_number(value) or bool(self._sample_type and type(value) is str and len(value) >= MIN_BASE64_LENGTH)

    def may_be_packed(self, path: str, *, declared: bool) -> bool:
        """Whether text or bytes in this field should be decoded as binary samples."""
        return bool(declared or self._sample_type or names.is_block(path))

    def bare(self, value: Any) -> Fields:
        """The channels of a document that is only a number or an array. A short array is one sample."""
        if type(value) is tuple:  # `json_records` marks a table's row this way.
            return _numbered([None if isinstance(each, list | dict) else each for each in value])
        if type(value) is not list:
            return {"1": value}
        if value and type(value[0]) is list:
            return _numbered(self._table(value, self.channels))
        if len(value) <= MAX_VECTOR and not all(each is None or is_number(each) for each in value):
            return _numbered(value)
        if self.channels == len(value) or (not self.channels and len(value) <= MAX_VECTOR):
            if len(value) > 1 and not self.channels:
                say = self._report.note if len(value) <= 4 else self._report.warn
                say(f"{len(value)} values in a row were read as channels; if they are samples, give --channels 1")
            return _numbered(value)
        if not self.channels:
            self._report.warn(f"over {MAX_VECTOR} values in a row were read as samples of one channel; see --channels")
        return _numbered(self._interleaved(value))

    def unnamed(self, path: str, value: Any, fields: Fields, taken: Collection[str]) -> tuple[Fields, bool]:
        """The channels in the one field that holds the samples, and whether a field beside it gives them names."""
        if type(value) in (str, bytes):
            value = self._unpacked(value, fields)
        if not isinstance(value, list):
            return {names.leaf(path): value}, False
        titles = next((fields[key] for key in _CHANNEL_NAME_FIELDS if _are_channel_names(fields.get(key))), ())
        if value and type(value[0]) is list:
            fits = len(titles) in (len(value), len(value[0]))
            columns = self._table(value, self.channels or (len(titles) if fits else None))
        else:
            columns = self._flat_block(value)
        if len(titles) == len(columns) > 1:
            return dict(zip(titles, columns, strict=True)), True
        if len(columns) == 1:
            return {names.leaf(path): columns[0]}, False
        return {str(at + 1): each for at, each in enumerate(columns) if f"{path}.{at}" not in taken}, False

    def _flat_block(self, values: list[Any]) -> list[list[Any]]:
        """The channels of a flat array of samples."""
        if 1 < len(values) <= MAX_AXES and type(values) is list and not self.channels:
            self.warn_ambiguous_block(len(values))
        return self._interleaved(values)

    def warn_ambiguous_block(self, length: int) -> None:
        self._report.warn(
            f"an array of {length} values was read as {length} samples; "
            f"if it is one sample of {length} channels, give --channels {length}, or else --channels 1"
        )

    def expanded(self, samples: Fields, fields: Fields, *, declared: bool) -> Fields:
        """The named `samples`, with a channel for each column of a nested array and for each item of a vector."""
        found: Fields = {}
        for path, value in samples.items():
            if (
                type(value) in (str, bytes)
                and len(value) >= MIN_BASE64_LENGTH
                and self.may_be_packed(path, declared=declared)
                and not _is_id_field(path)
            ):
                value = self._unpacked(value, samples | fields)
            if type(value) is not list:
                found[path] = value
                if type(value) is str and len(value) >= 64 and BASE64.fullmatch(value) and not _is_id_field(path):
                    self._report.warn(f"{shown(path)} was left out; if it is samples in base64, give --sample-type")
            elif value and type(value[0]) is list:
                columns = self._table(value, self.channels or (len(value[0]) if len(value[0]) <= 64 else None))
                found |= _numbered(columns, f"{path}.")
            elif not declared and names.is_block(path) and value and is_number(value[0]):
                columns = self._flat_block(value)
                found |= {path: value} if len(columns) == 1 else _numbered(columns, f"{path}.")
            elif declared or len(value) > MAX_VECTOR or self.channels == 1 or names.is_block(path.partition(".")[0]):
                found[path] = value
            else:
                found |= _numbered(value, f"{path}.")
                if len(value) > 4 and not self.channels and is_number(value[0]):
                    self._report.warn(f"{shown(path)} was read as one sample of {len(value)} channels; see --channels")
        return found

    def _unpacked(self, value: str | bytes, fields: Fields) -> Any:
        """The samples in base64 or bytes, packed as --sample-type or a field such as "dtype" says."""
        stated = (each for key in _TYPE_FIELDS if type(each := fields.get(key)) is str and SAMPLE_TYPE.fullmatch(each))
        samples = unpacked(value, self._sample_type or next(stated, None))
        return value if samples is None else samples

    def _interleaved(self, values: list[Any]) -> list[list[Any]]:
        if len(values) % (channels := self.channels or 1):
            raise Rejected("channels", f"{len(values)} values are not whole samples with --channels {channels}")
        return [values[at::channels] for at in range(channels)]

    def _table(self, rows: list[Any], channels: int | None) -> list[list[Any]]:
        """The channels of an array of arrays. An inner array is a sample, unless `channels` shows otherwise."""
        count, width = len(rows), len(rows[0])
        if not all(type(row) is list and len(row) == width for row in rows):
            raise Rejected("channels", "the inner arrays differ in length")
        if channels == width or (not channels and width <= max(count, MAX_AXES)):
            return [list(column) for column in zip(*rows, strict=True)]
        if channels == count:
            return rows
        advice = f"neither is --channels {channels}" if channels else "say which with --channels"
        raise Rejected("channels", f"{count} arrays of {width} values may be {count} channels or {width}; {advice}")


def _numbered(values: list[Any], prefix: str = "") -> Fields:
    return {f"{prefix}{at + 1}": each for at, each in enumerate(values)}


def _is_id_field(path: str) -> bool:
    """An identifier may look like base64, but must not be decoded as samples."""
    return names.is_metadata(names.leaf(path)) or names.hints_at_stream(names.leaf(path)) or path == "signature"


def _are_channel_names(value: Any) -> bool:
    return isinstance(value, list) and all(type(each) is str for each in value) and 0 < len(set(value)) == len(value)
