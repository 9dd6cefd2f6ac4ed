"""Checks and applies the changes that a reading brings: a new stream, other channels or another rate."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager

from stream_nnpc_connectors.errors import Reason, Rejected, shown
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.intake.channels import Channels, Names
from stream_nnpc_connectors.intake.rate import SAME_RATE, Rate
from stream_nnpc_connectors.intake.sequencer import GapRules, Sequencer
from stream_nnpc_connectors.intake.sequencer_state import Buffer, PhaseTracker, count_of, width_of
from stream_nnpc_connectors.intake.stream import InputStream
from stream_nnpc_connectors.interpret.reading import Reading

# (stream, source, channel count, channel names, rate); raises Rejected to refuse.
Admit = Callable[[str, Hashable, int, Names | None, float | None], None]

MIN_RENAMED_READINGS = 16  # readings in a row, after which a stream's channels are taken to have new names


class Admission:
    def __init__(
        self, options: FormatOptions, channels: Channels, rules: GapRules, rate: float | None, admit: Admit
    ) -> None:
        self._options, self._channels, self._rules, self._rate, self._admit = options, channels, rules, rate, admit

    def open(self, source: Hashable, reading: Reading, batch: list[Reading] | None) -> InputStream:
        self._check_name(reading.stream, "stream")
        self._channels.arrange(reading)
        names, rate = self._channels.expected(reading, batch), reading.rate or self._rate
        width = len(names) if names else width_of(reading.samples)
        self._check_shape(source, reading, width, names, rate)
        return InputStream(
            source, Sequencer(Buffer(reading.stream, width, names, rate=rate), Rate(rate, rate), _new_phase(rate))
        )

    def adjust(self, stream: InputStream, reading: Reading) -> None:
        """Makes the stream fit the reading, if that is allowed."""
        sequencer = stream.sequencer
        buffer, rate, width = sequencer.buffer, sequencer.rate, width_of(reading.samples)
        stated = reading.rate or rate.stated
        if reading.channels != buffer.channels or width != buffer.width:
            self._check_shape(stream.source, reading, width, reading.channels, stated or rate.current)
            self._refuse_other_channels(stream, reading)
            self.retime(stream, stated)
            buffer.channels, buffer.width = reading.channels, width
        elif stated and stated != rate.stated:
            self._admit(buffer.stream, stream.source, width, buffer.channels, stated)
            if rate.current and abs(stated / rate.current - 1) > SAME_RATE:
                self.retime(stream, stated)
                return
            if not rate.current:
                sequencer.phase.adopt(1 / stated, sequencer.phase.jitter)
            if not rate.stated:
                rate.found = None
            rate.stated = rate.current = stated
            buffer.mark(buffer.next_time(), stated)
        if sequencer.rate.found:
            self._change_rate(stream, reading, sequencer.rate.found)

    def retime(self, stream: InputStream, stated: float | None) -> None:
        """Breaks the stream, and forgets what its timestamps have shown."""
        sequencer = stream.sequencer
        sequencer.interrupt(self._rules)
        sequencer.rate, sequencer.phase = Rate(stated, stated), _new_phase(stated)
        sequencer.buffer.mark(None, stated)

    def _change_rate(self, stream: InputStream, reading: Reading, found: float) -> None:
        sequencer = stream.sequencer
        buffer, rate = sequencer.buffer, sequencer.rate
        if reading.time is None and rate.stated:
            rate.found = None
            return
        try:
            if rate.stated:
                clash = f"{shown(buffer.stream)} should run at {rate.stated:g} Hz, but its timestamps give {found:g} Hz"
                source = "the rate that it states" if reading.rate else "--sample-rate"
                raise Rejected("rate", f"{clash}; check {source} and --time-unit, or set --time-field none")
            with _advising("rate", "that is by its timestamps, so see --time-unit, or set --time-field none"):
                self._admit(buffer.stream, stream.source, buffer.width, buffer.channels, found)
        except Rejected:
            sequencer.interrupt(self._rules)
            if reading.time is not None:  # still watched, so that the stream comes back when its rate does
                rate.measure_again()
                rate.observe(reading.time, count_of(reading.samples), sequencer.phase, self._rules.segment_length)
            raise
        if rate.current and abs(found / rate.current - 1) > SAME_RATE:
            sequencer.interrupt(self._rules)
        rate.current, rate.found, sequencer.fast_tolerance = found, None, 0.0

    def _refuse_other_channels(self, stream: InputStream, reading: Reading) -> None:
        """Channels that take turns would break the stream at every message, and it would never be labelled."""
        known, names = stream.sequencer.buffer.channels, reading.channels
        if not known or not names or not set(known).isdisjoint(names):
            return
        stream.mismatches += 1
        if stream.mismatches < MIN_RENAMED_READINGS:
            change = f"{shown(reading.stream)} has the channel {shown(known[0])}, and now {shown(names[0])}"
            way_out = "name them all with --columns" if reading.sparse else "add --missing previous to --columns"
            raise Rejected("channels", f"{change}; if they are parts of one sample, {way_out}")
        stream.mismatches = 0

    def _check_shape(
        self, source: Hashable, reading: Reading, width: int, names: Names | None, rate: float | None
    ) -> None:
        if width > (limit := self._options.max_channels):
            raise Rejected("channels", f"{shown(reading.stream)} has {width} channels, and --max-channels is {limit}")
        for name in names or ():
            self._check_name(name, "channels")
        self._channels.refuse_times(reading)
        with _advising("channels", "--columns chooses the channels, and --stream-filter the streams"):
            self._admit(reading.stream, source, width, names, rate)

    def _check_name(self, name: str, reason: Reason) -> None:
        if len(name) > (limit := self._options.max_name_length):
            raise Rejected(reason, f"the name {shown(name)} is {len(name)} long, and --max-name-length is {limit}")
        if not name or name.encode(errors="replace").decode() != name:
            raise Rejected(reason, f"{shown(name)} cannot be a name: it is empty, or not valid Unicode")


@contextmanager
def _advising(reason: Reason, advice: str) -> Iterator[None]:
    try:
        yield
    except Rejected as error:
        raise Rejected(reason, f"{error}; {advice}") if error.reason == reason else error from None


def _new_phase(rate: float | None) -> PhaseTracker:
    return PhaseTracker(1 / rate if rate else 0.0)
