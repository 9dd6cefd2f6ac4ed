"""Keeps the replicas of a mixed app on the same kinds, and each kind on one model."""

import logging
from collections.abc import Callable
from typing import Any

from kafka import TopicPartition

from stream_nnpc.monitoring.metrics import Metrics
from stream_nnpc.pipeline.kind import KindLabeller
from stream_nnpc.pipeline.mixed import MixedPipeline
from stream_nnpc.regimes.identity import IdCounter
from stream_nnpc.regimes.kinds import kind_name
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.model import spectral_settings
from stream_nnpc.service.kafka.bootstrap import AppConfig, config_of_kind, require_compatible
from stream_nnpc.service.kafka.checkpoint import Checkpoint
from stream_nnpc.service.kafka.model_sync import ModelSync
from stream_nnpc.service.kafka.model_topic import CLAIM_PREFIX, ModelTopic, ModelTopicState, unique_key
from stream_nnpc.service.kafka.offer_sampler import UNLIMITED
from stream_nnpc.service.kafka.stored import KindClaim
from stream_nnpc_connectors.kafka.transactions import ProducerRecord

_log = logging.getLogger(__name__)

MAX_QUEUED = 1 << 18  # values that a kind may queue, in its streams' snapshots, before all input waits for it


class MixedSync:
    """A `ModelSync` for each kind, driven as one.

    Any replica may claim a new kind, but none labels it before the claim has come back from the models topic. One
    leader learns every kind, so that each new regime takes an id that no kind has used. No relabel waits for another.
    The input of all kinds is paused only while a claim is unsettled, or one kind has queued too much.
    """

    def __init__(
        self, config: AppConfig, pipeline: MixedPipeline, topic: ModelTopic, metrics: Metrics, wake: Callable[[], None]
    ) -> None:
        self._config, self._pipeline, self._topic, self._metrics, self._wake = config, pipeline, topic, metrics, wake
        self.leader_partition = TopicPartition(config.topics.offers, 0)
        self.is_leader = False
        self._syncs: dict[KindLabeller, ModelSync] = {}
        self._ids, self._behind = IdCounter(), True
        self._seen = ModelTopicState()
        self._offset = 0  # in the offers topic
        self._claimed: set[Layout] = set()  # and not yet settled
        self._claims: list[ProducerRecord] = []  # for the next commit
        self.step()

    @property
    def urgent(self) -> bool:
        return bool(self._claims) or any(sync.urgent for sync in self._syncs.values())

    @property
    def has_queued_offers(self) -> bool:
        return any(sync.has_queued_offers for sync in self._syncs.values())

    @property
    def reservoirs(self) -> dict[str, tuple[int, int]]:
        return {kind: size for sync in self._syncs.values() for kind, size in sync.reservoirs.items()}

    def lead(self, offset: int) -> None:
        self._follow()
        self.is_leader, self._offset = True, offset
        for sync in self._syncs.values():
            self._lead(sync)

    def resign(self) -> None:
        self.is_leader = False
        for sync in self._syncs.values():
            sync.resign()

    def allowance(self, *, behind: bool) -> int:
        """0 while a claim is unsettled or a kind has queued too much. Also marks the kinds as behind."""
        self._behind = behind
        for kind in self._syncs:
            kind.behind |= behind
        queued = (
            sum(block.samples.size for blocks in kind.queued.values() for block in blocks) for kind in self._syncs
        )
        return 0 if self._claimed or any(count > MAX_QUEUED for count in queued) else UNLIMITED

    def collect_offers(self) -> None:
        for sync in self._syncs.values():
            sync.collect_offers()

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
        config = config_of_kind(self._config, claim, topic.state)
        _log.info("kind %s has segments of %d samples: %s", claim.name, config.settings.segment_length, claim.reason)
        kind = self._pipeline.open(claim.name, claim.layout, config.settings, from_model=claim.from_model)
        sync = self._syncs[kind] = ModelSync(config, self._pipeline, topic, self._metrics, self._wake, kind)
        kind.allowance = lambda: sync.allowance(behind=self._behind or kind.behind)
        if self.is_leader:
            self._lead(sync)

    def _lead(self, sync: ModelSync) -> None:
        sync.lead(self._offset)
        if sync.background:
            sync.background.learner.ids = self._ids
        with self._ids.lock:
            self._ids.next = max([self._ids.next, *(kind.model.next_id for kind in self._syncs if kind.model)])

    def _claim(self) -> None:
        pipeline = self._pipeline
        full = len(pipeline.kinds) >= pipeline.max_kinds
        self._claimed = {layout for layout in self._claimed if not (full or pipeline.find(layout))}
        for layout, choice in pipeline.new_kinds(but=self._claimed):
            shaping = spectral_settings(choice.settings)
            claim = KindClaim(kind_name(layout), layout, shaping, choice.reason, pipeline.max_kinds)
            self._claims.append((unique_key(CLAIM_PREFIX), claim.to_bytes()))
            self._claimed.add(layout)
