"""Keeps every replica on one model. The leader learns and publishes it; the others send it offers and follow."""

import logging
import time
from collections.abc import Callable
from typing import Any

from kafka import TopicPartition

from stream_nnpc.monitoring.logs import Throttled
from stream_nnpc.monitoring.metrics import Metrics
from stream_nnpc.pipeline.kind import KindLabeller
from stream_nnpc.pipeline.output import ModelUpdate
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.regimes.corrections import events_between
from stream_nnpc.regimes.offers import Offers
from stream_nnpc.regimes.serialization import StoredDataError
from stream_nnpc.service.background_learner import BackgroundLearner
from stream_nnpc.service.kafka.bootstrap import AppConfig, require_compatible
from stream_nnpc.service.kafka.checkpoint import Checkpoint
from stream_nnpc.service.kafka.model_topic import NOTICE_KEY, ModelTopic, ModelTopicState, model_records
from stream_nnpc.service.kafka.offer_sampler import UNLIMITED, OfferSampler
from stream_nnpc.service.kafka.stored import NameRequest, RelabelNotice
from stream_nnpc_connectors.kafka.transactions import ProducerRecord

_log = logging.getLogger(__name__)
_warnings = Throttled(_log)

REQUEST_KEY = b"ask"  # of a record in the offers topic whose sender is waiting for a relabel
MAX_OFFER_BYTES = 1 << 19
# The model changes only between rounds, so a round is capped by the number of streams. A new regime then gets its
# id sooner.
MAX_SEGMENTS_PER_STREAM, MIN_STREAMS = 16, 4


