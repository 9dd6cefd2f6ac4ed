"""Keeps the replicas of a mixed app on the same kinds, and each kind on one model."""

import logging
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from kafka import TopicPartition

from stream_nnpc.monitoring.metrics import Metrics
from stream_nnpc.pipeline.kind import Kind
from stream_nnpc.pipeline.mixed import MixedPipeline
from stream_nnpc.regimes.kinds import kind_name
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.model import spectral_settings
from stream_nnpc.regimes.offers import Offers
from stream_nnpc.service.kafka.bootstrap import AppConfig, require_compatible, resume_config
from stream_nnpc.service.kafka.checkpoint import Checkpoint
from stream_nnpc.service.kafka.model_sync import ModelSync
from stream_nnpc.service.kafka.model_topic import CLAIM_PREFIX, ModelTopic, ModelTopicState
from stream_nnpc.service.kafka.offer_sampler import UNLIMITED
from stream_nnpc.service.kafka.stored import KindClaim
from stream_nnpc_connectors.kafka.transactions import ProducerRecord

_log = logging.getLogger(__name__)


class MixedSync:
    """A `ModelSync` for each kind, driven as one.

    Any replica may claim a new kind, but none labels it before the claim has come back from the models topic. One
    leader learns every kind, one relabel at a time, so that each new regime takes an id that no kind has used.
    """

    def __init__(
        self, config: AppConfig, pipeline: MixedPipeline, topic: ModelTopic, metrics: Metrics, wake: Callable[[], None]
    ) -> None:
        self._config, self._pipeline, self._topic, self._metrics, self._wake = config, pipeline, topic, metrics, wake
        self.leader_partition = TopicPartition(config.topics.offers, 0)
        self.is_leader = False
        self._syncs: dict[Kind, ModelSync] = {}
        self._active: list[ModelSync] = []  # those that had the latest offers
        self._seen = ModelTopicState()
        self._offset = 0  # in the offers topic
        self._claimed: set[Layout] = set()  # and not yet settled
        self._claims: list[ProducerRecord] = []  # for the next commit
        self.step()

    @property
    def urgent(self) -> bool:
        return bool(self._claims) or any(sync.urgent for sync in self._syncs.values())

    @property
    def has_work(self) -> bool:
        return any(sync.has_work for sync in self._syncs.values())

    @property
    def reservoirs(self) -> dict[str, tuple[int, int]]:
        return {kind: size for sync in self._syncs.values() for kind, size in sync.reservoirs.items()}

    def lead(self, offset: int) -> None:
        self._follow()
        self.is_leader, self._offset = True, offset
        for sync in self._syncs.values():
            sync.lead(offset)
        _log.info("this replica is the learner")

    def resign(self) -> None:
        self.is_leader = False
        for sync in self._syncs.values():
            sync.resign()

    def allowance(self, *, behind: bool) -> int:
        """Any kind can hold the input back. But an idle one that is nearly due must not keep every round short."""
        allowances = {sync: sync.allowance(behind=behind) for sync in self._syncs.values()}
        if self._claimed or not all(allowances.values()):
            return 0
        return min((allowances[sync] for sync in self._active), default=UNLIMITED)

    def offer(self, _: list[Offers]) -> None:
        """Each kind has kept its own."""
        self._active = [sync for kind, sync in self._syncs.items() if kind.offers] or self._active
        for kind, sync in self._syncs.items():
            offers, kind.offers = kind.offers, []
            sync.offer(offers)

    def receive(self, messages: list[Any]) -> None:
        if messages:
            self._follow()
            self._offset = messages[-1].offset + 1
            for sync in self._syncs.values():
                sync.receive(messages)

    def step(self) -> None:
        self._follow()
        self._claim()
        for sync in self._syncs.values():
            if (background := sync.background) and not background.running:
                background.may_start = not any(
                    each.background.running for each in self._syncs.values() if each.background
                )
                background.learner.first_id = max((each.model.next_id for each in self._syncs if each.model), default=0)
            sync.step()

    def save(self, checkpoint: Checkpoint) -> None:
        if self._claims:
            checkpoint.add("models", 0, self._claims)
            self._claims = []
        for sync in self._syncs.values():
            sync.save(checkpoint)

    def _follow(self) -> None:
        if self._topic.problem:
            raise self._topic.problem
        before, self._seen = self._seen, self._topic.state
        if self._seen.fixed is not before.fixed:
            require_compatible(self._config, self._seen)
        if self._seen.rebaselines is not before.rebaselines:
            self._pipeline.rebaseline(self._seen.rebaselines)
        for name, (claim, topic) in self._topic.kinds.items():
            if name not in self._pipeline.kinds:
                self._open(claim, topic)

    def _open(self, claim: KindClaim, topic: ModelTopic) -> None:
        settings = replace(self._config.settings, sample_rate=claim.layout.rate)
        config = resume_config(replace(self._config, settings=settings), topic.state)
        _log.info("kind %s has segments of %d samples: %s", claim.name, config.settings.segment_length, claim.reason)
        kind = self._pipeline.open(claim.name, claim.layout, config.settings)
        sync = self._syncs[kind] = ModelSync(config, self._pipeline, topic, self._metrics, self._wake, kind)
        if self.is_leader:
            sync.lead(self._offset)

    def _claim(self) -> None:
        pipeline = self._pipeline
        full = len(pipeline.kinds) >= pipeline.max_kinds
        self._claimed = {layout for layout in self._claimed if not (full or pipeline.find(layout))}
        for layout, choice in pipeline.new_kinds(but=self._claimed):
            shaping = spectral_settings(choice.settings)
            claim = KindClaim(kind_name(layout), layout, shaping, choice.reason, pipeline.max_kinds)
            self._claims.append((CLAIM_PREFIX + uuid.uuid4().hex.encode(), claim.to_bytes()))
            self._claimed.add(layout)
