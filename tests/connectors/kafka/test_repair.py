"""Transactions that the broker has ended without their markers, and each way in which a repair can be cut short."""

import uuid
from contextlib import ExitStack, closing
from unittest.mock import patch

import pytest
from kafka import OffsetAndMetadata, TopicPartition, errors

from stream_nnpc.service.kafka.bootstrap import AppConfig
from stream_nnpc.service.kafka.connection import Connection
from stream_nnpc.service.options import RunOptions
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.kafka.clients import Clients
from stream_nnpc_connectors.kafka.coordinator import Coordinator
from stream_nnpc_connectors.kafka.errors import KafkaProblem
from stream_nnpc_connectors.kafka.options import KafkaOptions
from stream_nnpc_connectors.kafka.reader import PartitionReader
from stream_nnpc_connectors.kafka.repair import TransactionRepairer
from stream_nnpc_connectors.kafka.transactional_id import TransactionalId
from stream_nnpc_connectors.kafka.transactions import (
    OFFSETS_TOPIC,
    CommitBudget,
    OpenTransactions,
    TransactionWriter,
    _java_hash,
)
from tests.broker import USERS
from tests.waiting import wait_for

either_outcome = pytest.mark.parametrize("committed", [True, False], ids=["committed", "aborted"])


class Scene:
    """An app with one output topic."""

    def __init__(self, broker, stack):
        self.broker, self.stack, self.app = broker, stack, f"app-{uuid.uuid4().hex[:8]}"
        self.topic, self.name = broker.create_topic(f"{self.app}.labels"), f"{self.app}.replica"
        self.options = KafkaOptions(bootstrap_servers=broker.servers)
        self.admin = stack.enter_context(closing(Clients(self.options).admin()))
        self.coordinator = Coordinator(self.admin)

    def producer(self, name=None):
        producer = Clients(self.options).producer({"transactional_id": name or self.name})
        self.stack.callback(producer.close)
        producer.init_transactions()
        return producer

    def begin(self, producer):
        producer.begin_transaction()
        producer.send(self.topic, b"label").get(30)

    def hang(self, producer, committed):
        """The coordinator never hears of the output topic, so it sends no marker there."""
        marked = self.broker.create_topic()
        producer.begin_transaction()
        producer._transaction_manager._partitions_in_transaction.add(TopicPartition(self.topic, 0))
        for topic in (marked, self.topic):
            producer.send(topic, b"label").get(30)
        (producer.commit_transaction if committed else producer.abort_transaction)()
        with closing(Clients(self.options).producer()) as plain:
            plain.send(self.topic, b"later").get(30)
        assert self.visible() == []

    def transactions(self):
        still_open = OpenTransactions(self.admin, self.app)
        made = TransactionWriter(Clients(self.options), self.name, still_open, 0, lambda: None)
        return self.stack.enter_context(closing(made))

    def commit(self, transactions):
        target = TopicPartition(self.topic, 0)
        transactions.commit({target: [(None, b"label")]}, {target: 0}, self.app)
        transactions.done(wait=True)

    def repairer(self, admin=None):
        return TransactionRepairer(admin or self.admin, self.app, f"{self.app}.", {self.topic: 1})

    def visible(self):
        return [each.value for each in self.broker.read(self.topic)]

    def assert_repaired(self, committed, repairer=None):
        repairer = repairer or self.repairer()
        assert wait_for(lambda: repairer.check() or self.visible(), "the markers") == [b"label"] * committed + [
            b"later"
        ]

    def connect(self, stack, transactional_id):
        run = RunOptions(topic=(self.broker.create_topic(),))
        config = AppConfig(self.app, Settings(), FormatOptions(), self.options, run, None)
        return Connection(config, transactional_id, stack, lambda: None, CommitBudget())


@pytest.fixture(scope="module")
def unverified(broker):
    """The broker takes records for a partition that is not in their transaction."""
    setting = "transaction.partition.verification.enable"
    broker.configure(setting, "false")
    yield broker
    broker.configure(setting, "true")


