"""Routes each message's readings to their streams."""

from collections.abc import Callable, Hashable

import msgspec
import numpy as np

from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Rejected
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.intake.buffer import Buffer
from stream_nnpc_connectors.intake.counts import Counts

# (stream, source, channel count, channel names, rate); raises Rejected to refuse.
Check = Callable[[str, Hashable, int, tuple[str, ...] | None, float | None], None]


class _Message(msgspec.Struct):
    stream: str | None = None
    time: float | None = None
    rate: float | None = None
    value: float | None = None
    values: list[float | None] | dict[str, list[float | None]] | None = None


class Intake:
    def __init__(
        self, options: FormatOptions, *, segment_length: int, hop: int, sample_rate: float | None, check: Check
    ) -> None:
        self.counts = Counts()
        self._options, self._hop, self._rate, self._check = options, hop, sample_rate, check
        self._streams: dict[str, tuple[Hashable, Buffer]] = {}
        self._changed: dict[str, Hashable] = {}

    def add(self, source: Hashable, key: bytes | None, value: bytes | None) -> None:
        if not value:
            raise Rejected("empty", "the message has no value")
        name, names, time, rate = key.decode(errors="replace") if key else None, None, None, self._rate
        try:
            if self._options.format == "json":
                message = msgspec.json.decode(value, type=_Message)
                name, time, rate = message.stream or name, message.time, message.rate or rate
                if isinstance(message.values, dict):
                    names = tuple(sorted(message.values))
                    samples = np.array([message.values[each] for each in names], dtype=float).T
                else:
                    samples = np.array(message.values or [message.value], dtype=float)[:, None]
            else:
                raw = np.frombuffer(value, "<f4" if self._options.format == "f32le" else "<i2")
                samples = raw.astype(np.float32, copy=False).reshape(-1, self._options.channels)
        except ValueError as error:
            raise Rejected("malformed", str(error)) from None
        if not name:
            raise Rejected("stream", "the message names no stream")
        if name not in self._streams:
            self._check(name, source, samples.shape[1], names, rate)
            self._streams[name] = source, Buffer(name, samples.shape[1], names, time, rate)
        buffer = self._streams[name][1]
        if samples.shape[1] != buffer.width:
            raise Rejected("channels", f"{name} has {buffer.width} channels, not {samples.shape[1]}")
        buffer.append(samples)
        self._changed[name] = source

    def drain(self, source: Hashable = None, *, everything: bool) -> list[Block]:
        least = 1 if everything else self._hop
        due = [each for home, each in self._streams.values() if source in (None, home) and each.count >= least]
        self.counts.samples += sum(each.count for each in due)
        return [block for each in due for block in each.take()]

    def pop_changed(self, source: Hashable = None) -> list[str]:
        names = [name for name, home in self._changed.items() if source in (None, home)]
        for name in names:
            del self._changed[name]
        return names

    def source_of(self, stream: str) -> Hashable:
        return self._streams[stream][0] if stream in self._streams else None

    def export_stream(self, stream: str) -> bytes:
        return msgspec.msgpack.encode(self._streams[stream][1])

    def import_stream(self, source: Hashable, stream: str, data: bytes) -> None:
        self._streams[stream] = source, msgspec.msgpack.decode(data, type=Buffer)

    def drop(self, stream: str) -> None:
        self._streams.pop(stream, None)
        self._changed.pop(stream, None)

    def interrupt(self, source: Hashable) -> None:
        for name, (home, buffer) in self._streams.items():
            if home == source:
                buffer.mark(None, buffer.rate, 0)
                self._changed[name] = source
