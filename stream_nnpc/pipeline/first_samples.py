"""Gathers the first samples of live streams, until a segment length can be chosen from them."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np

from stream_nnpc.arrays import Samples
from stream_nnpc.engine import MAX_HELD
from stream_nnpc.regimes.length import MAX_STREAMS, SHORT_LENGTH, WAIT_SECONDS, Choice, choose_length, is_enough
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.blocks import Block

IDLE_SECONDS = 3.0


class FirstSamples:
    """The blocks must all have the same number of channels."""

    def __init__(self, settings: Settings, clock: Callable[[], float] = time.monotonic) -> None:
        self._settings, self._clock = settings, clock
        self._samples: dict[str, list[Samples]] = defaultdict(list)
        self._counts: Counter[str] = Counter()
        self._rate, self._values, self._enough = settings.sample_rate, 0, False
        self._heard_at = clock()
        self._usable_at: float | None = None  # when a stream first had the least that will do

    def add(self, block: Block) -> None:
        self._samples[block.stream].append(block.samples)
        self._counts[block.stream] += len(block.samples)
        self._rate, self._heard_at = block.rate or self._rate, self._clock()
        self._values += block.samples.size
        count = self._counts[block.stream]
        if self._usable_at is None and count >= SHORT_LENGTH:
            self._usable_at = self._heard_at
        self._enough = self._enough or is_enough(count, self._rate) or self._values > MAX_HELD

    def choice(self) -> Choice | None:
        """None while more samples are worth waiting for. Input that has paused, or only trickles, is not."""
        now, since = self._clock(), self._usable_at
        waited = since is not None and (now > self._heard_at + IDLE_SECONDS or now > since + WAIT_SECONDS)
        if not (self._enough or waited):
            return None
        streams = [np.concatenate(self._samples[name]) for name, _ in self._counts.most_common(MAX_STREAMS)]
        return choose_length(self._settings, streams, self._rate, None)
