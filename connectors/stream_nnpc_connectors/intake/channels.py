"""Chooses a reading's channels and puts them in order."""

import functools
import math
from collections import Counter

import numpy as np

from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.input_options import listed
from stream_nnpc_connectors.intake.sequencer_state import width_of
from stream_nnpc_connectors.intake.stream import InputStream, Partial
from stream_nnpc_connectors.interpret.names import find_column, is_counter
from stream_nnpc_connectors.interpret.reading import Reading
from stream_nnpc_connectors.interpret.values import PER_SECOND

Names = tuple[str, ...]

MAX_CACHED = 64  # channels


class Channels:
    def __init__(self, options: FormatOptions) -> None:
        self._max_channels = options.max_channels
        chosen = options.sparse_channels if options.is_sparse else listed(options.columns)
        self._chosen = tuple(dict.fromkeys(chosen))
        self.stored = options.stored_channels
        self.picks = bool(self._chosen) and not options.is_sparse  # Their decoders have already picked.

    def arrange(self, reading: Reading) -> None:
        """Leaves only the chosen channels in a reading, sorted by name."""
        names, samples = reading.channels, reading.samples
        width = width_of(samples)
        picks = self.picks and not reading.sparse
        if not picks and (not names or width > self._max_channels):
            return
        try:
            find_order = _cached_order if width <= MAX_CACHED else _order
            kept = self._chosen + self.stored
            order, reading.channels = find_order(names, width, self._chosen if picks else (), kept)
        except KeyError as error:
            has = ", ".join(map(shown, names[:12])) if names else f"{width} without names"
            raise Rejected("channels", f"--columns asks for {error}, but the channels are {has}") from None
        reading.samples = [samples[at] for at in order] if isinstance(samples, list) else samples[:, order]

    def expected(self, reading: Reading, batch: list[Reading] | None) -> Names | None:
        """The channels of a new stream. In a sparse format, its first reading may lack some."""
        if not reading.sparse or not reading.channels:
            return reading.channels
        if self._chosen:
            return tuple(sorted(self._chosen))
        seen = Counter(name for each in batch or () for name in each.channels or ())
        usual = {name for name, times in seen.items() if 2 * times > len(batch or ()) and _is_signal(name, self.stored)}
        return tuple(sorted(usual)) if usual.issuperset(reading.channels) else reading.channels

    def completed(self, stream: InputStream, reading: Reading) -> list[Reading]:
        """Whole samples. A reading that lacks channels waits for the next, which may have them."""
        known, partial, names = stream.sequencer.buffer.channels, stream.partial, reading.channels
        if not (reading.sparse or partial) or not known:
            return [reading]
        stream.partial = None
        if not reading.sparse or not names or not set(names) < set(known):
            return [_whole(reading.stream, partial, known), reading] if partial else [reading]
        values = dict(zip(names, reading.samples, strict=True))
        if partial and partial.time == reading.time and values.keys().isdisjoint(partial.values):
            partial.values |= values
            if len(partial.values) == len(known):
                return [_whole(reading.stream, partial, known)]
            stream.partial = partial
            return []
        stream.partial = Partial(reading.time, reading.rate, values)
        return [_whole(reading.stream, partial, known)] if partial else []

    def refuse_times(self, reading: Reading) -> None:
        """Rejects a reading with a channel of timestamps, which would otherwise distort every label."""
        if self._chosen or (width := width_of(reading.samples)) == 1:
            return
        table = np.reshape(reading.samples, (-1, width))
        for at, name in enumerate(reading.channels or [""] * width):
            if _holds_times(name.lower(), table[:, at].tolist()[:16]):
                which = f"channel {shown(name) if name else at + 1} of {shown(reading.stream)} seems to hold times"
                raise Rejected("channels", f"{which}; name it with --time-field, or choose the channels with --columns")


def _holds_times(name: str, values: list[float]) -> bool:
    if name in ("time", "timestamp", "ts", "datetime", "epoch"):
        return True
    rising = values == sorted(set(values))
    epoch = any(1e9 < values[0] / unit < 4e9 for unit in PER_SECOND.values())
    timely = name in ("", "t") or "time" in name or name.startswith("ts_") or name.endswith("_ts")
    return timely and rising and (epoch or (bool(name) and len(values) >= 8))


def _is_signal(name: str, kept: Names) -> bool:
    return name in kept or not is_counter(name)


def _whole(stream: str, partial: Partial, channels: Names) -> Reading:
    samples = [partial.values.get(name, math.nan) for name in channels]
    return Reading(stream, samples, channels, partial.time, partial.rate)


def _order(names: Names | None, width: int, chosen: Names, kept: Names) -> tuple[list[int], Names | None]:
    order = [] if chosen else list(range(width))
    for each in chosen:
        if (at := find_column(names or [""] * width, each)) is None:
            raise KeyError(each)
        order.append(at)
    if not names:
        return order, None
    if not chosen:
        order = [at for at in order if _is_signal(names[at], kept)] or order
    order.sort(key=names.__getitem__)
    return order, tuple(names[at] for at in order)


_cached_order = functools.lru_cache(16)(_order)
