"""The labeller of one kind of sensor, in `run --mixed`."""

from collections.abc import Iterable

from stream_nnpc.regimes.kinds import events_of_kind, labels_of_kind
from stream_nnpc.regimes.labeller import Labelled, Labeller
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.offers import Offers
from stream_nnpc.regimes.records import Event
from stream_nnpc.regimes.streams import BlockLike
from stream_nnpc.settings import Settings


class Kind(Labeller):
    """The labeller of one kind. Its records say which."""

    def __init__(self, name: str, layout: Layout, settings: Settings) -> None:
        super().__init__(settings)
        self.name, self.definition, self.settings = name, layout, settings
        self.offers: list[Offers] = []  # for the driver to take
        self.check(layout.channels, layout.names, layout.rate)

    def push(self, blocks: Iterable[BlockLike]) -> Labelled:
        labels, events, offers = super().push(blocks)
        self.offers += [offers] if offers else []
        return Labelled(labels_of_kind(labels, self.name), events_of_kind(events, self.name), None)

    def rebaseline(self, stream: str) -> list[Event]:
        return events_of_kind(super().rebaseline(stream), self.name)
