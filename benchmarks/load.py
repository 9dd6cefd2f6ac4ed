"""The standard load, and the peer that every speed is set against."""

import json
import sys
from collections.abc import Iterator

import numpy as np
from river.cluster import DBSTREAM
from scipy.signal import lfilter, welch

from stream_nnpc.arrays import Samples

STREAMS, SEGMENT_LENGTH, HOP, BLOCK = 100, 1024, 256, 4096
REGIMES = 4
_POOL = 256  # blocks made for each regime; the sum of two random stretches of them is a new block, at no cost
_DWELL = 16  # blocks that a stream stays in one regime
_PEER_RADIUS = 0.75  # finds the four regimes, which speed.py checks


class Load:
    """Streams that move between resonances, a block at a time."""

    def __init__(self, streams: int = STREAMS, seed: int = 0) -> None:
        self.names = [f"sensor-{index}" for index in range(streams)]
        self._rng = np.random.default_rng(seed)
        self._signals = [self._resonance(angle) for angle in np.linspace(0.2, 0.8, REGIMES)]
        self._phases = self._rng.integers(_DWELL, size=streams)
        self._rounds = 0
        self.regimes = self._rng.integers(REGIMES, size=streams)

    def round(self) -> list[tuple[str, Samples]]:
        """The next block of every stream. `regimes` then holds the truth about them."""
        return list(self.arriving())

    def arriving(self) -> Iterator[tuple[str, Samples]]:
        """A round, with each block made only when it is asked for."""
        self._rounds += 1
        moving = np.flatnonzero((self._phases + self._rounds) % _DWELL == 0)
        self.regimes[moving] = self._rng.integers(REGIMES, size=len(moving))
        starts = self._rng.integers((_POOL - 1) * BLOCK, size=(len(self.names), 2)).tolist()
        chosen = zip(self.names, (self._signals[regime] for regime in self.regimes), starts, strict=True)
        return ((name, signal[a : a + BLOCK] + signal[b : b + BLOCK]) for name, signal, (a, b) in chosen)

    def _resonance(self, angle: float) -> Samples:
        signal = lfilter([1.0], [1.0, -1.6 * np.cos(angle * np.pi), 0.64], self._rng.standard_normal(_POOL * BLOCK))
        noisy: Samples = (signal / signal.std() + 0.5 * self._rng.standard_normal(len(signal))).astype(np.float32)
        return noisy


class Peer:
    """What a capable user would write: Welch spectra batched per block, then river's DBSTREAM."""

    def __init__(self) -> None:
        self._model = DBSTREAM(_PEER_RADIUS, fading_factor=1e-4)
        self._tails: dict[str, Samples] = {}

    def push(self, stream: str, block: Samples) -> list[int]:
        """The cluster of each segment that the block completes."""
        samples = np.concatenate([self._tails.get(stream, block[:0]), block])
        segments = np.lib.stride_tricks.sliding_window_view(samples, SEGMENT_LENGTH)[::HOP]
        self._tails[stream] = samples[len(segments) * HOP :]
        power = welch(segments, nperseg=128)[1]
        clusters = []
        for row in (np.log(power + 1e-30) / np.sqrt(power.shape[1])).tolist():
            features = dict(enumerate(row))
            self._model.learn_one(features)
            clusters.append(self._model.predict_one(features))
        return clusters


def replay_with_peer(files: list[str]) -> None:
    """The peer's counterpart of `stream-nnpc replay`."""
    peer, recordings = Peer(), {file: np.load(file, mmap_mode="r") for file in files}
    for start in range(0, max(map(len, recordings.values())), BLOCK):
        for stream, samples in recordings.items():
            for cluster in peer.push(stream, samples[start : start + BLOCK]):
                print(json.dumps({"stream": stream, "regime": cluster}))


if __name__ == "__main__":
    replay_with_peer(sys.argv[1:])
