"""Runs the learner so that a relabel never holds up the thread that labels."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable

from stream_nnpc.monitoring.metrics import Metrics
from stream_nnpc.pipeline.output import ModelUpdate
from stream_nnpc.regimes.learner import Learner, RelabelFailed, Relabelled
from stream_nnpc.regimes.model import Model
from stream_nnpc.regimes.offers import Offers
from stream_nnpc.settings import Settings

_log = logging.getLogger(__name__)

MAX_BYTES_PER_STEP = 1 << 16  # of queued offers, which is a few milliseconds of work


def live_allowance(model: Model | None) -> int:
    """Segments of live data that may be labelled while a relabel is due. Beyond that, input waits for the relabel."""
    return max(64, model.segments // 8 if model else 0)


class BackgroundLearner:
    """Takes offers on the caller's thread. A relabel has a thread of its own, and offers are queued meanwhile."""

    def __init__(
        self, settings: Settings, model: Model | None, metrics: Metrics, interval: float, wake: Callable[[], None]
    ) -> None:
        self.learner = Learner(settings, model)  # not to be changed while `running`
        self._metrics, self._interval, self._wake = metrics, interval, wake
        self.reservoir = self.learner.size, self.learner.capacity
        self.running = False
        self.requested = False  # set it to relabel as soon as possible
        self._result: tuple[str, Relabelled | None] | None = None
        self._queue: deque[Offers] = deque()
        self._segments_meanwhile = 0
        self._ended_at = time.monotonic()  # of the last relabel

    @property
    def has_queued_offers(self) -> bool:
        return not self.running and bool(self._queue)

    def allowance(self, *, behind: bool) -> int:
        """Segments that may be labelled now. A backlog gets none while a relabel is due."""
        spare = 0 if behind else live_allowance(self.learner.model)
        if self.running or self.learner.due:
            return max(0, spare - self._segments_meanwhile)
        return self.learner.segments_until_due + spare

    def offer(self, offers: Offers) -> None:
        if not self.running:
            self.learner.offer(offers)
            return
        self._segments_meanwhile += offers.segments
        self._queue += offers.split(MAX_BYTES_PER_STEP)
        excess = sum(map(len, self._queue)) - self.learner.capacity
        while excess > 0:
            excess -= (dropped := len(self._queue.popleft()))
            self._metrics.add("dropped_offers", amount=dropped)

    def step(self) -> tuple[bool, ModelUpdate | None]:
        """Call often. Starts a relabel when one is due. Returns whether one has ended, and its model if any."""
        if self.running:
            return (False, None) if self._result is None else (True, self._finish(*self._result))
        learner = self.learner
        if self._queue:
            learner.offer(self._queue.popleft())
        self.reservoir = learner.size, learner.capacity
        # Counted from the end: a backlog waits for each relabel, so slow ones that ran back to back would starve it.
        overdue = learner.has_new_offers and time.monotonic() > self._ended_at + self._interval
        if not self._queue and (learner.due or overdue or self.requested):
            self.requested = False
            if not learner.has_new_offers and not learner.due:
                return True, None
            self.running = True
            threading.Thread(target=self._relabel, name="relabel", daemon=True).start()
        return False, None

    def _relabel(self) -> None:
        try:
            with self._metrics.relabelling.time():
                self._result = "ok", self.learner.relabel()
        except RelabelFailed as failure:
            _log.warning("a relabel failed, so the last model stays: %s", failure)
            self._result = failure.reason, None
        self._wake()

    def _finish(self, outcome: str, relabelled: Relabelled | None) -> ModelUpdate | None:
        self._result, self.running, self._segments_meanwhile = None, False, 0
        self._ended_at = time.monotonic()
        self._metrics.add("relabels", outcome)
        if relabelled is None:
            return None
        self.learner.adopt(relabelled.model)
        return ModelUpdate(relabelled.model, time.time(), relabelled.events)
