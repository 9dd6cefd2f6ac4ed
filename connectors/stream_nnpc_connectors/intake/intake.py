"""Decodes each message and routes its readings to their streams."""

import logging
import zlib
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

import msgspec

from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.formats.decoders import decoder
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.intake.admission import Admission, Admit
from stream_nnpc_connectors.intake.batches import Batches, as_block_if_early
from stream_nnpc_connectors.intake.channels import Channels
from stream_nnpc_connectors.intake.monitor import BurstMonitor, ChannelMonitor
from stream_nnpc_connectors.intake.sequencer import GapRules, IntakeCounts, Sequencer
from stream_nnpc_connectors.intake.sequencer_state import batch_fingerprint
from stream_nnpc_connectors.intake.stream import InputStream, Partial
from stream_nnpc_connectors.interpret.fill_values import forward_filled, without_fill_values
from stream_nnpc_connectors.interpret.reading import Part, Reading
from stream_nnpc_connectors.report import InputReport

_log = logging.getLogger(__name__)
MAX_UNUSED_MESSAGES = 100  # messages left out before any is used
_VERSION = b"\1"  # of a stream's stored state
_decode_state = msgspec.msgpack.Decoder(tuple[int, Sequencer, Partial | None, int]).decode


class Intake:
    """The whole path from message bytes to clean, ordered samples.

    What comes out depends only on the messages and their order: not on the wall clock, nor on when
    samples are drained or streams exported and imported. A `source` is any hashable that stands for
    a topic's partition. `admit` is called before anything is buffered from a stream that is new or
    has changed its channels or rate. `try_move(stream, old, new)` is asked when a stream arrives from
    another source than before: it then carries on there, or the reading is rejected.
    """

    def __init__(
        self,
        options: FormatOptions,
        *,
        segment_length: int,
        hop: int,
        sample_rate: float | None,
        admit: Admit,
        try_move: Callable[[str, Any, Any], bool] = lambda stream, old, new: False,
    ) -> None:
        self.counts = IntakeCounts()
        self.report = InputReport(log=_log)
        self._options, self._decode, self._channels = options, decoder(options, self.report), Channels(options)
        self._has_fill_values = not options.is_raw
        self._fills_forward = options.missing == "previous"
        self._monitor = ChannelMonitor(self.report, bool(options.columns))
        self._bursts = BurstMonitor(self.report, segment_length)
        self._rules = GapRules(segment_length, options.gap_limit(segment_length), self.counts)
        self._admission = Admission(options, self._channels, self._rules, sample_rate, admit)
        self._try_move, self._is_wanted = try_move, options.stream_test()
        self._needs_numbers = options.is_sparse and not (options.sparse_channels or options.stream_filter)
        self._hop, self._largest, self._rate = hop, options.max_message_bytes, sample_rate
        timing = sample_rate and float(sample_rate), options.time_field, options.time_unit, options.rate_field
        self._timing = zlib.crc32(repr(timing).encode())
        self._unused = 0
        self._streams: dict[str, InputStream] = {}
        self._touched: dict[str, InputStream] = {}
        self._undrained: dict[str, InputStream] = {}
        self._has_full_hop: dict[str, InputStream] = {}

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
            self._take(source, decoded, None)
        else:
            self._take_parts(source, decoded)
        if not self._streams:
            self._note_unused(key, value)

    def keep_channels(self, names: tuple[str, ...]) -> None:
        """From now on, read these channels by these names wherever a message has them."""
        if len(names) > 1 and sorted(names) != sorted(self._options.stored_channels):
            self._options = replace(self._options, stored_channels=names)
            self._decode, self._channels.stored = decoder(self._options, self.report), names

    def drain(self, *, everything: bool) -> list[Block]:
        """The buffered samples: `everything`, or only those of streams that hold a hop's worth."""
        blocks = []
        for name in list(self._undrained if everything else self._has_full_hop):
            buffer = (stream := self._undrained.pop(name)).sequencer.buffer
            self._has_full_hop.pop(name, None)
            self.counts.samples += buffer.total - buffer.taken
            for block in buffer.take():
                if self._has_fill_values:
                    block.samples, buffer.peaks = without_fill_values(block.samples, buffer.peaks)
                if self._fills_forward:
                    block.samples, buffer.previous = forward_filled(block.samples, buffer.previous)
                stream.watched = stream.watched and self._monitor.watch(block)
                if block.skipped or name in self._bursts.streams:
                    self._bursts.watch(block)
                blocks.append(block)
        return blocks

    def take_touched(self) -> list[str]:
        """The streams whose state has changed since they were last named here. Not all of them gave a block."""
        names, self._touched = list(self._touched), {}
        return names

    def take_counts(self) -> dict[str, int]:
        """The counts, which then start again from 0."""
        taken = msgspec.structs.asdict(self.counts)
        for name in taken:
            setattr(self.counts, name, 0)
        return taken

    def export_stream(self, stream: str) -> bytes:
        """The state of a stream that has been drained."""
        held = self._streams[stream]
        if held.sequencer.buffer.total != held.sequencer.buffer.taken:
            raise ValueError(f"stream {stream!r} has samples that were not drained")
        return _VERSION + msgspec.msgpack.encode((self._timing, held.sequencer, held.partial, held.mismatches))

    def import_stream(self, source: Hashable, stream: str, data: bytes) -> None:
        """Raises ValueError if `data` is not from `export_stream`."""
        if data[:1] != _VERSION:
            raise ValueError(f"the stream's input state is not of version {_VERSION[0]}")
        try:
            timing, sequencer, partial, mismatches = _decode_state(data[1:])
        except msgspec.DecodeError as error:
            raise ValueError(f"the stream's input state is damaged: {error}") from None
        self.drop(stream)
        restored = self._streams[stream] = InputStream(source, sequencer, partial, mismatches)
        if timing != self._timing:  # its timestamps were read under other settings
            self._admission.retime(restored, self._rate)
            self._touched[stream] = self._undrained[stream] = restored

    def drop(self, stream: str) -> None:
        for table in (self._streams, self._touched, self._undrained, self._has_full_hop):
            table.pop(stream, None)

    def interrupt(self, source: Hashable) -> None:
        """No segment may span what came before and what comes next, as when messages were lost. None is all sources."""
        for name, stream in self._streams.items():
            if source in (None, stream.source):
                self._touched[name] = self._undrained[name] = stream
                stream.sequencer.interrupt(self._rules)

    def _take(self, source: Hashable, reading: Reading, batch: list[Reading] | None) -> None:
        name = reading.stream
        stream = self._streams.get(name)
        if stream is None:
            if not self._is_wanted(name):
                self.counts.filtered += 1
                return
            stream = self._streams[name] = self._admission.open(source, reading, batch)
        else:
            if stream.source is not source and stream.source != source:
                self._move(name, stream, source)
            if self._channels.picks or reading.channels != stream.sequencer.buffer.channels:
                self._channels.arrange(reading)
        self._touched[name] = self._undrained[name] = stream
        if reading.channels and (stream.partial or reading.channels != stream.sequencer.buffer.channels):
            for each in self._channels.completed(stream, reading):
                self._place(stream, each)
        else:
            self._place(stream, reading)

    def _place(self, stream: InputStream, reading: Reading) -> None:
        sequencer, samples = stream.sequencer, reading.samples
        buffer = sequencer.buffer
        if (
            sequencer.rate.found
            or (reading.rate and reading.rate != sequencer.rate.stated)
            or reading.channels != buffer.channels
            or (len(samples) if isinstance(samples, list) else samples.shape[1]) != buffer.width
        ):
            self._admission.adjust(stream, reading)
        stream.mismatches = 0
        sequencer.place(reading.time, samples, self._rules)
        if buffer.total - buffer.taken >= self._hop:
            self._has_full_hop[reading.stream] = stream

    def _move(self, name: str, stream: InputStream, source: Hashable) -> None:
        if not self._try_move(name, stream.source, source):
            where = f"{shown(name)} arrives on {stream.source} and on {source}, so its order is lost"
            raise Rejected("partition", f"{where}; give all its messages one key (in Telegraf, routing_tag)")
        stream.source, self._touched[name] = source, stream

    def _take_parts(self, source: Hashable, decoded: Iterable[Part]) -> None:
        batches = Batches(decoded)  # first, so that a message rejected as a whole leaves nothing behind
        if not batches.by_stream and not batches.errors and self._needs_numbers:
            raise Rejected("values", "the message has no numeric field; --columns also takes numbers sent as strings")
        self.counts.filtered += batches.left_out
        for name, batch in batches.by_stream.items():
            checksum = batch_fingerprint(batch)
            if checksum and (stream := self._streams.get(name)) and stream.sequencer.history.knows(checksum):
                self.counts.duplicates += len(batch)
                continue
            before = batches.errors
            if len(batch) > 1 and (stream := self._streams.get(name)) and not stream.partial:
                batch = as_block_if_early(batch, stream.sequencer) or batch
            for reading in batch:
                try:
                    self._take(source, reading, batch if reading is batch[0] else None)
                except Rejected as error:
                    batches.note(error)
            if checksum and batches.errors == before and (stream := self._streams.get(name)):
                stream.sequencer.history.remember(checksum)
        batches.raise_first()

    def _note_unused(self, key: bytes | None, value: bytes) -> None:
        """A misspelt filter or field would otherwise look like a quiet topic."""
        self._unused += 1
        if self._unused == MAX_UNUSED_MESSAGES:
            _log.warning(
                "all %d messages so far were left out, such as %s (key %s); see --stream-filter and --columns",
                self._unused, repr(value[:200]), shown(key),
            )  # fmt: skip
