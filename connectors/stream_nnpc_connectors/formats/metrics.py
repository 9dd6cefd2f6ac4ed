"""What Telegraf's two outputs and SenML share: named numbers at a time, where a missing one is left out."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from stream_nnpc_connectors.errors import Rejected
from stream_nnpc_connectors.formats.reading import Part, Reading
from stream_nnpc_connectors.formats.records import ABSENT, find, paths, stream_name
from stream_nnpc_connectors.formats.values import number, rate_of, seconds
from stream_nnpc_connectors.input_options import InputOptions


class Metrics:
    """Turns a Telegraf metric into a reading. Its measurement and tags name the stream, never the message's key."""

    def __init__(self, options: InputOptions) -> None:
        self._stream = paths(options.stream_field)
        self._wanted = [each.removeprefix("fields.") for each in paths(options.value_field or options.columns)]
        self._time, self._rate = (next(iter(paths(each)), None) for each in (options.time_field, options.rate_field))
        self._unit = options.time_unit
        # The fields that say when, how fast and whose are not channels.
        self._reserved = {each.removeprefix("fields.") for each in (*self._stream, self._time, self._rate) if each}

    def reading(self, name: str, tags: dict[str, Any], fields: dict[str, Any], time: Any) -> Reading | None:
        """None if the metric has no field for us."""
        if self._wanted:
            if not any(each in fields for each in self._wanted):
                return None
            values = {each: number(fields.get(each)) for each in self._wanted}
        else:
            numeric = (each for each, value in fields.items() if value is None or type(value) in (float, int))
            values = {each: number(fields[each]) for each in numeric if each not in self._reserved}
            if not values:
                return None
        rate, stream = None, ""
        if self._stream or self._rate or self._time:
            record = {"name": name, "measurement": name, "timestamp": time} | fields | tags
            record |= {"tags": tags, "fields": fields}
            stream = stream_name(record, self._stream)
            if self._rate:
                rate = rate_of(_present(record, self._rate, "rate"))
            if self._time:
                time = None if self._time == "none" else _present(record, self._time, "time")
        if not self._stream:
            stream = ",".join([name, *(f"{tag}={tags[tag]}" for tag in sorted(tags))])
        return Reading(stream, list(values.values()), tuple(values), seconds(time, self._unit), rate)


def _present(record: dict[str, Any], path: str, kind: Any) -> Any:
    if (found := find(record, path)) is ABSENT:
        raise Rejected(kind, f"the metric has no field or tag {path!r}; see --{kind}-field")
    return found


def joined(parts: Iterable[Part]) -> Iterator[Part]:
    """Makes one sample of a stream's readings that share a time and have different channels."""
    latest: dict[str, Reading] = {}
    kept = []
    for part in parts:
        if isinstance(part, Reading) and not _absorbed(latest.get(part.stream), part):
            latest[part.stream] = part
        elif isinstance(part, Reading):
            continue
        kept.append(part)
    return iter(kept)


def _absorbed(into: Reading | None, part: Reading) -> bool:
    if into is None or into.time != part.time or not into.channels or not part.channels:
        return False
    if len(into.channels) > 4096 or not set(part.channels).isdisjoint(into.channels):
        return False
    into.samples = [*into.samples, *part.samples]
    into.channels += part.channels
    return True


def spread(reading: Reading, channels: tuple[str, ...]) -> list[float]:
    """A reading's one sample over `channels`, missing where it has none."""
    values = dict(zip(reading.channels or (), reading.samples, strict=True))
    return [values.get(name, math.nan) for name in channels]
