"""Finding, creating and deleting topics."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from kafka import errors
from kafka.admin import ConfigResource

from stream_nnpc_connectors.kafka.clients import explain, explaining, partition_counts
from stream_nnpc_connectors.kafka.errors import KafkaProblem, Refused, Unreachable

_log = logging.getLogger(__name__)

DEFAULT_MAX_MESSAGE_BYTES = 1 << 20
WATCH_INTERVAL = 1.0  # seconds
# Managed services forbid some topic settings. These are only tuning, so they are left out group by group.
_OPTIONAL_SETTINGS = (("segment.bytes", "segment.ms", "delete.retention.ms"), ("max.message.bytes", "retention.ms"))
_BAD_SETTINGS = (errors.InvalidConfigurationError, errors.PolicyViolationError, errors.InvalidRequestError)


def topic_names(admin: Any) -> list[str]:
    with explaining("list the topics"):
        return sorted(admin.list_topics())


def all_partition_counts(admin: Any) -> dict[str, int]:
    """The number of partitions of every topic but Kafka's own."""
    with explaining("list the topics"):
        return {each["name"]: len(each["partitions"]) for each in admin.describe_topics() if not each["is_internal"]}


def ensure(admin: Any, wanted: dict[str, tuple[int, dict[str, str]]]) -> dict[str, int]:
    """Create those that are missing, with these partitions and settings. Returns each one's number of partitions."""
    present = topic_names(admin)
    for name, (partitions, settings) in wanted.items():
        if name not in present:
            create(admin, name, partitions, settings)
    with explaining("use " + ", ".join(wanted)):
        admin.wait_for_topics(wanted)
    return partition_counts(admin, list(wanted), just_seen=True)


def create(admin: Any, name: str, partitions: int, settings: dict[str, str]) -> bool:
    """Returns False if the topic exists already, as when another replica was quicker."""
    request = {name: {"num_partitions": partitions, "configs": settings}}
    with explaining(f"create topic {name}"):
        (answer,) = admin.create_topics(request, raise_errors=False)["topics"]
    error, reason = errors.for_code(answer["error_code"]), answer.get("error_message") or "no reason given"
    if error in (errors.NoError, errors.TopicAlreadyExistsError):
        return error is errors.NoError
    for optional in _OPTIONAL_SETTINGS:
        if error in _BAD_SETTINGS and (left_out := [key for key in settings if key in optional]):
            _log.warning("the broker refused topic %s (%s); trying without %s", name, reason, ", ".join(left_out))
            return create(admin, name, partitions, {key: settings[key] for key in settings if key not in optional})
    raise explain(error(reason), f"create topic {name}")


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


def max_message_bytes(admin: Any, topic: str) -> int:
    return int(setting_of(admin, topic, "max.message.bytes") or DEFAULT_MAX_MESSAGE_BYTES)


def require_compacted(admin: Any, topic: str) -> None:
    if (policy := setting_of(admin, topic, "cleanup.policy")) is None:
        _log.warning(
            "cannot check that topic %s has cleanup.policy=compact, without which it loses what it stores; "
            "give this Kafka user DescribeConfigs on it",
            topic,
        )
    elif policy != "compact":
        raise Refused(f"topic {topic} has cleanup.policy={policy}, so it would lose what it stores; set it to compact")


def warn_if_compacted(admin: Any, input_topic: str) -> None:
    if "compact" in (setting_of(admin, input_topic, "cleanup.policy") or ""):
        _log.warning(
            "input topic %s is compacted, so the broker deletes samples that are not read soon; "
            "set its cleanup.policy to delete",
            input_topic,
        )


def delete(admin: Any, topics: list[str]) -> list[str]:
    """Returns the topics that existed, once they are gone."""
    present = [name for name in topic_names(admin) if name in topics]
    if present:
        with explaining("delete " + ", ".join(present)):
            admin.delete_topics(present)
    deadline = time.monotonic() + 10
    while set(present) & set(topic_names(admin)) and time.monotonic() < deadline:
        time.sleep(0.1)
    return present


class TopicWatcher:
    """Polls the input topics' partition counts on its own thread. That also shows whether the brokers answer."""

    def __init__(self, fetch_counts: Callable[[], dict[str, int]]) -> None:
        self._fetch_counts = fetch_counts
        self.counts = fetch_counts()
        self.problem: KafkaProblem | None = None
        self._answered_at = time.monotonic()
        self._closed = threading.Event()
        threading.Thread(target=self._run, name="topics", daemon=True).start()

    @property
    def silence(self) -> float:
        """Seconds since the last good answer."""
        return time.monotonic() - self._answered_at

    def raise_if_silent(self, seconds: float) -> None:
        if self.silence > seconds:
            raise self.problem or Unreachable(f"no Kafka broker has answered for {seconds:g} s")

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        while not self._closed.wait(WATCH_INTERVAL):
            try:
                self.counts, self.problem = self._fetch_counts(), None
                self._answered_at = time.monotonic()
            except KafkaProblem as problem:
                self.problem = problem
            except Exception:
                if not self._closed.is_set():  # closing the client fails the call in any number of ways
                    raise
