"""What is held for each stream, and the segments that its blocks complete."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_nnpc.index.l1 import Spectra
from stream_nnpc.regimes.classifier import FRESH_TRACKER, HISTORY, KEY, MOVED, TRACKED
from stream_nnpc.regimes.layout import Layout, Mismatch
from stream_nnpc.regimes.serialization import pack, unpack
from stream_nnpc.regimes.sightings import stream_key
from stream_nnpc.settings import Settings
from stream_nnpc.spectra.segmenter import Segmenter, estimator_for
from stream_nnpc.wear.detector import WearDetector
from stream_nnpc.wear.tables import StoredWear


class BlockLike(Protocol):
    stream: str
    samples: NDArray[np.floating[Any]]  # (samples, channels)
    channels: tuple[str, ...] | None
    time: float | None  # of the first sample
    rate: float | None
    skipped: int | None  # set after a break: the samples it lost


class Segments(NamedTuple):
    """Segments of any streams, one a row."""

    spectra: Spectra
    slots: NDArray[np.int64]
    starts: NDArray[np.int64]
    times: NDArray[np.float64] | None  # when each ends; NaN if unknown


class Stream:
    __slots__ = ("channels", "clock", "names", "rate", "segmenter", "slot")

    def __init__(self, slot: int, segmenter: Segmenter, channels: int, names: tuple[str, ...] | None) -> None:
        self.slot, self.segmenter, self.channels, self.names = slot, segmenter, channels, names
        self.rate: float | None = None
        self.clock: tuple[int, float] | None = None  # a sample's index and its time


class _Stored(msgspec.Struct, array_like=True):
    next_start: int
    in_hand: NDArray[np.floating[Any]]
    names: tuple[str, ...] | None
    rate: float | None
    clock: tuple[int, float] | None
    tracker: list[int]
    wear: StoredWear | None = None  # a release that knows no wear skips it


class Streams:
    """Each stream's segmenter, and a slot in the tables that the compiled labelling works on."""

    trackers: NDArray[np.int64]
    history: Spectra
    wear: WearDetector

    def __init__(self, settings: Settings, layout: Layout | None) -> None:
        self._settings = settings
        self.estimator = estimator_for(settings)
        self.layout = layout
        self.by_name: dict[str, Stream] = {}
        self.names: list[str] = []  # by slot
        self._free: list[int] = []
        self._clear_tables()

    def check(self, channels: int, names: tuple[str, ...] | None, rate: float | None) -> Layout:
        """Raises Mismatch for a stream that does not fit. The first stream sets what must be fitted."""
        rate = rate or self._settings.sample_rate
        if self.layout is None:
            self.layout = Layout(channels, names, rate)
            self._clear_tables()
        self.layout.require(channels, names, rate)
        if rate and not self.layout.rate:
            self.layout = msgspec.structs.replace(self.layout, rate=rate)
        return self.layout

    def conform(self, layout: Layout) -> list[str]:
        """Take on a model's layout. Returns the streams dropped because they do not fit it."""
        before = self.layout
        if before is not None and (before.channels, before.names, layout.rate or before.rate) == (
            layout.channels,
            layout.names,
            before.rate,
        ):
            return []
        states = {name: self.export(name) for name in self.by_name}
        self.layout, self.by_name, self.names, self._free = layout, {}, [], []
        self._clear_tables()
        misfits = []
        for name, state in states.items():
            try:
                self.restore(name, state)
            except Mismatch:
                misfits.append(name)
        return misfits

    def measure(self, blocks: Iterable[BlockLike], threads: int = 1) -> Segments | None:
        """Take in the blocks. Returns the segments they complete, in the blocks' order, however many `threads` work."""
        if threads > 1:
            parts = [part for part in self._measure_in_threads(list(blocks), threads) if part]
        else:
            parts = [part for block in blocks if (part := self._measure(block, *self._stream_for(block)))]
        if len(parts) <= 1:
            return parts[0] if parts else None
        times = None
        if any(part.times is not None for part in parts):
            times = np.concatenate([np.full(len(p.starts), np.nan) if p.times is None else p.times for p in parts])
        spectra, slots, starts = (np.concatenate([part[column] for part in parts]) for column in range(3))
        return Segments(spectra, slots, starts, times)

    def drop(self, name: str) -> None:
        if (stream := self.by_name.pop(name, None)) is not None:
            self.names[stream.slot] = ""
            self._free.append(stream.slot)
            self.wear.tables.close(stream.slot)

    def export(self, name: str) -> bytes:
        stream = self.by_name[name]
        samples = stream.segmenter.in_hand
        with np.errstate(over="ignore"):
            narrow = samples.astype(np.float32)
        in_hand = narrow if np.array_equal(narrow, samples, equal_nan=True) else samples
        names = (self.layout and self.layout.names) or stream.names
        tracker = self.trackers[stream.slot, :TRACKED].tolist()
        wear = self.wear.tables.export(stream.slot)
        return pack(_Stored(stream.segmenter.next_start, in_hand, names, stream.rate, stream.clock, tracker, wear))

    def export_baselines(self, name: str) -> bytes:
        """For `restore`: a stream that starts afresh, but for its baselines."""
        stream, tables = self.by_name[name], self.wear.tables
        names, no_samples = (self.layout and self.layout.names) or stream.names, np.empty((0, stream.channels))
        return pack(
            _Stored(0, no_samples, names, None, None, list(FRESH_TRACKER[:TRACKED]), tables.export(stream.slot))
        )

    def restore(self, name: str, data: bytes) -> None:
        stored = unpack(data, _Stored)
        self.drop(name)
        layout = self.check(stored.in_hand.shape[1], stored.names, stored.rate)
        stream = self._open(name, layout.channels, stored.names)
        stream.rate, stream.clock = stored.rate, stored.clock
        stream.segmenter.restart(stored.next_start)
        order = layout.order_of(stored.names) or slice(None)
        stream.segmenter.push(np.array(stored.in_hand[:, order], dtype=np.float64, order="C"))
        self.trackers[stream.slot, :TRACKED] = stored.tracker
        self.trackers[stream.slot, MOVED] = 1
        if stored.wear:
            self.wear.tables.restore(stream.slot, stored.wear, layout.channels, layout.order_of(stored.names))

    def _stream_for(self, block: BlockLike) -> tuple[Stream, float | None]:
        """The stream, opened if it is new, and its rate at this block. Raises Mismatch."""
        stream, channels, rate = self.by_name.get(block.stream), block.samples.shape[1], block.rate
        same_channels = stream and (channels, block.channels) == (stream.channels, stream.names)
        if not stream or not same_channels or (rate and rate != stream.rate):
            self.check(channels, block.channels, rate)
            stream = stream or self._open(block.stream, channels, block.channels)
            stream.names, stream.rate = block.channels, rate or stream.rate or self._settings.sample_rate
        return stream, stream.rate

    def _measure_in_threads(self, blocks: list[BlockLike], threads: int) -> list[Segments | None]:
        """Each stream's blocks go to one thread, in order. The kernels let go of the interpreter's lock."""
        streams = [self._stream_for(block) for block in blocks]
        parts: list[Segments | None] = [None] * len(blocks)

        def work(share: int) -> None:
            for index, (stream, rate) in enumerate(streams):
                if stream.slot % threads == share:
                    parts[index] = self._measure(blocks[index], stream, rate)

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, range(threads)))
        return parts

    def _measure(self, block: BlockLike, stream: Stream, rate: float | None) -> Segments | None:
        samples = block.samples
        if self.layout and (order := self.layout.order_of(block.channels)):
            samples = samples[:, order]
        segmenter, hop = stream.segmenter, self.estimator.hop
        if block.skipped is not None:
            segmenter.restart(block.skipped)
            stream.clock = None
        if block.time is not None:
            stream.clock = segmenter.position, block.time
        start, spectra = segmenter.push(np.array(samples, dtype=np.float64, order="C"))
        if not len(spectra):
            return None
        starts = np.arange(start, start + len(spectra) * hop, hop)
        times = None
        if stream.clock and rate:
            times = stream.clock[1] + (starts + (self._settings.segment_length - stream.clock[0])) / rate
        elif block.time is not None:
            times = np.full(len(starts), block.time)  # the best that is known without a rate
        slots = np.empty_like(starts)
        slots.fill(stream.slot)  # np.full takes several times as long
        return Segments(spectra, slots, starts, times)

    def _open(self, name: str, channels: int, names: tuple[str, ...] | None) -> Stream:
        if not self._free:
            self._free.append(len(self.names))
            self.names.append("")
        slot = self._free.pop()
        if slot == len(self.trackers):
            more = max(8, slot // 4)
            self.trackers = np.pad(self.trackers, ((0, more), (0, 0)))
            self.history = np.pad(self.history, ((0, more), (0, 0), (0, 0)))
        self.names[slot], self.trackers[slot], self.history[slot] = name, FRESH_TRACKER, np.nan
        self.trackers[slot, KEY] = stream_key(name)
        self.wear.tables.open(slot)
        stream = self.by_name[name] = Stream(slot, Segmenter(self.estimator, channels), channels, names)
        return stream

    def _clear_tables(self) -> None:
        width = self.layout.channels * self.estimator.bins if self.layout else 0
        self.trackers = np.empty((0, len(FRESH_TRACKER)), dtype=np.int64)
        self.history = np.empty((0, HISTORY, width), dtype=np.float32)
        self.wear = WearDetector(self._settings, self.estimator, self.layout.channels if self.layout else 0)
