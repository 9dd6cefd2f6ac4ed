"""Counts which streams each regime was seen in."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from stream_nnpc.arrays import Ints
from stream_nnpc.regimes.offers import Examples, Offers
from stream_nnpc.regimes.records import Regime

MAX_STREAMS = 8  # of each regime, in a model

Shares = dict[str, float]  # of a regime's segments, by stream, largest first


def stream_key(name: str) -> int:
    """The hash that stands for a stream in examples."""
    digest = hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def largest_shares(segments: Mapping[str, float], total: float) -> Shares:
    largest = sorted(segments.items(), key=lambda each: (-each[1], each[0]))[:MAX_STREAMS]
    return {name.encode(errors="replace").decode(): round(count / (total or 1), 4) for name, count in largest}


class Sightings:
    """Segments by regime and stream. The reservoir cannot say, as it gives a brief visitor as much room as any."""

    def __init__(self) -> None:
        self._counts: dict[tuple[int, int], float] = {}
        self._names: dict[int, str] = {}

    def restore(self, regimes: Iterable[Regime], seen_in: Mapping[int, Shares], examples: Examples) -> None:
        """From a model. The streams that it does not list share the rest of each regime equally."""
        for regime in regimes:
            listed = seen_in.get(regime.id, {})
            self._names |= {stream_key(name): name for name in listed}
            shares = {stream_key(name): share for name, share in listed.items()}
            others = set(examples.streams[examples.regimes == regime.id].tolist()) - shares.keys()
            shares |= dict.fromkeys(others, (1 - sum(listed.values())) / max(1, len(others)))
            self._counts |= {(regime.id, stream): share * regime.segments for stream, share in shares.items()}

    def add(self, offers: Offers) -> None:
        self._names |= offers.names
        pairs = zip(offers.examples.regimes.tolist(), offers.examples.streams.tolist(), strict=True)
        for pair, weight in zip(pairs, offers.weights.tolist(), strict=True):
            self._counts[pair] = self._counts.get(pair, 0) + weight

    def relabel(self, examples: Examples, regimes: Ints, current: Callable[[int], int]) -> None:
        """The examples now have these `regimes`. Each count goes where its examples went, or is dropped if it has none.

        `current` gives the id that the examples bear for one that may have been merged since it was counted.
        """
        counts: Counter[tuple[int, int]] = Counter()
        for (regime, stream), count in self._counts.items():
            counts.update({(current(regime), stream): count})
        pairs = list(zip(examples.regimes.tolist(), examples.streams.tolist(), strict=True))
        sizes, self._counts = Counter(pairs), {}
        for pair, regime in zip(pairs, regimes.tolist(), strict=True):
            moved = regime, pair[1]
            self._counts[moved] = self._counts.get(moved, 0) + max(1, counts[pair] / sizes[pair])
        self._names = {stream: self._names[stream] for _, stream in self._counts if stream in self._names}

    def shares(self) -> dict[int, Shares]:
        named: dict[int, dict[str, float]] = {}
        totals: dict[int, float] = {}
        for (regime, stream), count in self._counts.items():
            totals[regime] = totals.get(regime, 0) + count
            if regime >= 0 and stream in self._names:
                named.setdefault(regime, {})[self._names[stream]] = count
        return {regime: largest_shares(segments, totals[regime]) for regime, segments in named.items()}
