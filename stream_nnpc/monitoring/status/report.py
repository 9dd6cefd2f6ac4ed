"""The status page's views of finished recordings, as one file that needs no server."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from stream_nnpc.monitoring.status.event_log import EventLog
from stream_nnpc.monitoring.status.namesakes import Namesakes
from stream_nnpc.monitoring.status.page import report_page
from stream_nnpc.monitoring.status.timeline import State, Timeline, state_of
from stream_nnpc.monitoring.status.views import (
    Json,
    kind_view,
    natural_order,
    regimes_view,
    settings_view,
    spectrum_view,
)
from stream_nnpc.monitoring.status.wear_view import drifted_view, wear_view
from stream_nnpc.regimes.labeller import Labeller
from stream_nnpc.regimes.records import Event, Label
from stream_nnpc.settings import Settings

MAX_RUNS, KEPT_RUNS = 1500, 1000  # about one a pixel
MAX_EVENTS = 500


class _StreamHistory:
    __slots__ = ("counts", "label", "timeline")

    def __init__(self, label: Label) -> None:
        self.label, self.timeline = label, Timeline(state_of(label.status, label.regime), label.start)
        self.counts: Counter[State] = Counter()


class Report:
    """Unlike the live board, it draws every label as printed, against the position in the recording."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._recordings: dict[str, _StreamHistory] = {}
        self._events = EventLog(MAX_EVENTS)

    def record(self, labels: Iterable[Label], events: Iterable[Event]) -> None:
        # Where segments overlap, each stands for the hop at its middle.
        margin = (self._settings.segment_length - self._settings.step) / 2
        for label in labels:
            if (recording := self._recordings.get(label.stream)) is None:
                recording = self._recordings[label.stream] = _StreamHistory(label)
            state, timeline = state_of(label.status, label.regime), recording.timeline
            if label.start > recording.label.end:
                timeline.enter("silent", recording.label.end)
                timeline.enter(state, label.start)
            timeline.enter(state, label.start + margin)
            if len(timeline) >= MAX_RUNS:
                timeline.thin(KEPT_RUNS, fading=False)
            recording.counts[state] += 1
            recording.label, self._events.names[label.regime] = label, label.name
        for event in events:
            self._events.add(event, None if event.start is None else event.start + margin)

    def data(self, labeller: Labeller, files: Sequence[Path]) -> Json:
        """`labeller` is the one that gave the labels."""
        model, layout = labeller.model, labeller.layout
        rate = (layout and layout.rate) or self._settings.sample_rate
        namesakes = Namesakes(model)
        streams = [self._stream(name, labeller, namesakes) for name in sorted(self._recordings, key=natural_order)]
        status = {
            "app_id": _title(files),
            **settings_view(self._settings),
            "rate": rate,
            "model": model.version if model else None,
            "segments": sum(recording.counts.total() for recording in self._recordings.values()),
            "streams": len(streams),
            "unlabelled": sorted(labeller.streams.keys() - self._recordings.keys(), key=natural_order),
        }
        events = namesakes.events(self._events.newest_first())
        return (
            {"status": status, "streams": streams, "events": events}
            | regimes_view(namesakes.model, rate)
            | {"ids": namesakes.ids(), "wear": drifted_view(labeller, list(self._recordings))}
        )

    def _stream(self, name: str, labeller: Labeller, namesakes: Namesakes) -> Json:
        recording = self._recordings[name]
        runs = namesakes.runs(recording.timeline.runs())
        counts: Counter[str] = Counter()
        for state, count in recording.counts.items():
            counts[str(namesakes.state(state))] += count
        return {
            "stream": name,
            "state": runs[-1][1],
            "since": runs[-1][0],
            "seen": recording.label.end,
            "runs": runs,
            "counts": counts,
            "label": namesakes.label(recording.label),
            "spectrum": spectrum_view(labeller.view(name)),
            "wear": wear_view(labeller, name),
        }


def mixed_html(reports: dict[str, Json]) -> str:
    """One page for the `Report.data` of each kind."""
    kinds = [
        kind_view(kind, data["status"]["streams"], len(data["regimes"]), data["wear"]["total"])
        for kind, data in reports.items()
    ]
    parts = [data | {"status": data["status"] | {"kind": kind, "kinds": kinds}} for kind, data in reports.items()]
    return report_page({"kinds": parts})


def _title(files: Sequence[Path]) -> str:
    """The one file or folder given, or the folder that the files share. Never a whole path: reports get passed on."""
    paths = [file.resolve() for file in files]
    name = paths[0].name if len(paths) == 1 else paths[0].parent.name if len({p.parent for p in paths}) == 1 else ""
    return name.encode(errors="replace").decode() if name.strip("-") else "Recordings"
