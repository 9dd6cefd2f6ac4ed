"""Streams that have expired, and whose baselines wait for them to come back."""

from typing import NamedTuple

from stream_nnpc.pipeline.stream_state import Source, StreamState


class DormantStream(NamedTuple):
    state: StreamState
    snapshot: bytes


class DormantStreams(dict[str, DormantStream]):
    """By name, the longest silent first."""

    def add(self, stream: DormantStream, limit: int) -> list[StreamState]:
        """Returns those that have made room for it."""
        self[stream.state.name] = stream
        return [self.pop(next(iter(self))).state for _ in range(len(self) - limit)]

    def release(self, source: Source) -> None:
        for name in [name for name, each in self.items() if each.state.source is source]:
            del self[name]
