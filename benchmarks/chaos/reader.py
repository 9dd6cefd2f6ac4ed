"""Follows the input and the labels while the faults are made."""

import json
import threading
from collections import Counter, defaultdict, deque
from typing import Any

from kafka import KafkaConsumer

from benchmarks.chaos.waiting import wait_until
from tests.service.harness import App
from tests.service.sensors import HOP, LENGTH

RECENT_LABELS = 12
MIN_LEARNING_RUN = 16 * LENGTH // HOP  # labels without a deviation. Fewer are outliers, and not a new baseline.


class LiveReader:
    """A `read_committed` reader. It tells the benchmark when to go on, but the verdict is on the topics themselves."""

    def __init__(self, app: App) -> None:
        self._app = app
        self.samples: Counter[str] = Counter()  # in the input, by stream
        self.recent: dict[str, deque[dict[str, Any]]] = defaultdict(lambda: deque(maxlen=RECENT_LABELS))
        self.baselines: Counter[str] = Counter()  # learned, by stream
        self._without_deviation: Counter[str] = Counter()  # labels in a row
        self._over, self._thread = threading.Event(), threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._over.set()
        self._thread.join(30)

    def latest(self, stream: str) -> dict[str, Any]:
        return self.recent[stream][-1] if self.recent[stream] else {}

    def regime(self, stream: str) -> int | None:
        """That of the stream's recent labels, if they agree."""
        regimes = {label["regime"] for label in self.recent[stream].copy()}
        return regimes.pop() if len(regimes) == 1 else None

    def await_fresh_labels(self, streams: list[str]) -> None:
        """Wait until each stream has a label of samples that have yet to reach the input topic."""
        before = self.samples.copy()
        wait_until(
            lambda: all(self.samples[name] >= max(LENGTH, before[name] + HOP) for name in streams),
            "the benchmark's own producer, which is no fault of the app",
        )
        wait_until(lambda: all(self.latest(name).get("end", 0) > before[name] for name in streams), "fresh labels")

    def _run(self) -> None:
        app = self._app
        with KafkaConsumer(
            app.topic,
            f"{app.id}.labels",
            bootstrap_servers=app.broker.servers,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            fetch_min_bytes=1 << 20,
            fetch_max_wait_ms=500,
            request_timeout_ms=3000,
            metadata_max_age_ms=2000,
            reconnect_backoff_max_ms=500,
        ) as consumer:
            while not self._over.is_set():
                for record in (each for batch in consumer.poll(500, 10_000).values() for each in batch):
                    if record.topic != app.topic:
                        self._add(json.loads(record.value))
                    elif record.headers:
                        self.samples[record.key.decode()] += len(json.loads(record.value)["values"])

    def _add(self, label: dict[str, Any]) -> None:
        stream = label["stream"]
        if label.get("deviation") is None:
            self._without_deviation[stream] += 1
        else:
            self.baselines[stream] += self._without_deviation.pop(stream, 0) >= MIN_LEARNING_RUN
        self.recent[stream].append(label)
