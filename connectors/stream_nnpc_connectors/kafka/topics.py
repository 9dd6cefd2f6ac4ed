"""Finding, creating and deleting topics."""

import threading
import time
from collections.abc import Callable
from typing import Any

from kafka import errors
from kafka.admin import ConfigResource

from stream_nnpc_connectors.kafka.clients import explain, explaining, partition_counts
from stream_nnpc_connectors.kafka.errors import KafkaProblem, Refused

_USUAL_LARGEST_MESSAGE = 1 << 20
_WATCH_EVERY = 1.0  # seconds


def topic_names(admin: Any) -> list[str]:
    with explaining("list the topics"):
        return sorted(admin.list_topics())


def described(admin: Any) -> dict[str, int]:
    """The number of partitions of every topic but Kafka's own."""
    with explaining("list the topics"):
        return {each["name"]: len(each["partitions"]) for each in admin.describe_topics() if not each["is_internal"]}


def ensure(admin: Any, wanted: dict[str, tuple[int, dict[str, str]]]) -> dict[str, int]:
    """Create those that are missing, with these partitions and settings. Returns each one's number of partitions."""
    present = topic_names(admin)
    for name, (partitions, settings) in wanted.items():
        if name not in present:
            try:
                admin.create_topics({name: {"num_partitions": partitions, "configs": settings}})
            except errors.TopicAlreadyExistsError:
                pass  # another replica was quicker
            except errors.KafkaError as error:
                raise explain(error, f"create topic {name}") from None
    with explaining("use " + ", ".join(wanted)):
        admin.wait_for_topics(wanted)
    return partition_counts(admin, list(wanted))


def setting_of(admin: Any, topic: str, name: str) -> str | None:
    """None if this user may not see it."""
    try:
        described = admin.describe_configs([ConfigResource("topic", topic)], config_filter="all")
    except errors.TopicAuthorizationFailedError:
        return None
    except errors.KafkaError as error:
        raise explain(error, f"look up topic {topic}") from None
    value: str | None = described["topic"][topic].get(name, {}).get("value")
    return value


def largest_message(admin: Any, topic: str) -> int:
    return int(setting_of(admin, topic, "max.message.bytes") or _USUAL_LARGEST_MESSAGE)


def require_compacted(admin: Any, topic: str) -> None:
    if (policy := setting_of(admin, topic, "cleanup.policy")) not in (None, "compact"):
        raise Refused(f"topic {topic} has cleanup.policy={policy}, so it would lose what it stores; set it to compact")


def delete(admin: Any, topics: list[str]) -> list[str]:
    """Returns those that there were, once they are gone."""
    present = [name for name in topic_names(admin) if name in topics]
    if present:
        with explaining("delete " + ", ".join(present)):
            admin.delete_topics(present)
    deadline = time.monotonic() + 10
    while set(present) & set(topic_names(admin)) and time.monotonic() < deadline:
        time.sleep(0.1)
    return present


class Watch:
    """Keeps asking which partitions there are, which also shows whether the brokers answer."""

    def __init__(self, look: Callable[[], dict[str, int]]) -> None:
        self._look = look
        self.counts = look()
        self.problem: KafkaProblem | None = None
        self._answered_at = time.monotonic()
        self._closed = threading.Event()
        threading.Thread(target=self._run, name="topics", daemon=True).start()

    @property
    def silence(self) -> float:
        """Seconds since the last good answer."""
        return time.monotonic() - self._answered_at

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        while not self._closed.wait(_WATCH_EVERY):
            try:
                self.counts, self.problem = self._look(), None
                self._answered_at = time.monotonic()
            except KafkaProblem as problem:
                self.problem = problem
            except Exception:
                if not self._closed.is_set():  # closing the client fails the call in any number of ways
                    raise
