"""The labeller of one kind of sensor, in `run --mixed`."""

from collections import deque
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from stream_nnpc.regimes.kinds import events_of_kind, labels_of_kind, may_use_model
from stream_nnpc.regimes.labeller import Labelled, Labeller
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.records import Event
from stream_nnpc.regimes.streams import BlockLike
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.blocks import Block, later

MAX_SEGMENTS = 1024  # in a round


class KindLabeller(Labeller):
    """Its records say which kind they are of.

    It labels in rounds of its own, as far as its own learner allows, and queues the rest. So neither the length of its
    rounds nor the points at which it waits for a relabel depend on the other kinds in the input.
    """

    def __init__(self, name: str, layout: Layout, settings: Settings, *, from_model: bool = False) -> None:
        super().__init__(settings)
        self.name, self.definition, self.settings, self._from_model = name, layout, settings, from_model
        self.allowance: Callable[[], int] = lambda: MAX_SEGMENTS  # segments that the next round may label
        self.queued: dict[str, deque[Block]] = {}  # by stream, the one that has waited longest first
        self.behind = False  # set by the driver in a backlog, and cleared when the queue has run dry
        self.check(layout.channels, layout.names, layout.rate)

    def may_adopt(self, stream: Layout) -> bool:
        """Whether it began as a saved model that such a stream can use. One kind cannot have several rates."""
        return (
            self._from_model
            and may_use_model(stream, self.definition)
            and bool(self.definition.rate or not stream.rate)
        )

    def queue(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            self.queued.setdefault(block.stream, deque()).append(block)

    def label_round(self) -> Labelled:
        """The queued streams share the allowance evenly."""
        left, hop = min(self.allowance(), MAX_SEGMENTS) if self.queued else 0, self.settings.step
        blocks: list[Block] = []
        for place, name in enumerate(names := list(self.queued)):
            if left <= 0:
                break
            share, wanted = max(1, left // (len(names) - place)), self.wanted(name)
            blocks += (taken := self._take(name, wanted + share * hop - 1))
            left -= max(0, (sum(len(block.samples) for block in taken) - wanted) // hop + 1)
        self.behind &= bool(self.queued)
        return self.push(blocks)

    def push(self, blocks: Iterable[BlockLike]) -> Labelled:
        labels, events, offers = super().push(blocks)
        return Labelled(labels_of_kind(labels, self.name), events_of_kind(events, self.name), offers)

    def rebaseline(self, stream: str) -> list[Event]:
        return events_of_kind(super().rebaseline(stream), self.name)

    def drop(self, stream: str) -> None:
        self.queued.pop(stream, None)
        super().drop(stream)

    def _take(self, stream: str, count: int) -> list[Block]:
        """Up to `count` samples. If more are left, the stream goes to the back of the queue."""
        blocks, taken = self.queued.pop(stream), []
        while blocks and count > 0:
            if len((block := blocks.popleft()).samples) > count:
                rate = block.rate or self.definition.rate
                time = later(block.time, count, rate) if rate else block.time
                blocks.appendleft(replace(block, samples=block.samples[count:], time=time, skipped=None))
            taken.append(replace(block, samples=block.samples[:count]))
            count -= len(block.samples)
        self.queue(blocks)
        return taken
