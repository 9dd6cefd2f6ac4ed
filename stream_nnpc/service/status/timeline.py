"""The states that one stream has been through, in bounded memory."""

from array import array
from bisect import bisect_right
from collections.abc import Mapping

from stream_nnpc.regimes.records import Status

# A regime's id, or the status of a stream that is in none. "silent" is a stream that has stopped.
State = int | str

_WORDS = ("novel", "learning", "no_signal", "silent")


def state_of(status: Status, regime: int | None) -> State:
    return status if regime is None else regime


class Timeline:
    """Runs of one state. Each lasts until the next begins. When there are too many, the least visible are dropped."""

    __slots__ = ("_codes", "_starts", "since", "state")

    def __init__(self, state: State, at: float) -> None:
        self.state, self.since = state, at
        self._starts, self._codes = array("d", [at]), array("i", [_code(state)])

    def __len__(self) -> int:
        return len(self._starts)

    def enter(self, state: State, at: float) -> None:
        if state != self.state:
            self.state, self.since = state, max(at, self._starts[-1])
            self._starts.append(self.since)
            self._codes.append(_code(state))

    def runs(self, since: float = -float("inf")) -> list[tuple[float, State]]:
        """Each run's start and state, from the one in force at `since`."""
        first = max(0, bisect_right(self._starts, since) - 1)
        return [(start, _state(code)) for start, code in zip(self._starts[first:], self._codes[first:], strict=True)]

    def thin(self, keep: int, *, fading: bool) -> None:
        """Keep the last run and the longest others. With `fading`, a run's length counts in proportion to its age."""
        starts, codes = self._starts, self._codes

        def weight(run: int) -> float:
            length = starts[run + 1] - starts[run]
            return length / (starts[-1] - starts[run]) if fading and length else length

        longest = sorted(range(len(starts) - 1), key=weight, reverse=True)[: keep - 1]
        self._refill([(starts[run], codes[run]) for run in (*sorted(longest), len(starts) - 1)])

    def follow(self, successors: Mapping[int, int]) -> None:
        """Rewrite merged regimes as the ones they became."""
        if not successors.keys().isdisjoint(self._codes):
            self._refill([(at, successors.get(code, code)) for at, code in zip(self._starts, self._codes, strict=True)])
            self.state, self.since = _state(self._codes[-1]), self._starts[-1]

    def _refill(self, runs: list[tuple[float, int]]) -> None:
        joined = [run for index, run in enumerate(runs) if not index or run[1] != runs[index - 1][1]]
        self._starts, self._codes = array("d", [at for at, _ in joined]), array("i", [code for _, code in joined])


def _code(state: State) -> int:
    return state if isinstance(state, int) else -1 - _WORDS.index(state)


def _state(code: int) -> State:
    return code if code >= 0 else _WORDS[-1 - code]
