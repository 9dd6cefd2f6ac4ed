"""The gauges of /metrics, read from the monitor at each scrape."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import get_args

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from stream_nnpc.monitoring.metrics import KindCounts, Series, by_kind, gauge
from stream_nnpc.monitoring.monitor import Monitor
from stream_nnpc.monitoring.status.board import Board
from stream_nnpc.pipeline.pipeline import SILENT_AFTER
from stream_nnpc.regimes.records import Status

_VERSION = version("stream-nnpc")


class Gauges(Collector):
    """What describes the whole app comes from the learner alone, so that sums over replicas are right."""

    def __init__(self, monitor: Monitor, ready: Callable[[], str | None], max_streams: int) -> None:
        self._monitor, self._ready, self._max_streams = monitor, ready, max_streams

    def collect(self) -> Iterator[Metric]:
        monitor = self._monitor
        lag: Series = {(topic, str(number)): count for (topic, number), count in monitor.lag.items()}
        yield gauge("build_info", "The release that is running.", "version", {(_VERSION,): 1})
        yield _one("ready", "Whether /readyz passes.", self._ready() is None)
        yield _one("frozen", "Whether --frozen is set.", monitor.frozen)
        yield _one("learner", "Whether this replica is the one that learns.", monitor.is_leader)
        yield _one("partitions", "Input partitions held.", len(lag))
        yield gauge("consumer_lag", "Input messages not yet taken.", "topic partition", lag)
        heard: dict[str, dict[str, float]] = defaultdict(dict)
        for stream, when in monitor.heard.copy().items():
            heard[monitor.kind_of(stream)][stream] = when
        families, room = {}, self._max_streams
        for kind, board in monitor.boards.items():
            families[kind] = [*self._of_model(kind, board), *self._of_streams(kind, board, heard[kind], room)]
            room = max(0, room - len(heard[kind]))
        yield from by_kind(families)

    def _of_model(self, kind: str, board: Board) -> Iterator[Metric]:
        monitor, model, made = self._monitor, board.model, board.facts.model_time
        age = max(0.0, time.time() - made) if made is not None else None
        yield _one("model_version", "The version of the model in force.", model.version if model else None)
        yield _one("model_age_seconds", "Time since that model was learned.", age)
        count = len(model.regimes) if model else 0
        yield _one("regimes", "Regimes in the model.", count if monitor.is_leader else None)
        yield _one("eigengap", "The last relabel's eigengap.", model.eigengap if model and monitor.is_leader else None)
        size, capacity = monitor.reservoirs.get(kind, (None, None))
        yield _one("reservoir_segments", "Segments in the reservoir.", size)
        yield _one("reservoir_capacity", "Segments that the reservoir can hold.", capacity)

    def _of_streams(self, kind: str, board: Board, heard: dict[str, float], room: int) -> Iterator[Metric]:
        """Up to `room` streams get series of their own."""
        now, rows, names = time.time(), board.rows.copy(), self._monitor.metrics.kinds.get(kind, KindCounts()).names
        silences = {stream: max(0.0, now - when) for stream, when in heard.items()}
        states = {stream: board.state_of(stream) for stream in heard}
        counts = Counter(states.values())
        counts["known"] = sum(count for state, count in counts.items() if isinstance(state, int))
        by_status: Series = {(status,): counts[status] for status in get_args(Status)}
        by_regime: Series = {(str(regime), name): counts[regime] for regime, name in names.items()}
        silent = sum(seconds > SILENT_AFTER for seconds in silences.values())
        yield gauge("streams", "Streams held, by the status they have settled on.", "status", by_status)
        yield gauge("regime_streams", "Streams that have settled on each regime.", "regime name", by_regime)
        yield _one("silent_streams", f"Streams held that have sent nothing for {SILENT_AFTER:g} s.", silent)
        yield _one("drifted_streams", "Streams held that have drifted and not recovered.", len(board.drifted))
        shown = list(states.items())[:room]
        regimes: Series = {(stream,): state if isinstance(state, int) else -1 for stream, state in shown}
        novel: Series = {(stream,): state == "novel" for stream, state in shown}
        quiet: Series = {(stream,): silences[stream] for stream, _ in shown}
        yield gauge("stream_regime", "The regime that a stream has settled on, or -1.", "stream", regimes)
        yield gauge("stream_novel", "Whether a stream has settled on being novel.", "stream", novel)
        yield gauge("stream_silence_seconds", "Time since a stream's last samples.", "stream", quiet)
        labels = [rows[stream].label for stream, _ in shown if stream in rows]
        rises: Series = {(each.stream,): each.deviation for each in labels if each and each.deviation is not None}
        drifted: Series = {(stream,): stream in board.drifted for stream, _ in shown}
        yield gauge("stream_deviation_decibels", "A stream's rise over its baseline.", "stream", rises)
        yield gauge("stream_drifted", "Whether a stream has drifted and not recovered.", "stream", drifted)


def _one(name: str, description: str, value: float | None) -> Metric:
    return gauge(name, description, "", {} if value is None else {(): value})