@pytest.fixture
def scene(unverified):
    with ExitStack() as stack:
        yield Scene(unverified, stack)


def test_a_group_name_is_hashed_as_java_does():
    assert [_java_hash(name) for name in ("hello", "Hello World", "polygenelubricants")] == [99162322, 862545276, 0]


@either_outcome
def test_a_replica_that_reconnects_before_it_can_see_its_own_transaction_hang_still_ends_it(scene, committed):
    ids = TransactionalId(f"{scene.app}.")
    with patch.object(TransactionRepairer, "check"), ExitStack() as stack:  # as while the coordinator is loading
        with ExitStack() as first:
            scene.hang(scene.connect(first, ids).transactions._producer, committed)
        scene.connect(stack, ids)
    with ExitStack() as stack:
        scene.connect(stack, ids)
        assert wait_for(scene.visible, "the markers") == [b"label"] * committed + [b"later"]


@either_outcome
@pytest.mark.parametrize("last", ["InitProducerId", "AddPartitionsToTxn", "AddOffsetsToTxn"])
def test_another_replica_goes_on_where_repair_was_cut_short(scene, committed, last):
    scene.hang(scene.producer(), committed)
    send = Coordinator._send

    def dying(self, broker, request):
        answer = send(self, broker, request)
        if type(request).__name__.startswith(last):
            raise SystemExit
        return answer

    doomed = scene.repairer()
    with patch.object(Coordinator, "_send", dying), pytest.raises(SystemExit):
        wait_for(doomed.check, "its death")
    assert scene.visible() == []
    scene.assert_repaired(committed)


def test_replicas_that_repair_at_once_agree_and_the_owner_does_not_undo_their_work(scene):
    ids = TransactionalId(f"{scene.app}.")
    name = ids.next(scene.coordinator)
    scene.hang(scene.producer(name), committed=True)
    first, second = scene.repairer(), scene.repairer()
    first.check()
    second.check()
    assert scene.visible() == []  # neither writes while the other may be fencing
    with patch.object(Coordinator, "_ask"):  # stops with the partitions added
        first.check()
    assert scene.coordinator.status(name).state == "Ongoing"
    scene.coordinator.fence(name, committed=True)  # a third, which had been frozen
    scene.producer(ids.next(scene.coordinator))
    scene.assert_repaired(True, second)


def test_no_transaction_begins_while_the_last_one_hangs(scene):
    transactions = scene.transactions()
    transactions._producer._transaction_manager._partitions_in_transaction.add(TopicPartition(scene.topic, 0))
    scene.commit(transactions)
    with patch("stream_nnpc_connectors.kafka.transactions.COMMIT_DEADLINE", 1.0), pytest.raises(KafkaProblem):
        scene.commit(transactions)
    assert scene.visible() == []
    repairer = scene.repairer()
    assert wait_for(lambda: repairer.check() or scene.visible(), "the markers") == [b"label"]


def test_commits_go_on_with_a_broker_that_cannot_be_asked_about_markers(scene):
    transactions = scene.transactions()
    with patch.object(scene.admin, "describe_producers", side_effect=errors.UnsupportedVersionError):
        scene.commit(transactions)
        scene.commit(transactions)
    assert scene.visible() == [b"label"] * 2


def test_a_producer_whose_records_are_refused_does_not_start_its_id_afresh(scene):
    transactions = scene.transactions()
    scene.commit(transactions)
    transactions._producer._transaction_manager._sequence_numbers[TopicPartition(scene.topic, 0)] += 5
    with pytest.raises(KafkaProblem, match="no longer takes"):
        scene.commit(transactions)
    assert scene.coordinator.status(scene.name).state != "Empty"
    assert scene.visible() == [b"label"]


def test_a_commit_that_beats_the_abort_is_not_recorded_as_aborted(scene):
    scene.begin(producer := scene.producer())
    ongoing = scene.coordinator.status(scene.name)
    producer.commit_transaction()
    with pytest.raises(errors.InvalidTxnStateError):
        scene.coordinator.abort(scene.name, ongoing)
    assert scene.visible() == [b"label"]
    assert scene.coordinator.status(scene.name).state == "CompleteCommit"


