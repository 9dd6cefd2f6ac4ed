"""SenML in JSON (RFC 8428). The base name is the stream and the name its channel, unless only one is given."""

from collections.abc import Iterator
from typing import Any

from stream_nnpc_connectors.errors import Rejected, Unreadable, shown
from stream_nnpc_connectors.formats.json_format import documents
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.input_options import listed
from stream_nnpc_connectors.interpret.metrics import joined
from stream_nnpc_connectors.interpret.reading import Part, Reading, key_name
from stream_nnpc_connectors.interpret.values import MAX_SECONDS, number, seconds

MIN_ABSOLUTE_TIME = 2**28  # Smaller times are relative to the moment of sending, which is unknown here.
MAX_VERSION = 10
_BASE_FIELDS = ("bn", "bt", "bv")


class Senml:
    def __init__(self, options: FormatOptions) -> None:
        self._stream_per_name = options.stream_field is not None
        if self._stream_per_name and listed(options.stream_field) not in (["name"], ["n"], ["bn", "n"]):
            raise Unreadable("with SenML, --stream-field can only be 'name': every full name is then its own stream")
        if options.rate_field or options.time_field not in (None, "none"):
            raise Unreadable("SenML has its own fields for time: --time-field can only be 'none', and there is no rate")
        self._timed, self._unit = options.time_field != "none", options.time_unit
        self._wanted = options.sparse_channels

    def decode(self, key: bytes | None, value: bytes) -> Iterator[Part]:
        for pack in documents(value):
            if isinstance(pack, Rejected):
                yield pack
                continue
            parts = list(self._resolved(key, pack))
            yield from (each for each in parts if not isinstance(each, Reading))
            # A pack need not be in order of time: it may list one channel after another.
            readings = sorted((each for each in parts if isinstance(each, Reading)), key=lambda each: each.time or 0)
            for each in joined(readings):
                if isinstance(each, Reading) and (not self._timed or (each.time or 0) < MIN_ABSOLUTE_TIME):
                    each.time = None
                yield each

    def _resolved(self, key: bytes | None, pack: Any) -> Iterator[Part]:
        if not isinstance(pack, list) or not all(isinstance(record, dict) for record in pack):
            raise Rejected("malformed", "a SenML pack is an array of objects; see --format")
        base: dict[str, Any] = {}
        for record in pack:
            if unknown := [name for name in record if name.endswith("_")]:
                raise Rejected("malformed", f"the SenML field {shown(unknown[0])} must be understood, and is not")
            if not isinstance(version := record.get("bver", MAX_VERSION), int) or version > MAX_VERSION:
                raise Rejected("malformed", f"SenML version {shown(version)} is not known; {MAX_VERSION} is")
            base |= {name: record[name] for name in _BASE_FIELDS if name in record}
            try:
                if "v" in record:
                    yield self._reading(key, base, record)
                elif not all(name.startswith("b") for name in record):
                    yield None
            except Rejected as error:
                yield error

    def _reading(self, key: bytes | None, base: dict[str, Any], record: dict[str, Any]) -> Reading | None:
        prefix, name = base.get("bn", ""), record.get("n", "")
        if not isinstance(prefix, str) or not isinstance(name, str):
            raise Rejected("stream", 'the SenML names "bn" and "n" must be strings')
        channel = name if prefix and name and not self._stream_per_name else None
        if self._wanted and channel and channel not in self._wanted:
            return None
        stream = (prefix if channel else prefix + name).rstrip(":/") or key_name(key, ', and there is no "bn" or "n"')
        try:
            time = number(base.get("bt", 0)) + number(record.get("t", 0))
        except Rejected:
            raise Rejected("time", 'the SenML times "bt" and "t" must be numbers') from None
        if self._unit or not abs(time) < MAX_SECONDS:  # not what the standard says, but often sent
            time = seconds(time, self._unit) or 0.0
        value = number(base.get("bv", 0)) + number(record["v"])
        return Reading(stream, [value], (channel,) if channel else None, time, sparse=True)
