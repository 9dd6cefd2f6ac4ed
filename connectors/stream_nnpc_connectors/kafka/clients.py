"""Makes kafka-python clients from the user's options, and turns their errors into messages for the user."""

import contextlib
import logging
import re
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from stream_nnpc_connectors.kafka import compat
from stream_nnpc_connectors.kafka.errors import KafkaProblem, Refused, Unreachable
from stream_nnpc_connectors.kafka.options import KafkaOptions
from stream_nnpc_connectors.kafka.probe import probe
from stream_nnpc_connectors.kafka.sasl import TokenProvider, check_credentials

# The library logs every retry as an error. What matters reaches the user as a KafkaProblem.
logging.getLogger("kafka").addHandler(logging.NullHandler())

# The library's own defaults take half a minute to notice a failure, and as long again to notice its end.
_DEFAULTS = {
    "client_id": "stream-nnpc",
    "bootstrap_timeout_ms": 5_000,
    "request_timeout_ms": 15_000,
    "reconnect_backoff_max_ms": 1_000,
    "metrics_enabled": False,
    "allow_auto_create_topics": False,
}
_KNOWN = KafkaAdminClient.DEFAULT_CONFIG | KafkaProducer.DEFAULT_CONFIG | KafkaConsumer.DEFAULT_CONFIG
# --kafka may not set these: exactly-once delivery depends on the first line, and the others take Python objects.
_RESERVED = re.compile(
    r"bootstrap_servers|group_id|transactional_id|enable_auto_commit|isolation_level|partition_assignment_strategy"
    r"|.*serializer|partitioner|kafka_client|selector|ssl_context|socket_options|metric_reporters|.*_callback|.*_provider"
)
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")


class Clients:
    """Each method takes kafka-python settings, which the user's --kafka overrides, and raises KafkaProblem.

    `fixed` settings are not overridden.
    """

    def __init__(self, options: KafkaOptions) -> None:
        self.options = options
        self.overrides = {key: _typed(key, text) for key, text in options.overrides.items()}
        self._defaults = _DEFAULTS | {"sasl_oauth_token_provider": TokenProvider(options)}

    def admin(self) -> Any:
        return self._make(KafkaAdminClient, {}, {})

    def consumer(self, fixed: dict[str, Any] | None = None, **settings: Any) -> Any:
        fixed = {"enable_auto_commit": False} | (fixed or {})
        if "group_id" not in fixed:
            fixed["group_instance_id"] = None
        consumer = self._make(KafkaConsumer, settings, fixed)
        compat.handle_compacted_logs(consumer)
        return consumer

    def producer(self, fixed: dict[str, Any] | None = None, **settings: Any) -> Any:
        return self._make(KafkaProducer, settings, fixed or {})

    def _make(self, kind: Any, settings: dict[str, Any], fixed: dict[str, Any]) -> Any:
        config = self._defaults | settings | self.options.connection() | self.overrides | fixed
        _check_security(self.options, config)
        probe(self.options.addresses, config)
        networks = []

        # A constructor that fails leaves its thread and sockets running, so keep hold of them.
        def network(**passed: Any) -> compat.Network:
            networks.append(compat.Network(**passed))
            return networks[-1]

        try:
            return kind(kafka_client=network, **{key: config[key] for key in config if key in kind.DEFAULT_CONFIG})
        except (errors.KafkaError, ValueError, RuntimeError, TypeError) as error:
            for each in networks:
                each.close()
            raise self._diagnose(error, config) from None

    def _diagnose(self, error: Exception, config: dict[str, Any]) -> KafkaProblem:
        if isinstance(error, errors.KafkaConfigurationError) or not isinstance(error, errors.KafkaError):
            return Refused(f"a --kafka setting is wrong: {error}")
        probe(self.options.addresses, config)
        return explain(error, f"connect to {self.options.bootstrap_servers}")


