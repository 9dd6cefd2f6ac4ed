"""Segmenting, labelling and learning, joined in one thread."""

import logging
import math
import numbers
import os
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stream_nnpc.arrays import Samples
from stream_nnpc.regimes.labeller import Labeller
from stream_nnpc.regimes.learner import Learner, RelabelFailed
from stream_nnpc.regimes.length import MAX_STREAMS, choose_length, is_enough
from stream_nnpc.regimes.model import Model, following
from stream_nnpc.regimes.records import Event, Label
from stream_nnpc.regimes.streams import BlockLike, Segments
from stream_nnpc.samples import as_samples
from stream_nnpc.settings import Settings

_log = logging.getLogger(__name__)

MAX_EVENTS = 100_000  # kept for `take_events`, which a caller may never call
MAX_HELD = 1 << 22  # samples of all streams, held while a segment length is chosen
MAX_THREADS = 4  # labelling and learning take one core, so more would gain little
MIN_SAMPLES_PER_THREAD = 1 << 15  # about a millisecond of work
_STEP = 1 << 16  # samples measured at a time, so that a long block needs no more memory than its labels


@dataclass(slots=True)
class _Block:
    stream: str
    samples: Samples
    channels: tuple[str, ...] | None
    time: float | None
    rate: float | None
    skipped: int | None = None


