"""What the commands do to an app from outside: read its model, send it requests, and reset it."""

import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

from kafka import TopicPartition, errors

from stream_nnpc.regimes.model import Model
from stream_nnpc.service.kafka.app_topics import Topics
from stream_nnpc.service.kafka.model_topic import (
    CORRECTION_PREFIX,
    NAME_PREFIX,
    REBASELINE_PREFIX,
    ModelTopic,
    ModelTopicState,
    unique_key,
)
from stream_nnpc.service.kafka.stored import NameRequest, RebaselineRequest, Request
from stream_nnpc_connectors.kafka import topics
from stream_nnpc_connectors.kafka.clients import Clients, discard, explaining
from stream_nnpc_connectors.kafka.errors import Refused, Unreachable
from stream_nnpc_connectors.kafka.options import KafkaOptions
from stream_nnpc_connectors.kafka.reader import PartitionReader
from stream_nnpc_connectors.kafka.transactions import whole_key

MAX_RETRY_SECONDS = 15.0
_T = TypeVar("_T")


def read_model(kafka: KafkaOptions, app_id: str, kind: str | None = None) -> Model:
    """The app's latest model, with any requests that are still waiting for the app to run. Raises KafkaProblem."""
    with _model_topic(Clients(kafka), app_id) as topic:
        return _model_in(_of_kind(topic, app_id, kind).load(), app_id)


def send_request(
    kafka: KafkaOptions, app_id: str, request: Request, wait: float = 15.0, kind: str | None = None
) -> bool:
    """Returns whether it came into force within `wait` seconds. If not, it will when the app next runs.

    Raises KafkaProblem, and ValueError for a regime or a name that will not do.
    """
    prefix = NAME_PREFIX if isinstance(request, NameRequest) else CORRECTION_PREFIX
    clients, key = Clients(kafka), unique_key(prefix)
    with _model_topic(clients, app_id) as whole:
        topic = _of_kind(whole, app_id, kind)
        request.apply(_model_in(topic.load(), app_id))
        write_one(clients, Topics.of(app_id).models, topic.prefix + key, request.to_bytes())
        deadline = time.monotonic() + wait
        while key in dict(topic.load().requests):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.1)
        return True


def rebaseline(kafka: KafkaOptions, app_id: str, streams: Sequence[str]) -> None:
    """Ask for new baselines. Raises KafkaProblem, and ValueError, before asking for any, if a stream is unknown."""
    clients, names = Clients(kafka), Topics.of(app_id)
    unknown = set(streams)
    with _model_topic(clients, app_id), closing(_stored_streams(clients, names.state)) as stored:
        while unknown and (name := next(stored, None)) is not None:
            unknown.discard(name)
    if unknown:
        raise ValueError(f"app {app_id} has no stream named {min(unknown)!r}")
    for stream in streams:
        request = RebaselineRequest(uuid.uuid4().hex)
        write_one(clients, names.models, REBASELINE_PREFIX + stream.encode(), request.to_bytes())


def reset(kafka: KafkaOptions, app_id: str, *, keep_offsets: bool, outputs: bool) -> list[str]:
    """Delete what the app has stored. Returns what was deleted, in words. Raises KafkaProblem."""
    names = Topics.of(app_id)
    with closing(Clients(kafka).admin()) as admin:
        if (group := _group(admin, app_id)) and (count := len(group["members"])):
            raise Refused(
                f"app {app_id} is running ({count} replica{'s' * (count > 1)}); stop it first. "
                "A killed replica counts for 10 s"
            )
        # Offsets go last: should this be cut short, state is never left without them.
        to_delete = list(names) if outputs else [names.state, names.offers, names.models]
        deleted = [f"topic {name}" for name in topics.delete(admin, to_delete)]
        if group and not keep_offsets:
            with explaining(f"delete the consumer group {app_id}"):
                outcome = admin.delete_groups([app_id])[app_id]
            if outcome != "OK":
                raise Refused(f"cannot delete the consumer group {app_id}: {outcome}")
            deleted.append(f"the offsets of group {app_id}")
        return deleted


def write_one(clients: Clients, topic: str, key: bytes, value: bytes) -> None:
    producer = clients.producer(max_block_ms=10_000)
    try:
        with explaining(f"write to topic {topic}"):
            producer.send(topic, value, key, partition=0).get(timeout=15)
    finally:
        discard(producer)


@contextmanager
def _model_topic(clients: Clients, app_id: str) -> Iterator[ModelTopic]:
    name = Topics.of(app_id).models
    with closing(clients.admin()) as admin:
        if name not in (present := _retrying(lambda: topics.topic_names(admin))):
            with explaining(f"look up topic {name}"):
                if admin.describe_topics([name])[0]["error_code"] == errors.TopicAuthorizationFailedError.errno:
                    raise errors.TopicAuthorizationFailedError({name})
            apps = ", ".join(each.removesuffix(".models") for each in present if each.endswith(".models"))
            raise Refused(f"no app {app_id} has run on this cluster" + (f"; --app-id may be {apps}" if apps else ""))
        with PartitionReader(clients, admin) as reader:
            yield ModelTopic(reader, name)


def _stored_streams(clients: Clients, topic: str) -> Generator[str, None, None]:
    """The stream of each snapshot in the state topic."""
    with closing(clients.admin()) as admin, PartitionReader(clients, admin) as reader:
        with explaining(f"look up topic {topic}"):
            count = len(admin.describe_topics([topic])[0]["partitions"])
        for partition in (TopicPartition(topic, number) for number in range(count)):
            for message in reader.read(partition, reader.start(partition), reader.end(partition)):
                if name := (whole_key(message.key or b"") or b"").split(b"/", 2)[-1]:
                    yield name.decode(errors="replace")


def _of_kind(topic: ModelTopic, app_id: str, kind: str | None) -> ModelTopic:
    """The part of the topic that holds a kind's model. An app with one kind needs no name for it."""
    topic.load()
    if kind is None and len(topic.kinds) <= 1:
        return next((part for _, part in topic.kinds.values()), topic)
    if not topic.kinds:
        raise Refused(f"app {app_id} has no kinds; --kind is for an app that runs with --mixed")
    if kind is None or kind not in topic.kinds:
        cause = f"has no kind {kind}" if kind else "has a model for each kind of sensor"
        raise Refused(f"app {app_id} {cause}; give --kind: {', '.join(topic.kinds)}")
    return topic.kinds[kind][1]


def _model_in(state: ModelTopicState, app_id: str) -> Model:
    if state.latest is None:
        raise Refused(f"app {app_id} has no model yet: it has not seen enough segments")
    model = state.latest.model
    for _, request in state.requests:
        with suppress(ValueError):
            model = request.apply(model)
    return model


def _group(admin: Any, app_id: str) -> dict[str, Any] | None:
    def describe() -> Any:
        with explaining(f"look up the consumer group {app_id}"), suppress(errors.GroupIdNotFoundError):
            group = admin.describe_groups([app_id])[app_id]
            if error := group["error"]:  # the library gives it as text: "[Error 14] ..."
                raise errors.for_code(int(error.split("]")[0].split()[-1]))({app_id})
            return None if group["group_state"] == "Dead" else group

    group: dict[str, Any] | None = _retrying(describe)
    return group


def _retrying(request: Callable[[], _T]) -> _T:
    """A first request may go to a broker that has just stopped, or to a new cluster with no group coordinator yet."""
    deadline = time.monotonic() + MAX_RETRY_SECONDS
    while time.monotonic() < deadline:
        with suppress(Unreachable):
            return request()
        time.sleep(0.2)
    return request()
