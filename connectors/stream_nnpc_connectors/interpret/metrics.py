"""Joins readings into samples for Telegraf and SenML, which may send each channel of a sample separately."""

from collections.abc import Iterable, Iterator

from stream_nnpc_connectors.interpret.reading import Part, Reading

MAX_JOINED_CHANNELS = 1024  # Joining takes time that is quadratic in the number of channels.


def joined(parts: Iterable[Part]) -> Iterator[Part]:
    """Makes one sample of a stream's readings that share a time and have different channels.

    Under a coarse clock, many samples share a time: a channel's n-th value then belongs to the n-th of them.
    """
    kept = []
    by_time: dict[tuple[str, float | None], tuple[list[Reading], dict[str, int]]] = {}
    for part in parts:
        if not isinstance(part, Reading):
            yield part
            continue
        if part.channels and part.sparse:
            samples, counts = by_time.setdefault((part.stream, part.time), ([], {}))
            at = max(counts.get(name, 0) for name in part.channels)
            counts |= dict.fromkeys(part.channels, at + 1)
            if at < len(samples) and len(counts) <= MAX_JOINED_CHANNELS:
                into = samples[at]
                into.samples, into.channels = [*into.samples, *part.samples], (*(into.channels or ()), *part.channels)
                continue
            samples.append(part)
        kept.append(part)
    yield from kept