def test_an_offset_that_stays_pending_is_explained(scene):
    source, producer = TopicPartition(scene.topic, 0), scene.producer()
    scene.begin(producer)
    producer.send_offsets_to_transaction({source: OffsetAndMetadata(1, "", -1)}, scene.app)
    assert {each.partition.topic for each in OpenTransactions(scene.admin, scene.app).among([])} == {OFFSETS_TOPIC}
    with (
        PartitionReader(Clients(scene.options), scene.admin, scene.app) as reader,
        patch("stream_nnpc_connectors.kafka.reader.MAX_WAIT", 0.5),
        pytest.raises(KafkaProblem, match=f"hangs in {OFFSETS_TOPIC}: allow this user"),
    ):
        reader.committed(source)
    producer.abort_transaction()


def test_the_documented_permissions_suffice_for_repair(scene, monkeypatch):
    broker = scene.broker
    scene.hang(scene.producer(), committed=True)
    broker.allow("bob", "TOPIC", f"{scene.app}.", "PREFIXED", "READ", "WRITE")
    broker.allow("bob", "GROUP", scene.app, "LITERAL", "READ")
    broker.allow("bob", "TRANSACTIONAL_ID", f"{scene.app}.", "PREFIXED", "WRITE")
    monkeypatch.setenv("STREAM_NNPC_SASL_PASSWORD", USERS["bob"])
    login = KafkaOptions(bootstrap_servers=broker.login_servers, sasl_mechanism="SCRAM-SHA-256", sasl_username="bob")
    with closing(Clients(login).admin()) as admin:
        scene.assert_repaired(True, scene.repairer(admin))


def test_an_outcome_that_someone_else_has_wiped_is_reported_once_and_not_guessed(scene, caplog):
    scene.hang(scene.producer(), committed=True)
    scene.producer()
    repairer = scene.repairer()
    for _ in range(3):
        repairer.check()
    assert scene.visible() == []
    assert caplog.text.count(f"transaction {scene.name} hangs, and the broker no longer knows") == 1


def test_a_transaction_under_way_and_a_strangers_that_hangs_are_left_alone(scene):
    scene.hang(scene.producer(f"not-{scene.name}"), committed=True)
    scene.begin(producer := scene.producer())
    repairer = scene.repairer()
    for _ in range(3):
        repairer.check()
    producer.commit_transaction()
    assert scene.visible() == []


def test_an_id_is_kept_until_it_is_used_and_what_it_left_open_is_aborted_at_once(scene):
    ids = TransactionalId(f"{scene.app}.")
    name = ids.next(scene.coordinator)
    assert ids.next(scene.coordinator) == name
    producer = scene.producer(name)
    assert ids.next(scene.coordinator) == name
    scene.begin(producer)
    assert ids.next(scene.coordinator) != name
    (state,) = scene.admin.describe_producers([TopicPartition(scene.topic, 0)]).values()
    assert [each.current_transaction_start_offset for each in state.active_producers] == [-1]
    assert scene.visible() == []


def test_a_coordinator_that_is_loading_or_has_moved_is_waited_for(scene):
    scene.begin(scene.producer())
    assert scene.coordinator.status(scene.name).state == "Ongoing"
    remembered = scene.admin._manager.cluster._coordinators
    remembered.update(dict.fromkeys(remembered, 99))  # no such broker
    describe, refusals = scene.admin.describe_transactions, [errors.CoordinatorLoadInProgressError()] * 3

    def loading(names):
        if refusals:
            raise refusals.pop()
        return describe(names)

    with patch.object(scene.admin, "describe_transactions", loading):
        assert scene.coordinator.status(scene.name).state == "Ongoing"


def test_an_id_whose_standing_cannot_be_learned_is_not_used_again(scene):
    ids = TransactionalId(f"{scene.app}.")
    name = ids.next(scene.coordinator)
    with patch.object(scene.admin, "describe_transactions", side_effect=errors.UnsupportedVersionError):
        assert ids.next(scene.coordinator) != name
