"""Decodes each message and routes its readings to their streams."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.formats.decoders import SPARSE, decoder
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.formats.reading import Part, Reading
from stream_nnpc_connectors.intake.counts import Counts
from stream_nnpc_connectors.intake.history import batch_fingerprint
from stream_nnpc_connectors.intake.stream import Admission, Check, Stream
from stream_nnpc_connectors.intake.timeline import Rules


class Intake:
    """The whole path from message bytes to clean, ordered samples.

    What comes out depends only on the messages and their order: not on the wall clock, nor on when
    samples are drained or streams exported and imported. A `source` is any hashable that stands for
    a topic's partition. `check` is called before anything is buffered from a stream that is new or
    has changed its channels or rate. `may_move(stream, old, new)` is asked when a stream arrives from
    another source than before: it then carries on there, or the reading is rejected.
    """

    def __init__(
        self,
        options: FormatOptions,
        *,
        segment_length: int,
        hop: int,
        sample_rate: float | None,
        check: Check,
        may_move: Callable[[str, Any, Any], bool] = lambda stream, old, new: False,
    ) -> None:
        self._may_move = may_move
        self.counts = Counts()
        self._decode = decoder(options)
        self._rules = Rules(segment_length, options.gap_limit(segment_length), self.counts)
        self._admission = Admission(options, self._rules, sample_rate, check, options.format in SPARSE)
        self._is_wanted, self._chooses = options.stream_test(), options.columns is not None
        self._leaves_out = bool(options.columns or options.value_field or options.stream_filter)
        self._hop, self._largest = hop, options.max_message_bytes
        self._streams: dict[str, Stream] = {}
        self._changed: dict[str, Stream] = {}
        self._waiting: dict[str, Stream] = {}
        self._due: dict[str, Stream] = {}

    def add(self, source: Hashable, key: bytes | None, value: bytes | None) -> None:
        """Takes in one message. If parts of it are unusable, the rest is kept and one Rejected says so."""
        if not value:
            raise Rejected("empty", "the message is a tombstone" if value is None else "the message is empty")
        if len(value) > self._largest:
            raise Rejected(
                "too_large", f"the message has {len(value)} bytes, and --max-message-bytes is {self._largest}"
            )
        decoded = self._decode(key, value)
        if isinstance(decoded, Reading):
            self._take(source, decoded)
        else:
            self._take_parts(source, decoded)

    def drain(self, source: Hashable = None, *, everything: bool) -> list[Block]:
        """The samples buffered for one source or all: `everything`, or only of streams that hold a hop's worth."""
        blocks = []
        for name in _names(self._waiting if everything else self._due, source):
            buffer = self._waiting.pop(name).line.buffer
            self._due.pop(name, None)
            self.counts.samples += buffer.total - buffer.taken
            blocks += buffer.take()
        return blocks

    def pop_changed(self, source: Hashable = None) -> list[str]:
        """The streams whose state has changed since they were last named here. Not all of them gave a block."""
        names = _names(self._changed, source)
        for name in names:
            del self._changed[name]
        return names

    def source_of(self, stream: str) -> Hashable:
        return self._streams[stream].source if stream in self._streams else None

    def export_stream(self, stream: str) -> bytes:
        """The state of a stream that has been drained."""
        return self._streams[stream].export()

    def import_stream(self, source: Hashable, stream: str, data: bytes) -> None:
        """Raises ValueError if `data` is not from `export_stream`."""
        restored = Stream.restore(source, data)
        self.drop(stream)
        self._streams[stream] = restored

    def drop(self, stream: str) -> None:
        for table in (self._streams, self._changed, self._waiting, self._due):
            table.pop(stream, None)

    def interrupt(self, source: Hashable) -> None:
        """Messages of this source were lost, so no segment may span what came before and what comes next."""
        for name in _names(self._streams, source):
            stream = self._changed[name] = self._waiting[name] = self._streams[name]
            stream.line.interrupt(self._rules)

    def _take(self, source: Hashable, reading: Reading) -> None:
        name = reading.stream
        stream = self._streams.get(name)
        if stream is None:
            if not self._is_wanted(name):
                self.counts.filtered += 1
                return
            self._admission.arrange(reading, None)
            stream = self._streams[name] = self._admission.open(source, reading)
        elif stream.source is not source and stream.source != source:
            if not self._may_move(name, stream.source, source):
                where = f"{shown(name)} arrives on {stream.source} and on {source}"
                raise Rejected("partition", f"{where}, so its order is lost; give all its messages one key")
            stream.source, self._changed[name] = source, stream
            self._admission.arrange(reading, stream)
        elif self._chooses or reading.channels != stream.line.buffer.channels:
            self._admission.arrange(reading, stream)
        line, samples = stream.line, reading.samples
        buffer, pace = line.buffer, line.pace
        self._changed[name] = self._waiting[name] = stream
        if (
            pace.found
            or (reading.rate and reading.rate != pace.stated)
            or reading.channels != buffer.channels
            or (len(samples) if isinstance(samples, list) else samples.shape[1]) != buffer.width
        ):
            self._admission.adjust(stream, reading)
        line.place(reading.time, samples, self._rules)
        if buffer.total - buffer.taken >= self._hop:
            self._due[name] = stream

    def _take_parts(self, source: Hashable, decoded: Iterable[Part]) -> None:
        parts = list(decoded)  # first, so that a message rejected as a whole leaves nothing behind
        errors = [each for each in parts if isinstance(each, Rejected)]
        batches: dict[str, list[Reading]] = {}
        for each in parts:
            if isinstance(each, Reading):
                batches.setdefault(each.stream, []).append(each)
        if not parts:
            raise Rejected("empty", "the message holds no samples")
        if not batches and not errors and not self._leaves_out:
            raise Rejected("values", "the message has no numeric field; --columns also takes numbers sent as strings")
        self.counts.filtered += parts.count(None)
        for name, batch in batches.items():
            mark = batch_fingerprint(batch)
            if mark and (stream := self._streams.get(name)) and stream.line.history.knows(mark):
                self.counts.duplicates += len(batch)
                continue
            before = len(errors)
            for reading in batch:
                try:
                    self._take(source, reading)
                except Rejected as error:
                    errors.append(error)
            if mark and len(errors) == before and (stream := self._streams.get(name)):
                stream.line.history.remember(mark)
        if len(errors) == len(parts):
            raise errors[0]
        if errors:
            share = f"{len(errors)} of {len(parts)} readings were unusable and the rest were kept"
            raise Rejected(errors[0].reason, f"{share}; the first: {errors[0].detail}")


def _names(streams: dict[str, Stream], source: Hashable) -> list[str]:
    return list(streams) if source is None else [name for name, each in streams.items() if each.source == source]