def explain(error: Exception, doing: str) -> KafkaProblem:
    """The problem behind a kafka-python error. `doing` completes "cannot ...", as in "write to topic x"."""
    cause = next((each for each in error.args if isinstance(each, errors.KafkaError)), error)
    name = type(cause).__name__
    if name.endswith("AuthorizationFailedError"):
        resource = name.removesuffix("AuthorizationFailedError").replace("Id", " id").lower()
        names = [each for group in cause.args if isinstance(group, set | list) for each in sorted(group)]
        which = f"{resource} {', '.join(names)}" if names else f"the {resource}"
        return Refused(f"cannot {doing}: this Kafka user has no permission on {which} ({name})")
    if isinstance(cause, errors.SaslAuthenticationFailedError):
        return Refused(f"cannot {doing}: SASL authentication failed; the credentials are wrong or have expired")
    detail = f"cannot {doing}: {str(cause)[:300]}"
    permanent = isinstance(cause, errors.BrokerResponseError) and not isinstance(cause, errors.RetriableError)
    return Refused(detail) if permanent or isinstance(cause, errors.UnsupportedCodecError) else Unreachable(detail)


@contextlib.contextmanager
def explaining(doing: str) -> Iterator[None]:
    """Turns a kafka-python error into a KafkaProblem."""
    try:
        yield
    except errors.KafkaError as error:
        raise explain(error, doing) from error


def partition_counts(admin: Any, topics: list[str], *, just_seen: bool = False) -> dict[str, int]:
    """The number of partitions of each topic. Raises Refused if one is missing or forbidden.

    Brokers hear of a new topic one by one. So it is only Unreachable if it was `just_seen`, or another broker has it.
    """
    with explaining("look up " + ", ".join(topics)):
        described = admin.describe_topics(topics)
    for topic in described:
        name, error = topic["name"], errors.for_code(topic["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            with explaining("list the topics"):
                close = get_close_matches(name, admin.list_topics(), n=1, cutoff=0.8)
            if just_seen or close == [name]:
                raise Unreachable(f"topic {name} is not yet known to every broker")
            raise Refused(f"topic {name} does not exist; " + (f"did you mean {close[0]}?" if close else "create it"))
        if error is not errors.NoError:
            raise explain(error({name}), f"use topic {name}")
    return {topic["name"]: len(topic["partitions"]) for topic in described}


def _typed(key: str, text: str) -> Any:
    if key not in _KNOWN:
        hint = "".join(f"; did you mean {match}?" for match in get_close_matches(key, _KNOWN, n=1))
        raise Refused(f"--kafka: kafka-python has no setting {key!r}{hint}")
    if _RESERVED.fullmatch(key):
        raise Refused(f"--kafka: {key} cannot be changed")
    default = _KNOWN[key]
    try:
        if isinstance(default, bool):
            return {"true": True, "false": False, "1": True, "0": False}[text.lower()]
        if key == "api_version":
            return tuple(int(part) for part in text.split("."))
        if (isinstance(default, int | float) or key.endswith("_bytes")) and (key, text) != ("acks", "all"):
            return int(text)
    except (KeyError, ValueError):
        wanted = "true or false" if isinstance(default, bool) else "a number"
        raise Refused(f"--kafka: {key} takes {wanted}") from None
    if key == "compression_type" and text == "none":
        return None
    return text.upper() if key in ("security_protocol", "sasl_mechanism") else text


def _check_security(options: KafkaOptions, config: dict[str, Any]) -> None:
    if config["security_protocol"] not in _PROTOCOLS:
        raise Refused(f"--kafka: security_protocol must be one of {', '.join(_PROTOCOLS)}")
    if config["security_protocol"].startswith("SASL"):
        check_credentials(options, config)


def discard(producer: Any) -> None:
    """Close a producer at once, with whatever it still holds."""
    with contextlib.suppress(errors.KafkaError):
        producer.close(timeout=0)
    compat.force_close(producer)
