"""One set of Kafka clients, from connecting until something goes wrong."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from stream_nnpc.service.kafka import bootstrap
from stream_nnpc.service.kafka.admin import write_one
from stream_nnpc.service.kafka.auto_length import agree_on, look_at_input
from stream_nnpc.service.kafka.model_topic import CLAIM_PREFIX, SETTINGS_KEY, ModelTopic, unique_key
from stream_nnpc_connectors.kafka import topics
from stream_nnpc_connectors.kafka.clients import Clients
from stream_nnpc_connectors.kafka.coordinator import Coordinator
from stream_nnpc_connectors.kafka.reader import PartitionReader
from stream_nnpc_connectors.kafka.repair import TransactionRepairer
from stream_nnpc_connectors.kafka.transactional_id import TransactionalId
from stream_nnpc_connectors.kafka.transactions import CommitBudget, OpenTransactions, TransactionWriter

_log = logging.getLogger(__name__)


class Connection:
    """Raises KafkaProblem. `stack` closes whatever was opened. Other threads call `wake` to end the loop's wait.

    A new app may have to wait for samples to choose its segment length from, and calls `on_wait` often meanwhile.
    """

    def __init__(
        self,
        config: bootstrap.AppConfig,
        transactional_id: TransactionalId,
        stack: ExitStack,
        wake: Callable[[], None],
        budget: CommitBudget,
        on_wait: Callable[[], None] = lambda: None,
    ) -> None:
        group, names = config.app_id, config.topics
        self.wake, self.budget = wake, budget
        clients = self.clients = Clients(config.kafka)
        admin = stack.enter_context(closing(clients.admin()))
        self.reader = partial(PartitionReader, clients, admin, group)

        # 1. Find the input topics, and create the app's own.
        self.watcher = stack.enter_context(closing(topics.TopicWatcher(lambda: bootstrap.inputs(admin, config))))
        if not self.watcher.counts:
            _log.warning("no topic matches %s yet", config.run.topic_pattern)
        self.output_partition_counts = counts = bootstrap.create_topics(admin, config, self.watcher.counts)
        self.max_rejected_bytes = min(config.max_record_bytes, topics.max_message_bytes(admin, names.rejected))

        # 2. End the transactions that were left open, since they would hold up all reading. Start a producer.
        stack.enter_context(closing(TransactionRepairer(admin, group, transactional_id.prefix, counts))).start()
        name, still_open = transactional_id.next(Coordinator(admin)), OpenTransactions(admin, group)
        self.transactions = TransactionWriter(clients, name, still_open, config.max_record_bytes, wake, budget)
        stack.callback(self.transactions.close)

        # 3. Read the models topic, take the settings that it holds, and keep following it.
        with ExitStack() as until_followed:
            reader = until_followed.enter_context(PartitionReader(clients, admin, wait_ms=500))
            self.model_topic = stack.enter_context(closing(ModelTopic(reader, names.models)))
            state = self.model_topic.load()
            self.config = bootstrap.resume_config(config, state)
            if self.config.settings.auto_length and not config.kind_options.mixed:
                if choice := look_at_input(clients, config, self.watcher, self.model_topic, on_wait):
                    length = agree_on(choice, clients, reader, names.models)
                    config = replace(config, settings=replace(config.settings, segment_length=length))
                self.config = bootstrap.resume_config(config, state := self.model_topic.load())
            fixed = state.fixed or bootstrap.fixed_settings(self.config, counts[names.state])
            if state.fixed is None:
                write_one(clients, names.models, SETTINGS_KEY, fixed.to_bytes())
            if config.kind_options.mixed:
                for claim in bootstrap.model_claims(self.config, self.model_topic):
                    write_one(clients, names.models, unique_key(CLAIM_PREFIX), claim.to_bytes())
                self.model_topic.load()
            self.state_partitions = fixed.state_partitions
            until_followed.pop_all()
        self.model_topic.follow(wake)
