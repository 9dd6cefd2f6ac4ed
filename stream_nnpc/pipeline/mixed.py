"""The pipeline of `run --mixed`, which has a labeller for each kind of sensor."""

import logging
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import msgspec

from stream_nnpc.pipeline.kind import KindLabeller
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.pipeline.stream_state import StreamState
from stream_nnpc.pipeline.waiting import Waiting, layout_of, may_be_of_kind
from stream_nnpc.regimes.kinds import is_of_kind, kind_name
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.length import Choice
from stream_nnpc.regimes.records import Event, Label
from stream_nnpc.regimes.serialization import StoredDataError, pack, unpack
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.report import some

_log = logging.getLogger(__name__)

MAX_REFUSED = 1024


class _StoredMixedStream(msgspec.Struct):
    """What a snapshot holds in place of a labeller's state: that, its kind if known, and the blocks that wait."""

    kind: str | None = None
    state: bytes = b""
    held: list[Block] = []


class MixedPipeline(Pipeline):
    """A stream's samples wait, as part of its snapshot, until its kind is open.

    Replicas must agree on the kinds. So the driver takes `new_kinds`, settles them, and then calls `open`.
    """

    def __init__(self, settings: Settings, max_kinds: int, **options: Any) -> None:
        super().__init__(settings.provisional(), **options)
        self.max_kinds = max_kinds  # 0 for an app that keeps to the kinds that it has
        # Streams that waited for a kind in vain. Their next messages are rejected at once.
        self._refused: deque[str] = deque(maxlen=MAX_REFUSED)
        self._waiting = Waiting(settings, self._clock)
        self._unsorted = False  # whether the waiting streams must be looked at again

    def new_kinds(self, but: Collection[Layout]) -> Iterator[tuple[Layout, Choice]]:
        if len(self.kinds) < self.max_kinds:
            yield from ((layout, choice) for layout, choice in self._waiting.choices(but) if not self.find(layout))

    def open(self, name: str, layout: Layout, settings: Settings, *, from_model: bool = False) -> KindLabeller:
        self.kinds[name], self._unsorted = KindLabeller(name, layout, settings, from_model=from_model), True
        return self.kinds[name]

    def find(self, layout: Layout) -> KindLabeller | None:
        """The kind of such a stream, or else the only one that may adopt it."""
        found = [kind for kind in self.kinds.values() if is_of_kind(layout, kind.definition)][:1]
        found = found or [kind for kind in self.kinds.values() if kind.may_adopt(layout)]
        return found[0] if len(found) == 1 else None

    def label(self, *, everything: bool) -> None:
        self._unsorted = self._unsorted or everything  # time alone can end the wait for a rate
        self.push(self.intake.drain(everything=everything))

    def release(self, name: str) -> StreamState:
        self._waiting.take(name)
        return super().release(name)

    def push(self, blocks: Sequence[Block]) -> None:
        super().push(blocks)
        if self._unsorted and len(self.kinds) >= self.max_kinds:
            for name in self._waiting.streams:
                if (layout := self._waiting.layout(name)) and not self.find(layout):
                    # Another replica has taken the last place, or the stream was admitted for a rate that never came.
                    self._refused.append(name)
                    _log.warning("%s; its first samples are dropped", self._too_many(name, layout))
                    self.output.removed.append(self.release(name))
        self._unsorted = False

    def _label_blocks(self, blocks: Sequence[Block]) -> tuple[list[Label], list[Event]]:
        done = []
        for name in self._waiting.streams if self._unsorted else ():
            self._sort(name)
        for block in blocks:
            if kind := self.kind_of(name := block.stream):
                if may_be_of_kind(layout := layout_of(block), kind.definition) or kind.may_adopt(layout):
                    self._waiting.unexpect(name)
                    kind.queue([block])
                    continue
                done.append((kind, kind.push(kind.queued.pop(name, ()))))
                # In its new kind it goes on counting its samples, after a break.
                block.skipped = kind.streams[name].position + (block.skipped or 0)
                kind.drop(name)
                self.streams[name].kind = ""
                self.output.must_snapshot.add(name)
            self._waiting.hold(block)
            self._sort(name)
        done += [(kind, kind.label_round()) for kind in self.kinds.values()]
        labels, events = [], []
        for kind, labelled in done:
            labels += labelled.labels
            events += labelled.events
            if labelled.offers:
                self._offers[kind.name].append(labelled.offers)
        return labels, events

    def _sort(self, name: str) -> None:
        """Pass a waiting stream on to its kind, if that is known and open."""
        if (layout := self._waiting.layout(name)) is None:
            return
        if kind := self.find(layout):
            self.streams[name].kind = kind.name
            kind.queue(self._waiting.take(name))
        else:
            self._waiting.sample(name, layout)

    def _check(self, name: str, channels: int, names: tuple[str, ...] | None, rate: float | None) -> None:
        layout, kinds = Layout(channels, names, rate), self.kinds.values()
        may_show_rate = not rate and name not in self._refused
        if self.find(layout) or (
            may_show_rate and any(may_be_of_kind(layout, e.definition) or e.may_adopt(layout) for e in kinds)
        ):
            return
        known = [kind.definition for kind in kinds]
        new = [] if len(known) >= self.max_kinds else self._waiting.other_kinds(name, layout, known)
        if len(known) + len(new) >= self.max_kinds and not any(may_be_of_kind(layout, kind) for kind in new):
            raise self._too_many(name, layout)
        self._waiting.expect(name, layout)

    def _too_many(self, name: str, layout: Layout) -> Rejected:
        limit = f"--max-kinds is {self.max_kinds}" if self.max_kinds else "--frozen learns no model for it"
        detail = f"{shown(name)} is of a new kind, {kind_name(layout)}, and {limit}"
        return Rejected("too_many_kinds", detail + f"; the app has {some(self.kinds)}" * bool(self.kinds))

    def _pack_state(self, name: str, state: bytes | None) -> bytes:
        kind = self.kind_of(name)
        held = kind.queued.get(name, ()) if kind else self._waiting.blocks_of(name)
        return pack(_StoredMixedStream(kind.name if kind else None, state or b"", list(held)))

    def _unpack_state(self, name: str, data: bytes) -> bytes:
        stored = unpack(data, _StoredMixedStream)
        if stored.kind is None:
            for block in stored.held:
                self._waiting.hold(block)
        elif kind := self.kinds.get(stored.kind):
            self.streams[name].kind = kind.name
            kind.queue(stored.held)
        else:
            raise StoredDataError(f"of a kind, {stored.kind}, that the app does not have")
        return stored.state
