"""What Telegraf's two outputs and SenML share: named numbers at a time, where a missing one is left out."""

from collections.abc import Iterable, Iterator

from stream_nnpc_connectors.interpret.reading import Part, Reading

MAX_JOINED = 1024  # channels; joining takes time that grows with their square


def joined(parts: Iterable[Part]) -> Iterator[Part]:
    """Makes one sample of a stream's readings that share a time and have different channels.

    Under a coarse clock, many samples share a time: a channel's n-th value then belongs to the n-th of them.
    """
    kept = []
    moments: dict[tuple[str, float | None], tuple[list[Reading], dict[str, int]]] = {}
    for part in parts:
        if not isinstance(part, Reading):
            yield part
            continue
        if part.channels and part.sparse:
            samples, filled = moments.setdefault((part.stream, part.time), ([], {}))
            at = max(filled.get(name, 0) for name in part.channels)
            filled |= dict.fromkeys(part.channels, at + 1)
            if at < len(samples) and len(filled) <= MAX_JOINED:
                into = samples[at]
                into.samples, into.channels = [*into.samples, *part.samples], (*(into.channels or ()), *part.channels)
                continue
            samples.append(part)
        kept.append(part)
    yield from kept
