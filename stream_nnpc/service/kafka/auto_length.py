"""`--segment-length auto` for a new app. The input is only looked at, so the app later reads all of it."""

import logging
from collections.abc import Callable
from contextlib import closing

from kafka import TopicPartition

from stream_nnpc.monitoring.logs import Throttled
from stream_nnpc.pipeline.first_samples import FirstSamples
from stream_nnpc.pipeline.preview import preview
from stream_nnpc.regimes.length import Choice
from stream_nnpc.regimes.serialization import StoredDataError
from stream_nnpc.service.kafka.admin import write_one
from stream_nnpc.service.kafka.bootstrap import AppConfig
from stream_nnpc.service.kafka.model_topic import ModelTopic, unique_key
from stream_nnpc.service.kafka.stored import LengthChoice, unreadable
from stream_nnpc_connectors.errors import Rejected
from stream_nnpc_connectors.kafka.clients import Clients
from stream_nnpc_connectors.kafka.errors import Unreachable
from stream_nnpc_connectors.kafka.reader import PartitionReader
from stream_nnpc_connectors.kafka.sampling import coming_messages
from stream_nnpc_connectors.kafka.topics import TopicWatcher

_log = logging.getLogger(__name__)
_warnings = Throttled(_log)

CHOICE_PREFIX = b"length/"
MAX_SILENCE = 4.0  # seconds with no answer from the brokers


def look_at_input(
    clients: Clients, config: AppConfig, watcher: TopicWatcher, models: ModelTopic, on_wait: Callable[[], None]
) -> Choice | None:
    """Waits for enough samples. None if another replica has stored the app's settings meanwhile."""
    _log.info("waiting for the first samples, to choose a segment length")
    first = FirstSamples(config.settings)
    intake = preview(config.formats, config.settings.provisional(), config.run.max_streams)
    with closing(coming_messages(clients, config.app_id, lambda: watcher.counts)) as batches:
        while (choice := first.choice()) is None:
            watcher.raise_if_silent(MAX_SILENCE)
            on_wait()
            for message in next(batches):
                try:
                    intake.add(source := f"{message.topic}-{message.partition}", message.key, message.value)
                except Rejected as error:
                    _warnings.warn(error.reason, "cannot use %s offset %d: %s", source, message.offset, error)
            for block in intake.drain(everything=True):
                first.add(block)
            if models.load().fixed:
                return None
    return choice


def agree_on(choice: Choice, clients: Clients, reader: PartitionReader, topic: str) -> int:
    """The first choice that any replica has stored."""
    ours = LengthChoice(choice.settings.segment_length, choice.reason)
    write_one(clients, topic, unique_key(CHOICE_PREFIX), ours.to_bytes())
    if not (stored := reader.table(TopicPartition(topic, 0), CHOICE_PREFIX)):
        raise Unreachable(f"cannot read topic {topic} to its end")
    try:
        first = LengthChoice.from_bytes(next(iter(stored.values())))
    except StoredDataError as error:
        raise unreadable(topic, error) from None
    _log.info("chose segments of %d samples: %s", first.length, first.reason)
    return first.length
