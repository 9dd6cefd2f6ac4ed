"""Warns of channels in live streams that a file's reader would have left out, and of bursts too short to label.

A live stream cannot be looked at ahead, so its channels are chosen by name. This checks the choice afterwards.
"""

import numpy as np

from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import shown
from stream_nnpc_connectors.interpret import names
from stream_nnpc_connectors.interpret.fill_values import MIN_PRESENT, OFTEN_MISSING
from stream_nnpc_connectors.interpret.tables.counters import counts_up
from stream_nnpc_connectors.interpret.tables.table import is_whole
from stream_nnpc_connectors.report import InputReport

MIN_SAMPLES = 128  # of a stream, before its channels are checked
MAX_STREAMS = 8  # that are checked
MAX_SHORT_BURSTS = 8  # in a row


class ChannelMonitor:
    def __init__(self, report: InputReport, chosen: bool) -> None:
        """`chosen`: the user named the channels, so only an empty one is worth a warning."""
        self._report, self._chosen = report, chosen
        self._blocks: dict[str, list[np.ndarray] | None] = {}

    def watch(self, block: Block) -> bool:
        """Returns whether it wants more of this stream."""
        if len(self._blocks) < MAX_STREAMS:
            self._blocks.setdefault(block.stream, [])
        if (seen := self._blocks.get(block.stream)) is None:
            return False
        seen[:] = [each for each in seen if each.shape[1] == block.samples.shape[1]] + [block.samples[:1024]]
        if sum(map(len, seen)) < MIN_SAMPLES:
            return True
        self._blocks[block.stream] = None
        for at, column in enumerate(np.concatenate(seen).T.astype(np.float64)):
            name = block.channels[at] if block.channels else ""
            with np.errstate(all="ignore"):
                doubt = self._doubt(name, column, block.samples.shape[1])
            if doubt:
                self._report.warn(f"channel {shown(name or at + 1)} {doubt}")
        return False

    def _doubt(self, name: str, column: np.ndarray, width: int) -> str | None:
        values = column[np.isfinite(column)]
        if len(values) < MIN_PRESENT * len(column):
            return OFTEN_MISSING
        if self._chosen or width == 1:
            return None
        if counts_up(values):
            return "rises like a clock or a counter; name it with --time-field, or leave it out with --columns"
        if names.is_label(name) and is_whole(values):
            return "seems to be a label; leave it out with --columns"
        return None


class BurstMonitor:
    """A stream that always breaks off before a segment is full would never be labelled."""

    def __init__(self, report: InputReport, segment_length: int) -> None:
        self._report, self._length = report, segment_length
        self.streams: dict[str, tuple[int, int]] = {}  # the samples since its last break, and the short bursts before

    def watch(self, block: Block) -> None:
        """Takes the blocks that follow a break, and all of the `streams` that it is watching."""
        if block.stream not in self.streams and len(self.streams) >= MAX_STREAMS:
            return
        samples, short = self.streams.pop(block.stream, (0, 0))
        if block.skipped:
            samples, short = 0, short + 1
            if short == MAX_SHORT_BURSTS and block.rate:
                self._report.warn(
                    f"stream {shown(block.stream)} comes in bursts at {block.rate:g} Hz that are shorter than a "
                    "segment; lower --segment-length under a new --app-id, or if it runs without pause, give "
                    "--sample-rate and --time-field none"
                )
        if (samples := samples + len(block.samples)) < self._length:
            self.streams[block.stream] = samples, short
