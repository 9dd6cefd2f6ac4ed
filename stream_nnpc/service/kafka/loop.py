"""The daemon's loop. `ProcessingLoop.step` is a message's whole way from poll to commit."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from stream_nnpc.monitoring.logs import Throttled
from stream_nnpc.monitoring.metrics import Metrics
from stream_nnpc.monitoring.monitor import Monitor
from stream_nnpc.pipeline.mixed import MixedPipeline
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.service.kafka.checkpoint import Checkpoint
from stream_nnpc.service.kafka.connection import Connection
from stream_nnpc.service.kafka.mixed_sync import MixedSync
from stream_nnpc.service.kafka.model_sync import ModelSync
from stream_nnpc.service.kafka.rebalance import RebalanceHandler
from stream_nnpc.service.kafka.state_store import StateStore
from stream_nnpc_connectors.errors import Unavailable
from stream_nnpc_connectors.kafka.compat import DeletedOffsets
from stream_nnpc_connectors.kafka.consumer import FetchBuffer, GroupMember, PartitionQueue

_warnings = Throttled(logging.getLogger(__name__))

MAX_MESSAGES, MAX_BYTES, MAX_SEGMENTS = 4096, 1 << 20, 1024  # in a round
MIN_SNAPSHOTS = 16  # that a round may bring, however small the commit budget is
IDLE_WAIT, REPORT_INTERVAL, EXPIRY_INTERVAL, REGISTRY_RETRY = 0.05, 0.25, 1.0, 1.0  # seconds
NOT_READY_AFTER, GIVE_UP_AFTER = 4.0, 15.0  # seconds with no answer from the brokers


class ProcessingLoop:
    """Lasts as long as one connection. Any exception ends it, and drops all that is not committed."""

    def __init__(self, connection: Connection, monitor: Monitor, stack: ExitStack, woken: threading.Event) -> None:
        config = connection.config
        self._connection, self._monitor, self._woken, self._options = connection, monitor, woken, config.run
        pipeline, self._model_sync = _pipeline_and_sync(connection, monitor.metrics, woken.set)
        self._pipeline, self._store = pipeline, StateStore(pipeline)
        monitor.attach(pipeline)
        monitor.notify(pipeline.take_output())  # the model that the app starts from
        self._member = GroupMember(connection.clients, config.app_id, self._model_sync.leader_partition, self.flush)
        stack.callback(self._member.close)
        self._input = FetchBuffer(self._member)
        self._rebalance = RebalanceHandler(
            connection, self._member, self._input, self._store, self._model_sync, monitor
        )
        stack.enter_context(closing(self._rebalance))
        self._checkpoint = self._new_checkpoint()  # being filled
        self._in_flight: Checkpoint | None = None  # being committed
        self._commit_started_at = self._reported_at = self._expired_at = self._retry_registry_at = 0.0
        self._registry_problem: str | None = None
        self._joined = False
        self._work_pending = False  # the next round has work already, so nothing waits
        self._largest_round, self._segments_per_message = 1, 0.0

    def step(self) -> None:
        """One round. Raises KafkaProblem, and Unavailable if a restore needs a schema registry that is away."""
        self._connection.watcher.raise_if_silent(GIVE_UP_AFTER)
        self._woken.clear()

        # 1. Poll, unless enough is queued. The input goes to queues, and only the offers topic's messages are returned.
        #    If a rebalance begins, kafka-python's thread calls `flush` while this one waits in the poll.
        self._member.subscribe(sorted(self._connection.watcher.counts))
        offer_messages = self._input.fill(0 if self._work_pending else IDLE_WAIT)
        self._work_pending = False
        if self._member.identity is None:  # in a rebalance
            return

        # 2. Follow the group: release the partitions that were lost, and restore the state of those gained.
        reassigned = self._rebalance.step()
        has_input = self._input.message_count > 0
        if not has_input:  # so no message is waiting for the schema registry
            self._registry_problem = None

        # 3. Sync the model: the leader learns from the other replicas' offers, and they follow its models.
        self._model_sync.receive(offer_messages.get(self._model_sync.leader_partition, []))
        self._model_sync.step()

        # 4. Process: decode some messages, and label the segments that they complete.
        #    Under --mixed, samples that have waited for their kind's relabel go before new messages.
        began = time.monotonic()
        paused_for = self._reason_to_pause() if has_input else None
        label_queued = self._pipeline.can_label_queued() and not self._checkpoint.full
        taken = self._feed_pipeline() if has_input and not (paused_for or label_queued) else 0
        if taken or label_queued:
            self._pipeline.label(everything=False)

            # 5. Write the pipeline's output to the checkpoint, in memory, and pass its offers on to be learned.
            segments = self._write_output()
            if taken:
                self._note_round(taken, segments, time.monotonic() - began)
            self._model_sync.step()  # starts a relabel now, if these offers have made one due
            self._work_pending = label_queued or self._input.message_count > 0
        self._input.note_progress()

        # 6. Commit the checkpoint as one transaction, on another thread. Later rounds fill the next one.
        now = time.monotonic()
        due = now >= self._commit_started_at + self._options.commit_interval
        if (due or self._checkpoint.full or self._model_sync.urgent) and self._in_flight is None:
            self._commit(save_all=False)

        # 7. Notify the metrics and the status page, once the broker has confirmed that transaction.
        self._notify_if_committed(wait=False)
        if reassigned or now >= self._reported_at + REPORT_INTERVAL:
            self._reported_at = now
            self._rebalance.track_partitions()
            self._rebalance.report()
        if self._rebalance.changelog_reader is None:  # no partition is being restored
            self._joined = True

        # 8. While input is paused, wait here and not in the poll, so that another thread can end the wait.
        if self._model_sync.has_queued_offers:
            self._work_pending = True
        elif paused_for:
            self._woken.wait(0 if self._work_pending else IDLE_WAIT)
            self._work_pending = True
            self._monitor.metrics.add("paused_seconds", paused_for, time.monotonic() - now)

    def flush(self, *, save_all: bool = False) -> None:
        """Commit all that has been processed, and wait for it."""
        self._notify_if_committed(wait=True)
        self._commit(save_all=save_all)
        self._notify_if_committed(wait=True)

    def finish(self, deadline: float) -> None:
        """Store every snapshot if time allows, so that the next start need not read old input again."""
        while self._member.identity is not None:
            self.flush(save_all=True)
            if self._store.all_saved or time.monotonic() > deadline:
                return

    def why_not_ready(self) -> str | None:
        """Safe to call from any thread."""
        if (watcher := self._connection.watcher).silence > NOT_READY_AFTER:
            return str(watcher.problem or "no Kafka broker answers")
        return self._registry_problem if self._joined else "joining the consumer group"

    def _reason_to_pause(self) -> str | None:
        """On a follower that has used its allowance, this also asks the leader for a relabel."""
        if time.monotonic() < self._retry_registry_at:
            return "registry"
        if self._checkpoint.full:
            return "output"
        return None if self._model_sync.allowance(behind=self._input.behind) else "relabel"

    def _feed_pipeline(self) -> int:
        """Give the pipeline each partition's share of a round. Returns the number of messages that it took."""
        if not (shares := self._input.shares(*self._round_limits())):
            return 0
        queued = self._input.message_count
        try:
            for queue, count in shares:
                self._feed(queue, count)
            self._registry_problem = None
        except Unavailable as problem:
            self._registry_problem, self._retry_registry_at = str(problem), time.monotonic() + REGISTRY_RETRY
            _warnings.warn("unavailable", "input is held back: %s", problem)
        return queued - self._input.message_count

    def _feed(self, queue: PartitionQueue, count: int) -> None:
        """Move messages from a queue to the pipeline. One that raises Unavailable stays in the queue."""
        partition, messages, add = self._store.partitions[queue.partition], queue.messages, self._pipeline.add
        before = len(messages)
        try:
            for _ in range(count):
                if type(message := messages[0]) is DeletedOffsets:
                    self._store.skip(partition, message)
                else:
                    add(partition, message)
                messages.popleft()
        finally:
            partition.offset = queue.offset
            partition.bytes += int((before - len(messages)) * queue.message_bytes)

    def _round_limits(self) -> tuple[int, int]:
        """Messages and bytes. Rounds start small and double, since it is not known how many segments a message has."""
        budget = self._checkpoint.budget.bytes
        # Each label may bring a snapshot, which holds a segment: allow 16 bytes a sample, for several channels.
        max_snapshots = max(MIN_SNAPSHOTS, budget // (16 * self._pipeline.settings.segment_length))
        allowance = self._model_sync.allowance(behind=self._input.behind)
        segments = min(allowance, MAX_SEGMENTS, max_snapshots)
        messages = min(segments / max(self._segments_per_message, 1e-9), 2 * self._largest_round, MAX_MESSAGES)
        return int(max(1, messages)), min(MAX_BYTES, budget // 4)

    def _note_round(self, messages: int, segments: int, seconds: float) -> None:
        self._largest_round = max(self._largest_round, messages)
        self._segments_per_message = max(segments / messages, self._segments_per_message / 2)
        self._monitor.metrics.processing.observe(seconds)

    def _new_checkpoint(self) -> Checkpoint:
        connection = self._connection
        counts, max_rejected = connection.output_partition_counts, connection.max_rejected_bytes
        return Checkpoint(connection.config.topics, counts, max_rejected, connection.budget, self._pipeline)

    def _write_output(self) -> int:
        """Move the output to the checkpoint, and the offers to the learner. Returns the number of labels."""
        output = self._pipeline.take_output()
        self._checkpoint.add_output(output)
        self._model_sync.collect_offers()
        return len(output.labels)

    def _commit(self, *, save_all: bool) -> None:
        """Complete the checkpoint with the state that matches its records, and start its transaction."""
        now = self._commit_started_at = time.monotonic()
        self._pipeline.label(everything=True)
        if now >= self._expired_at + EXPIRY_INTERVAL:
            self._expired_at = now
            self._pipeline.expire(self._options.stream_timeout)
        self._write_output()
        checkpoint, self._checkpoint = self._checkpoint, self._new_checkpoint()
        checkpoint.add_state(self._store.partitions.values(), everything=save_all)
        self._model_sync.save(checkpoint)
        if checkpoint.records and not checkpoint.offsets:
            # The broker checks the group's generation only when it is given offsets, so send the current ones.
            checkpoint.offsets = {partition: state.offset for partition, state in self._store.partitions.items()}
        if checkpoint.offsets:
            transactions = self._connection.transactions
            transactions.commit(checkpoint.records, checkpoint.offsets, self._member.identity, checkpoint.size)
        self._in_flight = checkpoint

    def _notify_if_committed(self, *, wait: bool) -> None:
        """Raises KafkaProblem if the transaction has failed."""
        transactions, metrics = self._connection.transactions, self._monitor.metrics
        if (checkpoint := self._in_flight) is None or not transactions.done(wait=wait):
            return
        self._in_flight, self._work_pending = None, True
        for output in checkpoint.outputs:
            self._monitor.notify(output)
        if checkpoint.offsets:
            metrics.add("commits")
            metrics.committing.observe(transactions.seconds)
            for topic, size in checkpoint.written_bytes.items():
                metrics.add("written_bytes", topic, size)


def _pipeline_and_sync(
    connection: Connection, metrics: Metrics, wake: Callable[[], None]
) -> tuple[Pipeline, ModelSync | MixedSync]:
    config, topic = connection.config, connection.model_topic
    options: dict[str, Any] = {"formats": config.formats, "max_streams": config.run.max_streams}
    options["changes_only"] = config.run.emit == "changes"
    if config.kind_options.mixed:
        max_kinds = 0 if config.run.frozen else config.kind_options.max_kinds
        mixed = MixedPipeline(config.settings, max_kinds, **options)
        return mixed, MixedSync(config, mixed, topic, metrics, wake)
    pipeline = Pipeline(config.settings, **options)
    return pipeline, ModelSync(config, pipeline, topic, metrics, wake)
