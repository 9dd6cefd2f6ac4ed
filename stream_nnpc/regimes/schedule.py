"""When to relabel. Counts only segments, so the same input gives the same relabels."""

from typing import Any

_FIRST_AFTER = 24  # offers: a few whole segments, and enough for a graph
_LONGEST_WAIT = 64  # reservoirs' worth of segments; relabelling is then a small part of the work
_LEAST_NOVEL = 3  # novel offers that follow a like segment; fewer cannot make a regime
_WATCH_DRIFT_FROM = 4096  # segments between relabels; more frequent ones follow drift unaided
_MOST_PATIENCE = 256
# Relabels that only move a regime along may follow each other closely, but not for ever.
_MOST_CREDIT, _RESERVOIRS_A_CREDIT = 64, 4
# In reaches, in which noise moves a segment by about 0.07: offers must lie further out than that, for dozens on end.
_DRIFT_SLACK, _DRIFT_ALARM = 0.1, 4.0


class Schedule:
    """A relabel is due when the segments seen have grown by a quarter, or have doubled once the reservoir is full.

    Drift and lasting novelty bring it forward. Each time novelty finds no regime, more is needed the next time.
    """

    def __init__(self, capacity: int, seen: int) -> None:
        self._capacity = capacity
        self._patience = 1
        self._credit = float(_MOST_CREDIT)
        self._drift: Any = None
        self._novel = self.offers = 0
        self._drifting = False
        self._wait = self._left = min(max(_FIRST_AFTER, seen // 4), capacity)
        self._first = not seen

    @property
    def room(self) -> int:
        """Segments that may be labelled before a relabel is due by count."""
        return max(0, self._left)

    @property
    def due(self) -> bool:
        return self._left <= 0 or self._early

    @property
    def _early(self) -> bool:
        return self._drifting or self._novel >= _LEAST_NOVEL * self._patience

    def note(self, weight: int, surprise: float, lasting: bool) -> None:
        """Count an offer. `lasting` says that it is novel, and like the segment before it."""
        self.offers += 1
        self._left -= 1 if self._first else weight
        self._novel += lasting
        if self._wait >= _WATCH_DRIFT_FROM and surprise == surprise:
            if self._drift is None:
                from river.drift import PageHinkley  # takes a second to import

                self._drift = PageHinkley(min_instances=16, delta=_DRIFT_SLACK, threshold=_DRIFT_ALARM, mode="up")
            self._drift.update(min(surprise, 1.0))
            self._drifting |= self._drift.drift_detected

    def restart(self, seen: int, size: int, *, found_regime: bool, absorbed: bool) -> None:
        """Call after every relabel, whatever came of it. `absorbed` says that what was novel now has a regime."""
        fruitless = self._novel >= _LEAST_NOVEL * self._patience and not found_regime
        earned = (self._wait - self._left) / (_RESERVOIRS_A_CREDIT * self._capacity)
        self._credit = min(self._credit + earned, _MOST_CREDIT)
        if fruitless and absorbed and self._credit >= 1:
            fruitless, self._credit = False, self._credit - 1
        self._patience = min(2 * self._patience, _MOST_PATIENCE) if fruitless else max(1, self._patience // 2)
        growth = seen if size >= self._capacity else seen // 4
        self._wait = self._left = min(max(_FIRST_AFTER // 2, growth), _LONGEST_WAIT * self._capacity)
        self._first = self._drifting = False
        self._novel = self.offers = 0
