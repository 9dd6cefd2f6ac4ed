"""The service's settings. Light to import: the command line builds its flags from these fields."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, Literal

_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")
_LONGEST_APP_ID = 200


def _setting(default: Any, description: str, metavar: str | None = None) -> Any:
    return field(default=default, metadata={"help": description, "metavar": metavar})


@dataclass(frozen=True, kw_only=True)
class AppOptions:
    app_id: str = _setting("stream-nnpc", "Names the consumer group, and starts the names of the app's topics.", "NAME")

    def __post_init__(self) -> None:
        if not _NAME.fullmatch(self.app_id) or len(self.app_id) > _LONGEST_APP_ID:
            raise ValueError(f"--app-id takes up to {_LONGEST_APP_ID} letters, digits, '.', '_' and '-'")


@dataclass(frozen=True, kw_only=True)
class MonitoringOptions:
    listen: str = _setting("127.0.0.1:9464", "Where to serve the status page, metrics and probes.", "HOST:PORT")
    stream_metrics: int = _setting(0, "Export series of their own for up to this many streams.", "N")
    log_format: Literal["text", "json"] = _setting("text", "How lines are logged, to standard error.")
    log_level: Literal["debug", "info", "warning", "error"] = _setting("info", "The least that is logged.")

    def __post_init__(self) -> None:
        if not 0 <= self.stream_metrics <= 100_000:
            raise ValueError(f"--stream-metrics must be from 0 to 100000, not {self.stream_metrics}")


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    topic: tuple[str, ...] = _setting((), "The topic to read. Repeat it, or use commas, for more.", "TOPIC")
    topic_pattern: str | None = _setting(None, "Read every topic whose whole name matches, new ones too.", "REGEX")
    emit: Literal["all", "changes"] = _setting("all", "'changes' writes a label only if it differs from the last.")
    frozen: bool = _setting(False, "Do not learn: keep to --model, or to the app's last model.")
    commit_interval: float = _setting(0.5, "Time between commits. Labels are visible once committed.", "SECONDS")
    relabel_interval: float = _setting(60.0, "Longest time between relabels, while samples arrive.", "SECONDS")
    max_streams: int = _setting(20_000, "Most streams that one replica holds. Messages of more are rejected.")
    stream_timeout: float = _setting(86_400.0, "A stream silent for this long is forgotten.", "SECONDS")

    def __post_init__(self) -> None:
        if bool(self.topics) == bool(self.topic_pattern):
            raise ValueError("say what to read with either --topic or --topic-pattern")
        for topic in self.topics:
            if not _NAME.fullmatch(topic):
                raise ValueError(f"{topic!r} cannot be a topic's name; for a pattern, use --topic-pattern")
        try:
            re.compile(self.topic_pattern or "")
        except re.error as error:
            raise ValueError(f"--topic-pattern is not a regular expression: {error}") from None
        for name in ("commit_interval", "relabel_interval", "max_streams", "stream_timeout"):
            if not 0 < getattr(self, name) < math.inf:
                raise ValueError(f"--{name.replace('_', '-')} must be above 0, not {getattr(self, name)}")

    @property
    def topics(self) -> list[str]:
        return sorted({name for names in self.topic for name in names.replace(",", " ").split()})

    @property
    def source(self) -> str:
        """What is read, in words."""
        if self.topic_pattern:
            return f"topics matching {self.topic_pattern}"
        return f"topic{'s' * (len(self.topics) > 1)} {', '.join(self.topics)}"
