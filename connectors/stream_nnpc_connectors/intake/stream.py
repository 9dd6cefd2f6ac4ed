"""One stream's state: its channels, its rate and its timeline."""

from collections.abc import Callable, Hashable

import msgspec

from stream_nnpc_connectors.errors import Reason, Rejected, shown
from stream_nnpc_connectors.formats.metrics import spread
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.formats.reading import Reading, Samples
from stream_nnpc_connectors.input_options import listed, positions
from stream_nnpc_connectors.intake.buffer import Buffer
from stream_nnpc_connectors.intake.counts import Counts
from stream_nnpc_connectors.intake.pace import Pace
from stream_nnpc_connectors.intake.timeline import Rules, Timeline

# (stream, source, channel count, channel names, rate); raises Rejected to refuse.
Check = Callable[[str, Hashable, int, tuple[str, ...] | None, float | None], None]

_VERSION = 1
_SAME_RATE = 0.02  # producers that measure their rate report a slightly different one each time


class Stream(msgspec.Struct, gc=False):
    source: Hashable
    line: Timeline

    def export(self) -> bytes:
        if self.line.buffer.total != self.line.buffer.taken:
            raise ValueError(f"stream {self.line.buffer.stream!r} has samples that were not drained")
        return bytes([_VERSION]) + msgspec.msgpack.encode(self.line)

    @classmethod
    def restore(cls, source: Hashable, data: bytes) -> "Stream":
        if data[:1] != bytes([_VERSION]):
            raise ValueError(f"the stream's input state is not of version {_VERSION}")
        return cls(source, msgspec.msgpack.decode(data[1:], type=Timeline))


class Admission:
    """Everything about a reading that is not the usual: a new stream, other channels, another rate."""

    def __init__(self, options: FormatOptions, rules: Rules, rate: float | None, check: Check, sparse: bool) -> None:
        self._options, self._rules, self._rate, self._check, self._sparse = options, rules, rate, check, sparse
        self._columns = tuple(listed(options.columns))

    def arrange(self, reading: Reading, stream: Stream | None) -> None:
        """Leaves only the chosen channels in a reading, sorted by name."""
        names, samples = reading.channels, reading.samples
        known = stream.line.buffer.channels if stream else None
        if self._sparse and names and known and set(names) < set(known):
            reading.samples, reading.channels = spread(reading, known), known
            return
        if not names and (self._sparse or not self._columns):
            return
        columns = () if self._sparse else self._columns
        if (width := _width(samples)) > self._options.max_channels and not columns:
            return
        try:
            order, reading.channels = _order(names, width, columns)
        except KeyError as error:
            has = ", ".join(map(shown, names[:12])) if names else f"{width} without names"
            raise Rejected("channels", f"--columns asks for {error}, but the channels are {has}") from None
        reading.samples = [samples[at] for at in order] if isinstance(samples, list) else samples[:, order]

    def open(self, source: Hashable, reading: Reading) -> Stream:
        self._check_name(reading.stream, "stream")
        rate = reading.rate or self._rate
        self._check_shape(source, reading, rate)
        return Stream(
            source, Timeline(Buffer(reading.stream, _width(reading.samples), reading.channels, rate=rate), _pace(rate))
        )

    def adjust(self, stream: Stream, reading: Reading) -> None:
        """Makes the stream fit the reading, if that is allowed."""
        line = stream.line
        buffer, pace = line.buffer, line.pace
        stated = reading.rate or pace.stated
        reshaped = reading.channels != buffer.channels or _width(reading.samples) != buffer.width
        if reshaped or stated != pace.stated:
            self._check_shape(stream.source, reading, stated or pace.rate)
            if reshaped or (stated and pace.rate and abs(stated / pace.rate - 1) > _SAME_RATE):
                line.interrupt(self._rules)
                buffer.channels, buffer.width, line.pace = reading.channels, _width(reading.samples), _pace(stated)
            elif stated:
                pace.stated = pace.rate = stated
                pace.period, pace.found = pace.period or 1 / stated, None
                if pace.survey or not pace.due:
                    pace.due, pace.survey = pace.tick * pace.period, ()
            buffer.mark(buffer.next_time(), line.pace.rate)
        elif pace.found:
            self._change_rate(stream, reading, pace.found)

    def _change_rate(self, stream: Stream, reading: Reading, rate: float) -> None:
        line = stream.line
        buffer, pace = line.buffer, line.pace
        try:
            if pace.stated:
                clash = f"{shown(buffer.stream)} should run at {pace.stated:g} Hz, but its timestamps give {rate:g} Hz"
                raise Rejected("rate", f"{clash}; see --sample-rate and --time-unit, or set --time-field none")
            self._check(buffer.stream, stream.source, buffer.width, buffer.channels, rate)
        except Rejected:
            # The timestamps are still followed, so that the stream comes back when its rate does.
            line.buffer = Buffer(buffer.stream, buffer.width, buffer.channels, total=buffer.total)
            line.place(reading.time, reading.samples, self._rules._replace(counts=Counts()))
            line.buffer = buffer
            buffer.mark(None, pace.rate, 0)
            raise
        pace.rate, pace.found = rate, None

    def _check_shape(self, source: Hashable, reading: Reading, rate: float | None) -> None:
        if (width := _width(reading.samples)) > (most := self._options.max_channels):
            detail = f"{shown(reading.stream)} has {width} channels, and --max-channels is {most}"
            raise Rejected("channels", detail + ("" if reading.channels else "; each inner array is one sample"))
        for name in reading.channels or ():
            self._check_name(name, "channels")
        self._check(reading.stream, source, width, reading.channels, rate)

    def _check_name(self, name: str, reason: Reason) -> None:
        if len(name) > (most := self._options.max_name_length):
            raise Rejected(reason, f"the name {shown(name)} is {len(name)} long, and --max-name-length is {most}")
        if not name or name.encode(errors="replace").decode() != name:
            raise Rejected(reason, f"{shown(name)} cannot be a name: it is empty, or not valid Unicode")


def _pace(rate: float | None) -> Pace:
    return Pace(rate, rate, period=1 / rate if rate else 0.0)


def _width(samples: Samples) -> int:
    return len(samples) if isinstance(samples, list) else samples.shape[1]


def _order(
    names: tuple[str, ...] | None, width: int, columns: tuple[str, ...]
) -> tuple[list[int], tuple[str, ...] | None]:
    order = positions(columns, names, width) if columns else list(range(width))
    if not names:
        return order, None
    order.sort(key=names.__getitem__)
    return order, tuple(names[at] for at in order)
