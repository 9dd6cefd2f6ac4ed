"""A follower's part in learning: it samples offers for the leader, and waits when a relabel is due."""

import time

import numpy as np
from msgspec.structs import replace

from stream_nnpc.monitoring.metrics import Metrics
from stream_nnpc.regimes.model import Model
from stream_nnpc.regimes.offers import Offers
from stream_nnpc.service.background_learner import live_allowance

MAX_OFFERS_PER_SECOND, MAX_BURST = 500, 2048  # a token bucket
FIRST_ALLOWANCE = 32  # segments to label before the leader has said when a relabel is due
MIN_NOVEL_OFFERS = 8  # in a backlog, this many make it wait for a relabel
WAIT_IN_BACKLOG, WAIT_WHEN_LIVE = 10.0, 1.0  # seconds
UNLIMITED = 1 << 30


class OfferSampler:
    """If a wait for a relabel times out, the leader may be dead. Input then waits no more until a relabel has ended."""

    def __init__(self, metrics: Metrics, seed: int) -> None:
        self._metrics, self._rng = metrics, np.random.default_rng(seed)
        self._offers: list[Offers] = []
        self._tokens, self._counted_at = float(MAX_BURST), time.monotonic()
        self._model: Model | None = None
        self._novel, self._max_novel = 0, MIN_NOVEL_OFFERS
        self._until_due = FIRST_ALLOWANCE
        self._waits_until: float | None = None
        self.wants_relabel = False  # the leader has yet to be told of the wait

    def relabel_ended(self, segments_until_due: int, model: Model | None) -> None:
        if model is not None and (self._model is None or model.regimes[-1].id > self._model.regimes[-1].id):
            self._max_novel = MIN_NOVEL_OFFERS
        elif self._novel >= self._max_novel:
            self._max_novel *= 2  # a relabel did not help with this novelty
        self._model, self._until_due, self._novel = model, segments_until_due, 0
        self._waits_until, self.wants_relabel = None, False

    def allowance(self, *, behind: bool) -> int:
        """Segments that may be labelled now. If none are left, this starts the wait and sets `wants_relabel`."""
        now = time.monotonic()
        if self._waits_until is None:
            left = self._until_due + (0 if behind else live_allowance(self._model))
            if left > 0 and not (behind and self._novel >= self._max_novel):
                return left
            self._waits_until, self.wants_relabel = now + (WAIT_IN_BACKLOG if behind else WAIT_WHEN_LIVE), True
        return 0 if now < self._waits_until else UNLIMITED

    def offer(self, offers: Offers) -> None:
        self._offers.append(offers)
        self._until_due -= offers.segments
        self._novel += int((offers.surprise > 1).sum())

    def take(self) -> Offers | None:
        """What to send. Beyond the rate, it is a sample that favours novel segments, weighted to stand for all."""
        now = time.monotonic()
        self._tokens = min(MAX_BURST, self._tokens + (now - self._counted_at) * MAX_OFFERS_PER_SECOND)
        self._counted_at = now
        if not self._offers or self._tokens < 1:
            return None
        offers, self._offers = Offers.join(self._offers), []
        if len(offers) > (limit := int(self._tokens)):
            self._metrics.add("dropped_offers", amount=len(offers) - limit)
            rows = np.sort(np.argsort(self._rng.random(len(offers)) - 0.5 * (offers.surprise > 1))[:limit])
            weights = np.ceil(offers.weights[rows] * (offers.segments / offers.weights[rows].sum())).astype(np.int64)
            offers = replace(offers, examples=offers.examples[rows], weights=weights, surprise=offers.surprise[rows])
        self._tokens -= len(offers)
        return offers