class Engine:
    """Tells which regime each stream is in, learning the regimes as it goes.

    Relabels are timed by counting segments, so the same samples in the same order give the same
    labels. An engine may start from a saved `model`, and keeps to it if `learn` is false. It is not
    thread-safe, and can be pickled. With a segment length of "auto", it holds the first samples until it has
    chosen one, and then labels them all.

    >>> noise = np.random.default_rng(0).standard_normal(20_000)
    >>> engine = Engine(Settings(segment_length=256))
    >>> engine.push("fan", noise)[-1].regime
    0
    >>> engine.push("fan", noise[1:] + noise[:-1])[-1].regime
    1
    """

    def __init__(self, settings: Settings | None = None, model: Model | None = None, *, learn: bool = True) -> None:
        if model is None and not learn:
            raise ValueError("an engine that does not learn needs a model")
        self.settings = settings or Settings(**(model.settings_in_force() if model else {}))
        self.settings = following(self.settings, model.shaping) if model else self.settings
        self.labeller = Labeller(self.settings.provisional(), model)
        self.learner = Learner(self.settings.provisional(), model) if learn else None
        self._held: list[_Block] = []  # until a segment length is chosen
        self._held_counts: Counter[str] = Counter()
        self._owed: list[Label] = []  # of held samples, for the next push to return
        self.failed_relabels = 0
        self._events: deque[Event] = deque(maxlen=MAX_EVENTS)

    @property
    def model(self) -> Model | None:
        """The model in use, or None while still learning the first."""
        return self.labeller.model

    def push(
        self,
        stream: str,
        samples: ArrayLike | Mapping[str, ArrayLike],
        *,
        time: float | None = None,
        rate: float | None = None,
    ) -> list[Label]:
        """Add samples to a stream, and get the labels of the segments they complete.

        `samples` is one number, (samples,), (samples, channels), a mapping from channel names to
        samples, or a data frame. NaN, inf and None are missing samples. `time` is the first sample's, in epoch
        seconds. A data frame's time column or index gives `time` and `rate`, unless they are given.
        Raises `Mismatch`, and takes nothing in, if the channels or rate differ from the other streams'.
        """
        if not isinstance(stream, str):
            raise TypeError(f"a stream's name must be a str, not {stream!r}")
        if rate is not None and not 0 < rate < math.inf:
            raise ValueError(f"rate must be a number above 0, not {rate!r}")
        if time is not None and not (isinstance(time, numbers.Real) and math.isfinite(time)):
            raise ValueError(f"time must be a number of epoch seconds, not {time!r}")
        table, names, own_time, own_rate = as_samples(samples)
        time = own_time if time is None else time
        rate = rate or (None if self.settings.sample_rate else own_rate)
        if self.settings.auto_length and len(table):
            return self._hold([_Block(stream, table, names, time, rate)])
        labels, self._owed = self._owed, []
        for first in range(0, len(table), _STEP):
            # With a rate, later samples are timed from the first. Without one, all have the time that was given.
            counted = first and self.labeller.streams[stream].rate
            block = _Block(stream, table[first : first + _STEP], names, None if counted else time, rate)
            labels += self._label(self.labeller.measure((block,)))
        return labels

    def push_blocks(self, blocks: Iterable[BlockLike]) -> list[Label]:
        """Add blocks that cover the same stretch of several streams, as if they had advanced sample by sample.

        Their spectra are computed on several cores, if there are enough samples to repay that.
        """
        if self.settings.auto_length:
            return self._hold(blocks)
        blocks = list(blocks)
        useful_threads = sum(block.samples.size for block in blocks) // MIN_SAMPLES_PER_THREAD
        segments = self.labeller.measure(blocks, min(useful_threads, len(blocks), _cores(), MAX_THREADS))
        owed, self._owed = self._owed, []
        if segments is None:
            return owed
        order = np.argsort(segments.starts, kind="stable")
        times = None if segments.times is None else segments.times[order]
        ordered = Segments(segments.spectra[order], segments.slots[order], segments.starts[order], times)
        return owed + self._label(ordered)

    def take_events(self) -> list[Event]:
        """The events since the last call, oldest first."""
        events = list(self._events)
        self._events.clear()
        return events

    def regime_of(self, stream: str) -> int | None:
        """The regime of the stream's latest segment, or None."""
        return self.labeller.regime_of(stream)

    def rebaseline(self, stream: str) -> None:
        """Learn a stream's baselines afresh, as after a repair."""
        if self._held and stream in self._held_counts:
            return  # it has no baseline yet
        if stream not in self.labeller.streams:
            raise ValueError(f"there is no stream named {stream!r}")
        self._events += self.labeller.rebaseline(stream)

    def forget(self, stream: str) -> None:
        """Free what is held for a stream that has ended, its baselines too. What was learned from it stays."""
        if stream in self._held_counts:
            self._choose_length(ended=False)
        self.labeller.drop(stream)

    def relabel(self, *, by_change_points: bool = False) -> Model | None:
        """Relabel now, without waiting for it to fall due. If that fails, the last model stays.

        `by_change_points` finds the regimes from where streams change, which suits short recordings that have ended.
        """
        self._choose_length(ended=True)
        if self.learner is None:
            return self.model
        try:
            relabelled = self.learner.relabel(by_change_points=by_change_points)
        except RelabelFailed as error:
            self.failed_relabels += 1
            _log.warning("a relabel failed, so the last model stays: %s", error)
            return self.model
        if relabelled is not None:
            self.learner.adopt(relabelled.model)
            self.labeller.use(relabelled.model)
            self._events += relabelled.events
        return self.model

    def _hold(self, blocks: Iterable[BlockLike]) -> list[Label]:
        counts, enough = self._held_counts, False
        for each in blocks:
            self.labeller.check(each.samples.shape[1], each.channels, each.rate)
            self._held.append(
                _Block(each.stream, each.samples.copy(), each.channels, each.time, each.rate, each.skipped)
            )
            counts[each.stream] += len(each.samples)
            enough = enough or is_enough(counts[each.stream], each.rate or self.settings.sample_rate)
            enough = enough or counts[each.stream] * len(counts) > MAX_HELD
        if enough:
            self._choose_length(ended=False)
        labels, self._owed = self._owed, []
        return labels

    def _choose_length(self, *, ended: bool) -> None:
        if not self._held:
            return
        held, self._held, layout = self._held, [], self.labeller.layout
        longest = [name for name, _ in self._held_counts.most_common(MAX_STREAMS)]
        streams = [np.concatenate([each.samples for each in held if each.stream == name]) for name in longest]
        total = self._held_counts.total() if ended else None
        choice = choose_length(self.settings, streams, layout.rate if layout else None, total)
        _log.info("%s", choice)
        self.settings = choice.settings
        self.labeller, self.learner = Labeller(self.settings), Learner(self.settings)
        self._owed = [label for block in held for label in self._label(self.labeller.measure((block,)))]

    def _label(self, segments: Segments | None) -> list[Label]:
        labels: list[Label] = []
        learner = self.learner
        while segments is not None and len(labels) < len(segments.starts):
            labelled = self.labeller.label(segments, len(labels), learner.segments_until_due if learner else None)
            labels += labelled.labels
            self._events += labelled.events
            if learner is not None and labelled.offers is not None:
                learner.offer(labelled.offers)
                if learner.due:
                    self.relabel()
        return labels


def _cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
