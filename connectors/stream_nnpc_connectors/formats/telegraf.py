"""Telegraf's two outputs: line protocol, and JSON with one metric, one a line, or a batch under "metrics"."""

import functools
from collections.abc import Iterator
from typing import Any

from stream_nnpc_connectors.errors import Reason, Rejected
from stream_nnpc_connectors.formats.influx import metrics_in
from stream_nnpc_connectors.formats.json_format import documents
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.interpret.envelopes import is_metric, series_key
from stream_nnpc_connectors.interpret.messages import stream_name
from stream_nnpc_connectors.interpret.metrics import joined
from stream_nnpc_connectors.interpret.names import flattened_arrays
from stream_nnpc_connectors.interpret.paths import ABSENT, find, first_path, paths
from stream_nnpc_connectors.interpret.reading import Part, Reading, text_of
from stream_nnpc_connectors.interpret.values import number, rate_of, samples_of, seconds
from stream_nnpc_connectors.report import InputReport


class Telegraf:
    """Turns a Telegraf metric into a reading. Its measurement and tags name the stream, never the message's key."""

    def __init__(self, options: FormatOptions, report: InputReport) -> None:
        self._arrays = functools.lru_cache(16)(lambda names: flattened_arrays(names, options, report))
        self._stream = paths(options.stream_field)
        self._wanted = options.sparse_channels
        self._time, self._rate = first_path(options.time_field), first_path(options.rate_field)
        self._unit, self._is_wanted = options.time_unit, options.stream_test()
        # The fields that hold the stream, the time or the rate are not channels.
        self._reserved = {each.removeprefix("fields.") for each in (*self._stream, self._time, self._rate) if each}

    def decode_json(self, key: bytes | None, value: bytes) -> Iterator[Part]:
        return joined(self._part(metric) for document in documents(value) for metric in _batch(document))

    def decode_lines(self, key: bytes | None, value: bytes) -> Iterator[Part]:
        return joined(map(self._part, metrics_in(text_of(value))))

    def _part(self, metric: Any) -> Part:
        """None if the settings leave the metric out."""
        if isinstance(metric, Rejected):
            return metric
        if not is_metric(metric):
            return Rejected("malformed", 'a Telegraf metric has "name", "fields" and "tags"; see --format')
        try:
            return self._reading(metric["name"], metric.get("tags") or {}, metric["fields"], metric.get("timestamp"))
        except Rejected as error:
            return error

    def _reading(self, name: str, tags: dict[str, Any], fields: dict[str, Any], time: Any) -> Reading | None:
        keys = tuple(fields)
        if arrays := {stem: own for stem, own in self._arrays(keys).items() if stem in (self._wanted or [stem])}:
            names = list(arrays)
        elif self._wanted:
            names = [each for each in self._wanted if each in fields]
        else:
            numeric = (each for each, value in fields.items() if value is None or type(value) in (float, int))
            names = [each for each in numeric if each not in self._reserved]
        if not names:
            return None
        record = {}
        if self._stream or self._rate or self._time:
            record = {"name": name, "measurement": name, "timestamp": time} | fields | tags
            record |= {"tags": tags, "fields": fields}
        stream = stream_name(record, self._stream) if self._stream else series_key(name, tags)
        if not self._is_wanted(stream):
            return None
        rate = rate_of(_required(record, self._rate, "rate")) if self._rate else None
        if self._time:
            time = None if self._time == "none" else _required(record, self._time, "time")
        if arrays:
            samples = samples_of({stem: [fields[keys[at]] for at in own] for stem, own in arrays.items()})
        else:
            samples = [number(fields[each]) for each in names]
        return Reading(stream, samples, tuple(names), seconds(time, self._unit), rate, sparse=not arrays)


def _required(record: dict[str, Any], path: str, kind: Reason) -> Any:
    if (found := find(record, path)) is ABSENT:
        raise Rejected(kind, f"the metric has no field or tag {path!r}; see --{kind}-field")
    return found


def _batch(document: Any) -> list[Any]:
    if isinstance(document, dict) and isinstance(document.get("metrics"), list):
        document = document["metrics"]
    return document if isinstance(document, list) else [document]
