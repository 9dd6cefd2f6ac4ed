"""The parts of the Kafka connector that the daemon's tests reach only by chance."""

import logging
import threading
import time
from contextlib import closing
from unittest.mock import Mock, patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka import TopicPartition, errors

from stream_nnpc_connectors.kafka import topics
from stream_nnpc_connectors.kafka.assignor import share
from stream_nnpc_connectors.kafka.clients import Clients, partition_counts
from stream_nnpc_connectors.kafka.consumer import GroupMember
from stream_nnpc_connectors.kafka.errors import KafkaProblem, Refused, Unreachable
from stream_nnpc_connectors.kafka.options import KafkaOptions
from stream_nnpc_connectors.kafka.transactions import OpenTransactions, TransactionWriter
from tests.waiting import wait_for

TOKEN = TopicPartition("offers", 0)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.integers(1, 5), st.lists(st.integers(0, 6), min_size=1, max_size=20))
def test_partitions_are_shared_evenly_with_few_moves_and_the_learner_stays(count, owners):
    members = [f"member-{number}" for number in range(count)]
    partitions = [TOKEN, *(TopicPartition("input", number) for number in range(len(owners) - 1))]
    holders = {partition: f"member-{owner}" for partition, owner in zip(partitions, owners, strict=True)}
    shares = share({member: set(partitions) for member in members}, holders, TOKEN)
    assert sorted(each for held in shares.values() for each in held) == sorted(partitions)
    loads = [len(held - {TOKEN}) for held in shares.values()]
    assert max(loads) - min(loads) <= 1
    for member, held in shares.items():
        before = {partition for partition, holder in holders.items() if holder == member}
        assert TOKEN in held or TOKEN not in before
        assert len((held & before) - {TOKEN}) >= min(len(before - {TOKEN}), min(loads))


def test_a_new_topic_that_one_broker_has_yet_to_hear_of_is_worth_another_try():
    admin = Mock()
    admin.describe_topics.return_value = [{"name": "new", "error_code": errors.UnknownTopicOrPartitionError.errno}]
    admin.list_topics.side_effect = [["new"], [], ["new"], []]  # each call may go to another broker
    with pytest.raises(Unreachable):
        topics.ensure(admin, {"new": (1, {})})
    with pytest.raises(Unreachable):
        partition_counts(admin, ["new"])
    with pytest.raises(Refused, match="does not exist"):
        partition_counts(admin, ["new"])


def test_a_member_waits_and_does_not_spin_while_its_heartbeat_gets_no_answer(broker):
    clients = Clients(KafkaOptions(bootstrap_servers=broker.servers, kafka=("heartbeat_interval_ms=100",)))
    topic, token = broker.create_topic(), TopicPartition(broker.create_topic(), 0)
    with closing(GroupMember(clients, topic, token, lambda: None)) as member:
        member.subscribe([topic])
        wait_for(lambda: member.poll(0.05) or member.identity, "joining")
        member.consumer.resume(token)
        member.poll(0.3)
        with patch.object(member.consumer, "_poll_once", wraps=member.consumer._poll_once) as turns:
            broker.freeze()
            try:
                member.poll(1.0)
            finally:
                broker.thaw()
    assert 0 < turns.call_count < 50


def test_a_client_closes_cleanly_in_the_middle_of_a_read(broker, caplog):
    client = Clients(KafkaOptions(bootstrap_servers=broker.servers)).admin()
    io_thread, reading = client._net._io_thread, threading.Event()
    transport_log = logging.getLogger("kafka.net.transport")

    def linger(record):
        """The library logs between reading bytes and handing them on."""
        if "received" in record.msg and threading.current_thread() is io_thread and not reading.is_set():
            reading.set()
            time.sleep(0.3)
        return True

    with caplog.at_level(logging.DEBUG, "kafka"), patch.object(transport_log, "filters", [linger]):
        client._manager.cluster.request_update()
        wait_for(reading.is_set, "an answer")
        client.close()
    shown = [each for each in caplog.records if each.levelno >= logging.INFO and each.thread == io_thread.ident]
    assert [each.exc_info[1] for each in shown if each.exc_info] == []
    assert not io_thread.is_alive()


def test_the_first_assignment_holds_every_partition(broker):
    clients = Clients(KafkaOptions(bootstrap_servers=broker.servers))
    topic, token = broker.create_topic(), TopicPartition(broker.create_topic(), 0)
    for attempt in range(5):
        with closing(GroupMember(clients, f"{topic}-{attempt}", token, lambda: None)) as member:
            member.subscribe([topic])
            wait_for(lambda member=member: member.poll(0.05) or member.identity, "joining")
            assert member.take_assignment().partitions == {TopicPartition(topic, 0), token}


@pytest.mark.parametrize("taken", [True, False])
def test_a_rebalance_asks_for_a_commit_only_if_the_last_assignment_was_taken(broker, taken):
    clients, commits = Clients(KafkaOptions(bootstrap_servers=broker.servers)), []
    topic, token = broker.create_topic(), TopicPartition(broker.create_topic(), 0)
    with closing(GroupMember(clients, topic, token, lambda: commits.append(1))) as member:
        member.subscribe([topic])
        first = wait_for(lambda: member.poll(0.05) or member.identity, "joining").generation_id
        if taken:
            member.take_assignment()
        member.subscribe([topic, broker.create_topic()])
        wait_for(lambda: member.poll(0.05) or (member.identity and member.identity.generation_id > first), "rejoining")
        assert len(commits) == taken


def test_a_transaction_writes_every_record_in_order_or_none_though_the_broker_splits_its_batches(broker):
    target = TopicPartition(broker.create_topic(configs={"max.message.bytes": "40000"}), 0)
    kinds = [(b"key", b"value" * 30), (b"gone", None), (None, b"bare"), (b"", b"told", [("reason", b"why")])]
    records = [(key, value and value + b"%d" % n, *rest) for n in range(1500) for key, value, *rest in kinds]
    clients = Clients(KafkaOptions(bootstrap_servers=broker.servers))
    with (
        closing(clients.admin()) as admin,
        closing(
            TransactionWriter(clients, target.topic, OpenTransactions(admin, target.topic), 1 << 20, lambda: None)
        ) as writer,
    ):
        writer.commit({target: records}, {target: 0}, target.topic)
        assert writer.done(wait=True)
        writer.commit({target: [*kinds, (b"large", bytes(50_000)), *kinds]}, {target: 0}, target.topic)
        with pytest.raises(KafkaProblem, match=r"(?i)large"):
            writer.done(wait=True)
    with closing(clients.producer({"transactional_id": target.topic})) as successor:
        successor.init_transactions()  # settles what was left open
    read = [(each.key, each.value, each.headers) for each in broker.read(target.topic)]
    assert read == [(key, value, rest[0] if rest else []) for key, value, *rest in records]
