"""Streams whose kind of sensor is not settled: their rate is still being measured, or the kind is a new one."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace

import msgspec

from stream_nnpc.pipeline.first_samples import FirstSamples
from stream_nnpc.regimes.kinds import is_of_kind
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.length import SHORT_LENGTH, Choice
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.blocks import Block

# Timestamps that have given no rate after any of these (timestamps, samples, seconds) are taken to give none.
RATE_WAITS = ((64, 2048, 0.0), (8, SHORT_LENGTH, 30.0), (1, 1 << 20, 0.0))


@dataclass(slots=True)
class _Held:
    since: float
    blocks: list[Block] = field(default_factory=list)
    samples: int = 0
    sampled: int = 0  # blocks that its kind's `FirstSamples` has been given


@dataclass(slots=True)
class _NewKind:
    settings: Settings
    first: FirstSamples
    streams: set[str] = field(default_factory=set)
    longest: int = 0  # samples


def layout_of(block: Block) -> Layout:
    return Layout(block.samples.shape[1], block.channels, block.rate)


def may_be_of_kind(stream: Layout, kind: Layout) -> bool:
    """For a stream whose rate may be unknown only for now."""
    return is_of_kind(msgspec.structs.replace(stream, rate=stream.rate or kind.rate), kind)


class Waiting:
    """Holds such streams' blocks, and chooses the segment length of each new kind."""

    def __init__(self, settings: Settings, clock: Callable[[], float]) -> None:
        self._settings, self._clock = settings, clock
        self._held: dict[str, _Held] = {}
        self._new: dict[Layout, _NewKind] = {}
        self._expected: dict[str, Layout] = {}  # each stream's key in `_new`

    @property
    def streams(self) -> list[str]:
        return list(self._held)

    def blocks_of(self, stream: str) -> list[Block]:
        return held.blocks if (held := self._held.get(stream)) else []

    def other_kinds(self, stream: str, layout: Layout, known: Collection[Layout]) -> list[Layout]:
        """The kinds that other streams are expected to add to the `known` ones."""
        new = [kind for kind, each in self._new.items() if each.streams != {stream}]
        rated = [kind for kind in (*known, *new, layout) if kind.rate]
        return [kind for kind in new if kind.rate or not any(may_be_of_kind(kind, each) for each in rated)]

    def expect(self, stream: str, layout: Layout) -> _NewKind:
        """Keep a place for the stream's kind."""
        kind = next((each for each in self._new if is_of_kind(layout, each)), layout)
        if self._expected.get(stream) != kind:
            self.unexpect(stream)
        if kind not in self._new:
            settings = replace(self._settings, sample_rate=kind.rate)
            self._new[kind] = _NewKind(settings, FirstSamples(settings, self._clock))
        self._expected[stream] = kind
        self._new[kind].streams.add(stream)
        return self._new[kind]

    def unexpect(self, stream: str) -> None:
        if (kind := self._expected.pop(stream, None)) is not None:
            self._new[kind].streams.discard(stream)
            if not self._new[kind].streams:
                del self._new[kind]

    def hold(self, block: Block) -> None:
        """Held samples of other channels, or of another rate, are dropped as a break drops a partial segment."""
        held = self._held.setdefault(block.stream, _Held(self._clock()))
        if held.blocks and (before := layout_of(held.blocks[-1])) != layout_of(block):
            if may_be_of_kind(before, layout_of(block)) or may_be_of_kind(layout_of(block), before):
                for each in (*held.blocks, block):
                    each.rate = each.rate or block.rate or before.rate
                if not before.rate:  # its samples now count toward the kind that has this rate
                    held.sampled = 0
            else:
                lost = held.samples + sum(each.skipped or 0 for each in (*held.blocks, block))
                block.skipped, held = lost, _Held(self._clock())
        self._held[block.stream] = held
        held.blocks.append(block)
        held.samples += len(block.samples)

    def layout(self, stream: str) -> Layout | None:
        """None while the stream's timestamps may yet give a rate."""
        held, now = self._held[stream], self._clock()
        last = held.blocks[-1]
        given_up = any(
            len(held.blocks) >= blocks and held.samples >= samples and now >= held.since + seconds
            for blocks, samples, seconds in RATE_WAITS
        )
        return layout_of(last) if last.rate or last.time is None or given_up else None

    def sample(self, stream: str, layout: Layout) -> None:
        """The stream is of a new kind, so its samples count toward that kind's segment length."""
        held, kind = self._held[stream], self.expect(stream, layout)
        for block in held.blocks[held.sampled :]:
            kind.first.add(block)
        held.sampled, kind.longest = len(held.blocks), max(kind.longest, held.samples)

    def choices(self, but: Collection[Layout]) -> Iterator[tuple[Layout, Choice]]:
        """The new kinds that have shown enough samples."""
        for layout, kind in self._new.items():
            if layout in but:
                continue
            if not kind.settings.auto_length:
                if kind.longest >= kind.settings.segment_length:
                    yield layout, Choice(kind.settings, "as the settings say")
            elif choice := kind.first.choice():
                yield layout, choice

    def take(self, stream: str) -> list[Block]:
        self.unexpect(stream)
        return held.blocks if (held := self._held.pop(stream, None)) else []
