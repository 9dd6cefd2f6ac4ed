"""The names of the topics that an app writes."""

from typing import NamedTuple, Self


class Topics(NamedTuple):
    labels: str
    events: str
    rejected: str
    state: str
    offers: str
    models: str

    @classmethod
    def of(cls, app_id: str) -> Self:
        return cls(*(f"{app_id}.{name}" for name in cls._fields))
