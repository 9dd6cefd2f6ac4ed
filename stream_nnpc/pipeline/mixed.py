"""The pipeline of `run --mixed`, which has a labeller for each kind of sensor."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import msgspec

from stream_nnpc.pipeline.kind import Kind
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.pipeline.stream_state import StreamState
from stream_nnpc.pipeline.waiting import Waiting, layout_of, may_be_of_kind
from stream_nnpc.regimes.kinds import is_of_kind, kind_name
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.records import Event, Label
from stream_nnpc.regimes.serialization import StoredDataError, pack, unpack
from stream_nnpc.settings import Settings
from stream_nnpc.spectra.length import Choice
from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.report import some

_log = logging.getLogger(__name__)


class _Stored(msgspec.Struct):
    """What a snapshot holds in place of a labeller's state: that and its kind, or else the blocks that wait."""

    kind: str | None = None
    state: bytes = b""
    held: list[Block] = []


class MixedPipeline(Pipeline):
    """A stream's samples wait, as part of its snapshot, until its kind is open.

    Replicas must agree on the kinds. So the driver takes `new_kinds`, settles them, and then calls `open`.
    """

    def __init__(self, settings: Settings, max_kinds: int, **options: Any) -> None:
        super().__init__(settings.provisional(), **options)
        self.max_kinds = max_kinds
        self._waiting = Waiting(settings, self._clock)
        self._unsorted = False  # whether the waiting streams must be looked at again

    def new_kinds(self, but: Collection[Layout]) -> Iterator[tuple[Layout, Choice]]:
        if len(self.kinds) < self.max_kinds:
            yield from ((layout, choice) for layout, choice in self._waiting.choices(but) if not self.find(layout))

    def open(self, name: str, layout: Layout, settings: Settings) -> Kind:
        self.kinds[name], self._unsorted = Kind(name, layout, settings), True
        return self.kinds[name]

    def find(self, layout: Layout) -> Kind | None:
        return next((kind for kind in self.kinds.values() if is_of_kind(layout, kind.definition)), None)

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
                    # Another replica has taken the last place since the stream was admitted.
                    _log.warning("%s; its first samples are dropped", self._too_many(name, layout))
                    self.output.removed.append(self.release(name))
        self._unsorted = False

    def _labelled(self, blocks: Sequence[Block]) -> tuple[list[Label], list[Event]]:
        labels: list[Label] = []
        events: list[Event] = []
        batches: dict[Kind, list[Block]] = defaultdict(list)

        def label_batch(kind: Kind) -> None:
            done = kind.push(batches.pop(kind, ()))
            labels.extend(done.labels)
            events.extend(done.events)

        for name in self._waiting.streams if self._unsorted else ():
            self._sort(name, batches)
        for block in blocks:
            if kind := self.kind_of.get(name := block.stream):
                if may_be_of_kind(layout_of(block), kind.definition):
                    self._waiting.unexpect(name)
                    batches[kind].append(block)
                    continue
                label_batch(kind)
                # In its new kind it goes on counting its samples, after a break.
                block.skipped = kind.streams[name].segmenter.position + (block.skipped or 0)
                self.kind_of.pop(name).drop(name)
                self.output.changed.add(name)
            self._waiting.hold(block)
            self._sort(name, batches)
        for kind in list(batches):
            label_batch(kind)
        return labels, events

    def _sort(self, name: str, batches: dict[Kind, list[Block]]) -> None:
        """Pass a waiting stream on to its kind, if that is known and open."""
        if (layout := self._waiting.layout(name)) is None:
            return
        if kind := self.find(layout):
            self.kind_of[name] = kind
            batches[kind] += self._waiting.take(name)
        else:
            self._waiting.sample(name, layout)

    def _check(self, name: str, channels: int, names: tuple[str, ...] | None, rate: float | None) -> None:
        layout, known = Layout(channels, names, rate), [kind.definition for kind in self.kinds.values()]
        if any(may_be_of_kind(layout, kind) for kind in known):
            return
        others = known if len(known) >= self.max_kinds else self._waiting.other_kinds(name, layout, known)
        if len(others) >= self.max_kinds and not any(may_be_of_kind(layout, kind) for kind in others):
            raise self._too_many(name, layout)
        self._waiting.expect(name, layout)

    def _too_many(self, name: str, layout: Layout) -> Rejected:
        detail = f"{shown(name)} is of a new kind, {kind_name(layout)}, and --max-kinds is {self.max_kinds}"
        return Rejected("too_many_kinds", detail + f"; the app has {some(self.kinds)}" * bool(self.kinds))

    def _wrapped(self, name: str, state: bytes | None) -> bytes:
        kind = self.kind_of.get(name)
        return pack(_Stored(kind.name if kind else None, state or b"", self._waiting.blocks_of(name)))

    def _unwrapped(self, name: str, data: bytes) -> bytes:
        stored = unpack(data, _Stored)
        if stored.kind is not None:
            if stored.kind not in self.kinds:
                raise StoredDataError(f"of a kind, {stored.kind}, that the app does not have")
            self.kind_of[name] = self.kinds[stored.kind]
        for block in stored.held:
            self._waiting.hold(block)
        return stored.state
