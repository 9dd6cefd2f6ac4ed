"""The listener that keeps the metrics, the status page and the log up to date."""

import logging
from collections.abc import Iterable
from typing import Any

from msgspec.structs import replace

from stream_nnpc.monitoring.metrics import KindCounts, Metrics
from stream_nnpc.monitoring.status.board import Board
from stream_nnpc.monitoring.status.timeline import state_of
from stream_nnpc.pipeline.output import ModelUpdate, Output
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.pipeline.stream_state import StreamState
from stream_nnpc.settings import Settings

_log = logging.getLogger(__name__)


class Monitor:
    """The labelling thread writes it, and the HTTP thread reads it."""

    def __init__(self, settings: Settings, app_id: str, *, frozen: bool = False) -> None:
        self.frozen, self.metrics, self.board = frozen, Metrics(), Board(settings, app_id=app_id)
        self.attach(Pipeline(settings))

    @property
    def boards(self) -> dict[str, Board]:
        """By kind of sensor. While there is none, the replica's own board shows the streams."""
        return self.board.kinds or {"": self.board}

    @property
    def streams_shown(self) -> set[str]:
        return {stream for board in self.boards.values() for stream in board.rows}

    def attach(self, pipeline: Pipeline) -> None:
        """Start on a new pipeline. Counters and the page's history stay. Only kinds and spectra are read from it."""
        self._pipeline, self.board.settings = pipeline, pipeline.settings
        for board in self.boards.values():
            board.labeller = pipeline.labeller
        self.heard: dict[str, float] = {}  # when each stream that is held last gave samples
        self.report({}, is_leader=False)

    def notify(self, output: Output) -> None:
        """Call once the output is committed."""
        self._follow_kinds()
        for update in output.models:
            self._show_model(update)
        self.heard.update(output.heard)
        for kind, board in self.boards.items():
            labels, events = _of_kind(output.labels, kind), _of_kind(output.events, kind)
            board.drifted.update(stream for stream in output.drifted if self.kind_of(stream) == kind)
            board.record(labels, [event for event in events if event.stream is not None])
            self.metrics.kinds[kind].count(labels, events)
            for stream in board.rows.keys() & output.must_snapshot:
                if self.kind_of(stream) != kind:
                    board.drop(stream)
        self.metrics.count(output)
        self.drop(stream.name for stream in output.removed if stream.name not in output.heard)

    def report(
        self, lag: dict[tuple[str, int], int], *, is_leader: bool, reservoirs: dict[str, tuple[int, int]] | None = None
    ) -> None:
        """What only the driver knows: each partition's lag, and each kind's reservoir as its size and capacity."""
        self.lag, self.is_leader, self.reservoirs = lag, is_leader, reservoirs or {}
        rejected = int(self.metrics.total("rejected"))
        self.board.set_facts(lag=sum(lag.values()), learner=is_leader, streams_held=len(self.heard), rejected=rejected)
        self._follow_kinds()
        for board in self.board.kinds.values():
            own = {"model_time": board.facts.model_time, "streams_held": len(board.labeller.streams)}
            board.facts = replace(self.board.facts, **own)

    def restore(self, streams: Iterable[StreamState]) -> None:
        """Show streams that were loaded from committed state, so that they are listed even if they never send again."""
        self._follow_kinds()
        for stream in streams:
            self.heard[stream.name] = stream.heard
            for kind, board in self.boards.items():
                if self.kind_of(stream.name) != kind:
                    board.drop(stream.name)
                    continue
                drifted = board.labeller.drift_of(stream.name) is not None
                (board.drifted.add if drifted else board.drifted.discard)(stream.name)
                if stream.last_label and stream.name in board.labeller.streams:
                    view = board.labeller.view(stream.name)
                    board.restore(stream.name, state_of(view.status, view.regime), stream.heard)

    def drop(self, streams: Iterable[str]) -> None:
        for stream in streams:
            self.heard.pop(stream, None)
            for board in self.boards.values():
                board.drop(stream)

    def kind_of(self, stream: str) -> str:
        return kind.name if (kind := self._pipeline.kind_of(stream)) else ""

    def _follow_kinds(self) -> None:
        for name, kind in self._pipeline.kinds.items():
            if name not in self.board.kinds:
                counts = self.metrics.kinds if self.board.kinds else {}
                self.metrics.kinds = counts | {name: KindCounts()}
                self.board.kinds = self.board.kinds | {name: Board(kind.settings, app_id=self.board.app_id)}
            self.board.kinds[name].settings, self.board.kinds[name].labeller = kind.settings, kind

    def _show_model(self, update: ModelUpdate) -> None:
        board = self.boards[update.kind]
        self.metrics.kinds[update.kind].set_model(update.model, board.settings)
        board.set_model(update.model)
        board.record((), update.events)
        board.set_facts(model_time=update.made)
        for event in update.events:
            merged = f"regime {event.previous} merged into regime {event.regime}"
            other = f"regime {event.regime} {event.type.removeprefix('regime_')}"
            _log.info("%s, in model %d", merged if event.type == "regime_merged" else other, update.model.version)


def _of_kind(records: list[Any], kind: str) -> list[Any]:
    return [each for each in records if each.kind == kind] if kind else records