class ModelSync:
    """The leader is whoever is assigned the offers topic's one partition.

    It labels with a new model before that is committed. Those labels are committed with the model or after it.
    """

    def __init__(
        self,
        config: AppConfig,
        pipeline: Pipeline,
        topic: ModelTopic,
        metrics: Metrics,
        wake: Callable[[], None],
        kind: KindLabeller | None = None,
    ) -> None:
        self._kind_name, self._labeller = kind.name if kind else "", kind or pipeline.labeller
        self._config, self._pipeline, self._topic, self._metrics, self._wake = config, pipeline, topic, metrics, wake
        self.leader_partition = TopicPartition(config.topics.offers, 0)
        self._sampler = OfferSampler(metrics, config.settings.seed)
        self._seen = ModelTopicState()
        self._current: ModelUpdate | None = None
        self._offset = 0  # in the offers topic
        self.is_leader = self._follower_waits = False
        self.background: BackgroundLearner | None = None  # only on a leader that is not frozen
        self._unpublished: ModelUpdate | None = None
        self._pending_records: list[ProducerRecord] = []  # relabel notices, and tombstones for applied requests
        self._applied: set[bytes] = set()
        if config.seed_model and not topic.state.latest:
            self._use(ModelUpdate(config.seed_model, time.time(), []))
        self.step()

    @property
    def urgent(self) -> bool:
        """Whether a replica is waiting for the next commit."""
        return self._sampler.wants_relabel or (self._follower_waits and bool(self._pending_records))

    @property
    def has_queued_offers(self) -> bool:
        return self.background is not None and self.background.has_queued_offers

    @property
    def reservoirs(self) -> dict[str, tuple[int, int]]:
        return {self._kind_name: self.background.reservoir} if self.background else {}

    def lead(self, offset: int) -> None:
        """Become the leader. The models topic must have been read to its end."""
        self.step()
        config, model = self._config, self._labeller.model
        self.is_leader, self._offset = True, offset
        if not self._seen.latest:
            self._unpublished = self._current
        if not config.run.frozen:
            interval = config.run.relabel_interval
            self.background = BackgroundLearner(config.settings, model, self._metrics, interval, self._wake)
            self._sampler.wants_relabel = False
            if offers := self._sampler.take():
                self.background.offer(offers)

    def resign(self) -> None:
        self.is_leader = self._follower_waits = False
        self.background, self._unpublished, self._pending_records, self._applied = None, None, [], set()

    def allowance(self, *, behind: bool) -> int:
        """Segments that the next round may label. A follower that has none left asks the leader for a relabel."""
        left = UNLIMITED if self._config.run.frozen else (self.background or self._sampler).allowance(behind=behind)
        return min(left, MAX_SEGMENTS_PER_STREAM * max(MIN_STREAMS, len(self._labeller.streams)))

    def collect_offers(self) -> None:
        """Pass the pipeline's offers to the learner, or sample them for the leader."""
        for offers in self._pipeline.take_offers(self._kind_name):
            if not self._config.run.frozen:
                (self.background or self._sampler).offer(offers)

    def receive(self, messages: list[Any]) -> None:
        """Take the other replicas' messages, from the offers topic."""
        for message in messages:
            self._offset = message.offset + 1
            if not (message.key or b"").startswith(prefix := self._topic.prefix):
                continue
            if self.background and message.key == prefix + REQUEST_KEY:
                self._follower_waits = self.background.requested = True
            elif self.background:
                try:
                    self.background.offer(Offers.from_bytes(message.value or b""))
                except StoredDataError as error:
                    topic = self.leader_partition.topic
                    _warnings.warn("offer", "passed over offset %d of %s: %s", message.offset, topic, error)

    def step(self) -> None:
        """Put any new model in force: one that was published, or one that this replica has learned or changed."""
        if self._topic.problem:
            raise self._topic.problem
        if (state := self._topic.state) is not self._seen:
            self._follow(state)
        if background := self.background:
            ended, update = background.step()
            if update:
                self._publish(update)
            if ended:
                notice = RelabelNotice(background.learner.segments_until_due)
                self._pending_records.append((NOTICE_KEY, notice.to_bytes()))
        if self.is_leader and not (background and background.running):
            self._apply_requests(state)

    def save(self, checkpoint: Checkpoint) -> None:
        """Add a follower's offers, or the leader's model and notices."""
        records: list[ProducerRecord]
        prefix = self._topic.prefix
        if not self.is_leader:
            offers = self._sampler.take()
            records = [(prefix or None, part.to_bytes()) for part in offers.split(MAX_OFFER_BYTES)] if offers else []
            if self._sampler.wants_relabel:
                records.append((prefix + REQUEST_KEY, b""))
                self._sampler.wants_relabel = False
            if records:
                checkpoint.add("offers", 0, records)
        elif records := (model_records(self._unpublished) if self._unpublished else []) + self._pending_records:
            checkpoint.add("models", 0, [(prefix + (each[0] or b""), each[1]) for each in records])
            # With this offset in it, the transaction fails if another replica has become the leader.
            checkpoint.offsets[self.leader_partition] = self._offset
            self._unpublished, self._pending_records, self._follower_waits = None, [], False

    def _follow(self, state: ModelTopicState) -> None:
        before, self._seen, model = self._seen, state, self._labeller.model
        if state.latest is not before.latest or state.fixed is not before.fixed:
            require_compatible(self._config, state)
        self._applied &= dict(state.requests).keys()
        if not self._kind_name and state.rebaselines is not before.rebaselines:  # MixedSync handles them
            self._pipeline.rebaseline(state.rebaselines)
        if self.is_leader:
            return
        # A published model replaces the one from --model, whatever its version.
        is_unpublished = model is None or model is self._config.seed_model
        if (latest := state.latest) and (is_unpublished or (model and latest.model.version > model.version)):
            self._use(latest if before.offset else latest._replace(events=[]))  # on the first read, its events are old
        if state.notice and state.notice is not before.notice:
            self._sampler.relabel_ended(state.notice.room, self._labeller.model)

    def _apply_requests(self, state: ModelTopicState) -> None:
        for key, request in state.requests:
            if key in self._applied or self._current is None:
                continue
            self._applied.add(key)
            self._pending_records.append((key, None))
            try:
                model = request.apply(self._current.model)
            except ValueError as error:
                _log.warning("cannot name or correct a regime: %s", error)
                continue
            if isinstance(request, NameRequest):
                _log.info("regime %d is now named %r", model.current_id(request.regime), request.name or "")
            self._publish(ModelUpdate(model, self._current.made, events_between(self._current.model, model)))
            if self.background:
                self.background.learner.adopt(model)

    def _publish(self, update: ModelUpdate) -> None:
        self._use(update, emit_events=True)
        earlier = self._unpublished.events if self._unpublished else []
        self._unpublished = update._replace(events=earlier + update.events)

    def _use(self, update: ModelUpdate, *, emit_events: bool = False) -> None:
        self._current = update
        self._pipeline.use(update._replace(kind=self._kind_name), emit_events=emit_events)
