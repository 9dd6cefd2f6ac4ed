"""Speaks to the broker that coordinates a transactional id, without being that id's producer."""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from kafka import TopicPartition, errors
from kafka.protocol.metadata import CoordinatorType
from kafka.protocol.producer.transaction import (
    AddOffsetsToTxnRequest,
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    InitProducerIdRequest,
)

_PATIENCE, _PAUSE = 10.0, 0.05  # seconds
_VERSION = 3  # later ones are for brokers, or raise the epoch with every transaction
# Fencing an id wipes the coordinator's record of how its last transaction ended. The same request sets the id's
# timeout, so the outcome is kept in that, where it outlasts this process. Other releases read these values too.
_TIMEOUT_FOR_COMMIT, _TIMEOUT_FOR_ABORT = 59_993, 59_989  # ms

_T = TypeVar("_T")


class Standing(NamedTuple):
    """What the coordinator knows of a transactional id."""

    state: str  # in Kafka's words, such as Ongoing or CompleteAbort
    producer: int
    epoch: int
    fenced_as_committed: bool | None  # what `fence` was told; None if it was not fenced


class Coordinator:
    """Each method waits for a coordinator that is loading or moving, and raises KafkaError."""

    def __init__(self, admin: Any) -> None:
        self._admin = admin

    def standing(self, name: str) -> Standing | None:
        try:
            known = _patiently(lambda: self._describe(name))
        except errors.TransactionalIdNotFoundError:
            return None
        committed = {_TIMEOUT_FOR_COMMIT: True, _TIMEOUT_FOR_ABORT: False}.get(known.transaction_timeout_ms)
        return Standing(known.state.value, known.producer_id, known.producer_epoch, committed)

    def fence(self, name: str, *, committed: bool) -> None:
        """Shut the id's producer out, abort any transaction under way, and keep this outcome with the id."""
        request = InitProducerIdRequest(
            transactional_id=name,
            transaction_timeout_ms=_TIMEOUT_FOR_COMMIT if committed else _TIMEOUT_FOR_ABORT,
            producer_id=-1,
            producer_epoch=-1,
            max_version=_VERSION,
        )
        self._ask(name, request)

    def write_markers(self, name: str, fenced: Standing, partitions: list[TopicPartition], group: str) -> None:
        """An empty transaction over these partitions and the group's offsets. Anyone may repeat it, or finish it."""
        who = {"transactional_id": name, "producer_id": fenced.producer, "producer_epoch": fenced.epoch}
        if partitions:
            _patiently(lambda: self._add_partitions(name, who, partitions))
        self._ask(name, AddOffsetsToTxnRequest(**who, group_id=group, max_version=_VERSION))
        self._ask(name, EndTxnRequest(**who, committed=fenced.fenced_as_committed, max_version=_VERSION))

    def _ask(self, name: str, request: Any) -> None:
        _patiently(lambda: _check(self._send(name, request).error_code))

    def _add_partitions(self, name: str, who: dict[str, Any], partitions: list[TopicPartition]) -> None:
        numbers = defaultdict(list)
        for partition in partitions:
            numbers[partition.topic].append(partition.partition)
        topic = AddPartitionsToTxnRequest.AddPartitionsToTxnTopic
        fields = who | {"topics": [topic(name=each, partitions=numbers[each]) for each in numbers]}
        request = AddPartitionsToTxnRequest(
            **{f"v3_and_below_{field}": value for field, value in fields.items()}, max_version=_VERSION
        )
        for _, results in self._send(name, request).results_by_topic_v3_and_below:
            for _, code in results:
                if code != errors.OperationNotAttemptedError.errno:  # another partition has the reason
                    _check(code)

    def _describe(self, name: str) -> Any:
        # The client would otherwise ask the same broker for ever, wherever the coordinator has moved.
        self._admin._manager.cluster._coordinators.pop((CoordinatorType.TRANSACTION, name), None)
        return self._admin.describe_transactions([name])[name]

    def _send(self, name: str, request: Any) -> Any:
        manager, broker = self._admin._manager, self._describe(name).coordinator_id

        async def send() -> Any:
            return await manager.send(request, node_id=broker)

        return manager.run(send)


def _check(code: int) -> None:
    if code:
        raise errors.for_code(code)()


def _patiently(attempt: Callable[[], _T]) -> _T:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return attempt()
        except errors.RetriableError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(_PAUSE)
