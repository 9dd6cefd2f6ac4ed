"""The service's settings. Light to import: the command line builds its flags from these fields."""

import math
import re
from dataclasses import dataclass
from typing import Literal

from stream_nnpc_connectors.input_options import setting

_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")
MAX_APP_ID_LENGTH = 200


@dataclass(frozen=True, kw_only=True)
class AppOptions:
    app_id: str = setting("stream-nnpc", "Names the consumer group, and starts the names of the app's topics.", "NAME")

    def __post_init__(self) -> None:
        if not _NAME.fullmatch(self.app_id) or len(self.app_id) > MAX_APP_ID_LENGTH:
            raise ValueError(f"--app-id takes up to {MAX_APP_ID_LENGTH} letters, digits, '.', '_' and '-'")


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    topic: tuple[str, ...] = setting((), "The topic to read. Repeat it, or use commas, for more.", "TOPIC")
    topic_pattern: str | None = setting(None, "Read every topic whose whole name matches, new ones too.", "REGEX")
    emit: Literal["all", "changes"] = setting("all", "'changes' writes a label only if it differs from the last.")
    frozen: bool = setting(False, "Do not learn: keep to --model, or to the app's last model.")
    commit_interval: float = setting(0.5, "Seconds between commits. Labels are visible once committed.", "SECONDS")
    relabel_interval: float = setting(60.0, "Most seconds from the end of a relabel to the next.", "SECONDS")
    max_streams: int = setting(20_000, "Most streams that one replica holds. Messages of more are rejected.")
    stream_timeout: float = setting(86_400.0, "Seconds of silence after which a stream expires.", "SECONDS")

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
