"""Cuts each stream into overlapping segments, and holds all that labelling keeps for it."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol

import msgspec
import numpy as np

from stream_nnpc.arrays import Floats, Ints, Samples, Spectra
from stream_nnpc.regimes.classifier import FRESH_TRACKER, HISTORY, KEY, SINCE_RESTORE, STORED_FIELDS
from stream_nnpc.regimes.layout import Layout, Mismatch
from stream_nnpc.regimes.serialization import pack, unpack
from stream_nnpc.regimes.sightings import stream_key
from stream_nnpc.settings import Settings
from stream_nnpc.spectra.estimator import SpectralEstimator
from stream_nnpc.spectra.factory import estimator_for
from stream_nnpc.wear.detector import StoredWear, WearDetector


class BlockLike(Protocol):
    stream: str
    samples: Samples
    channels: tuple[str, ...] | None
    time: float | None  # of the first sample
    rate: float | None
    skipped: int | None  # set after a break: the samples it lost


class Segments(NamedTuple):
    """Segments of any streams, one a row."""

    spectra: Spectra
    slots: Ints
    starts: Ints
    times: Floats | None  # when each ends; NaN if unknown


class Stream:
    """Keeps a stream's last segment and its running ACFs, and gives a spectrum every hop."""

    def __init__(self, estimator: SpectralEstimator, channels: int, slot: int = 0) -> None:
        self._estimator, self.channels, self.slot = estimator, channels, slot
        length = estimator.segment_length
        # With room to spare, the samples are copied back to the start at most four times a segment, whatever the hop.
        self._buffer = np.empty((channels, length + max(estimator.hop, length // 4)))
        self._begin = self._filled = 0  # the part of the buffer that is in use
        self._sums = estimator.new_state(channels)
        self.position = 0  # the index of the next sample
        self.next_start = 0  # the index of the next segment's first sample
        self.names: tuple[str, ...] | None = None  # of the channels, as its blocks have them
        self.order: list[int] | None = None  # of those channels in the layout, if it differs
        self.rate: float | None = None
        self.clock: tuple[int, float] | None = None  # a sample's index and its time

    @property
    def in_hand(self) -> Floats:
        """The samples that later segments will need, shaped (samples, channels)."""
        return self._buffer[:, self._filled - (self.position - self.next_start) : self._filled].T

    def restart(self, skipped: int) -> None:
        """Forget the samples in hand, so that no segment spans the `skipped` samples that were lost."""
        self.position += skipped
        self.next_start, self.clock = self.position, None
        self._begin = self._filled = 0

    def push(self, samples: Samples) -> tuple[int, Spectra]:
        """Returns the start of the first segment that the samples complete, and the spectra of all that they do."""
        start, estimator = self.next_start, self._estimator
        self.position += len(samples)
        count = max(0, (self.position - start - estimator.segment_length) // estimator.hop + 1)
        spectra = np.empty((count, self.channels * estimator.bins), dtype=np.float32)
        held = self._buffer, self._begin, self._filled, self._sums
        self._begin, self._filled = estimator.slide(*held, np.array(samples, np.float64, order="C"), start, spectra)
        self.next_start += count * estimator.hop
        return start, spectra

    def measure(self, block: BlockLike, rate: float | None, order: list[int] | None) -> Segments | None:
        """Push a block, and time the segments that it completes."""
        if block.skipped is not None:
            self.restart(block.skipped)
        if block.time is not None:
            self.clock = self.position, block.time
        start, spectra = self.push(block.samples[:, order] if order else block.samples)
        if not len(spectra):
            return None
        starts, times = np.arange(start, self.next_start, self._estimator.hop), None
        if self.clock and rate:
            times = self.clock[1] + (starts + (self._estimator.segment_length - self.clock[0])) / rate
        elif block.time is not None:
            times = np.full(len(starts), block.time)  # the best that is known without a rate
        slots = np.empty_like(starts)
        slots.fill(self.slot)  # np.full takes several times as long
        return Segments(spectra, slots, starts, times)


# The arguments of `Stream.measure`. A later block of the same batch may change the stream's rate and order.
_Job = tuple[Stream, BlockLike, float | None, list[int] | None]


class _StoredStream(msgspec.Struct, array_like=True):
    next_start: int
    in_hand: Samples
    names: tuple[str, ...] | None
    rate: float | None
    clock: tuple[int, float] | None
    tracker: list[int]
    wear: StoredWear | None = None  # a release that knows no wear skips it


class Streams:
    """Each stream has a slot: its row in the tables that the compiled classifier and wear tracking work on."""

    trackers: Ints
    history: Spectra
    wear: WearDetector

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.estimator = estimator_for(settings)
        self.layout: Layout | None = None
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
        if self.layout and self.layout == Layout(layout.channels, layout.names, layout.rate or self.layout.rate):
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
        """Take in the blocks. Returns the segments they complete, in the blocks' order, however many `threads` work.

        Raises Mismatch before any samples are taken.
        """
        jobs = [self._job_for(block) for block in blocks]
        results = _measure_in_threads(jobs, threads) if threads > 1 else [Stream.measure(*job) for job in jobs]
        parts = [part for part in results if part]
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
        samples = stream.in_hand
        with np.errstate(over="ignore"):
            narrow = samples.astype(np.float32)
        in_hand = narrow if np.array_equal(narrow, samples, equal_nan=True) else samples
        names = (self.layout and self.layout.names) or stream.names
        tracker = self.trackers[stream.slot, :STORED_FIELDS].tolist()
        wear = self.wear.export(stream.slot)
        return pack(_StoredStream(stream.next_start, in_hand, names, stream.rate, stream.clock, tracker, wear))

    def export_baselines(self, name: str) -> bytes | None:
        """For `restore`: a stream that starts afresh, but for its baselines. None if it has none."""
        if (stream := self.by_name.get(name)) is None or not self.wear.tables.has_baseline(stream.slot):
            return None
        names, no_samples = (self.layout and self.layout.names) or stream.names, np.empty((0, stream.channels))
        tracker, wear = list(FRESH_TRACKER[:STORED_FIELDS]), self.wear.export(stream.slot)
        return pack(_StoredStream(0, no_samples, names, None, None, tracker, wear))

    def restore(self, name: str, data: bytes) -> None:
        stored = unpack(data, _StoredStream)
        self.drop(name)
        layout = self.check(stored.in_hand.shape[1], stored.names, stored.rate)
        stream = self._open(name, layout.channels)
        stream.restart(stored.next_start)
        stream.names, stream.order = stored.names, layout.order_of(stored.names)
        stream.rate, stream.clock = stored.rate, stored.clock
        stream.push(stored.in_hand[:, stream.order or slice(None)])
        self.trackers[stream.slot, :STORED_FIELDS] = stored.tracker
        self.trackers[stream.slot, SINCE_RESTORE] = 1
        if stored.wear:
            self.wear.restore(stream.slot, stored.wear, stream.order)

    def _job_for(self, block: BlockLike) -> _Job:
        """Opens the stream if it is new. Raises Mismatch."""
        stream, channels, rate = self.by_name.get(block.stream), block.samples.shape[1], block.rate
        same_channels = stream and (channels, block.channels) == (stream.channels, stream.names)
        if not stream or not same_channels or (rate and rate != stream.rate):
            layout = self.check(channels, block.channels, rate)
            stream = stream or self._open(block.stream, channels)
            stream.names, stream.order = block.channels, layout.order_of(block.channels)
            stream.rate = rate or stream.rate or self._settings.sample_rate
        return stream, block, stream.rate, stream.order

    def _open(self, name: str, channels: int) -> Stream:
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
        stream = self.by_name[name] = Stream(self.estimator, channels, slot)
        return stream

    def _clear_tables(self) -> None:
        width = self.layout.channels * self.estimator.bins if self.layout else 0
        self.trackers = np.empty((0, len(FRESH_TRACKER)), dtype=np.int64)
        self.history = np.empty((0, HISTORY, width), dtype=np.float32)
        self.wear = WearDetector(self._settings, self.estimator, self.layout.channels if self.layout else 0)


def _measure_in_threads(jobs: list[_Job], threads: int) -> list[Segments | None]:
    """Each stream's blocks go to one thread, in order. The kernels let go of the interpreter's lock."""
    results: list[Segments | None] = [None] * len(jobs)

    def work(share: int) -> None:
        for index, job in enumerate(jobs):
            if job[0].slot % threads == share:
                results[index] = Stream.measure(*job)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, range(threads)))
    return results
