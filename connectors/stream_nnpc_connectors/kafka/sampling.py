"""Reads some messages of some topics, without joining a group or committing anything."""

import time
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from typing import Any

from kafka import TopicPartition

from stream_nnpc_connectors.kafka.clients import Clients, explaining, partition_counts
from stream_nnpc_connectors.kafka.compat import DeletedOffsets
from stream_nnpc_connectors.kafka.errors import Unreachable

MAX_SECONDS, POLL_SECONDS = 5.0, 0.2
MAX_BYTES = 16 << 20
MIN_MESSAGES = 16  # from each partition


def latest_messages(clients: Clients, topics: list[str], count: int) -> list[Any]:
    """About `count` committed messages, in order within each partition. Fewer if they are large or slow to come."""
    with closing(clients.admin()) as admin:
        sizes = partition_counts(admin, topics)
    partitions = [TopicPartition(topic, number) for topic, size in sizes.items() for number in range(size)]
    consumer = clients.consumer({"isolation_level": "read_committed", "auto_offset_reset": "earliest"})
    with closing(consumer), explaining(f"read topic {', '.join(topics)}"):
        starts, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)
        if not (waiting := [each for each in partitions if starts[each] < ends[each]]):
            return []
        consumer.assign(waiting)
        for each in waiting:
            consumer.seek(each, max(starts[each], ends[each] - max(min(count, MIN_MESSAGES), count // len(waiting))))
        messages: list[Any] = []
        size, deadline = 0, time.monotonic() + MAX_SECONDS
        while waiting and size < MAX_BYTES and time.monotonic() < deadline:
            for partition, batch in consumer.poll(100).items():
                own = [each for each in batch if not isinstance(each, DeletedOffsets) and each.offset < ends[partition]]
                messages += own
                size += sum(len(each.value or b"") for each in own)
            waiting = [each for each in waiting if (consumer.position(each, timeout_ms=1_000) or 0) < ends[each]]
    if waiting and not messages:
        raise Unreachable(f"no message of topic {waiting[0].topic} arrived in {MAX_SECONDS:g} s")
    return messages


def coming_messages(
    clients: Clients, group: str, sizes: Callable[[], Mapping[str, int]]
) -> Generator[list[Any], None, None]:
    """What `group` will read next, in batches that may be empty, without end. `sizes` counts the topics' partitions."""
    fixed = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "group_instance_id": None}
    with closing(clients.consumer(fixed | {"group_id": group})) as consumer, explaining("read the input"):
        while True:
            partitions = {TopicPartition(topic, number) for topic, size in sizes().items() for number in range(size)}
            if not partitions:
                time.sleep(POLL_SECONDS)
                yield []
                continue
            if partitions != consumer.assignment():
                consumer.assign(sorted(partitions))
            batches = consumer.poll(POLL_SECONDS * 1000).values()
            yield [each for batch in batches for each in batch if not isinstance(each, DeletedOffsets)]
