"""The tables that hold every stream's baselines."""

import numpy as np

from stream_nnpc.wear.tracking import (
    BASELINE,
    BASELINE_SEGMENTS,
    FIRST_CANDIDATE,
    MAX_CANDIDATES,
    MEAN,
    NOISE,
    RECENT,
    STREAM,
    VARIANCE,
    Levels,
    Records,
)

_NEW_STREAM = np.zeros((), STREAM)
for _field in ("first_time", "deviation", "drifted_time"):
    _NEW_STREAM[_field] = np.nan
for _field in ("current", "drifted", "rows", "resumed"):
    _NEW_STREAM[_field] = -1
_NEW_STREAM["start"], _NEW_STREAM["trend_step"] = -(2**62), 1


class Tables:
    """A stream has a slot, as in `Streams`. Baselines share one pool of rows, since most streams need few."""

    def __init__(self, least_noise: Levels) -> None:
        self.least_noise, width = least_noise, len(least_noise)
        self.streams: Records = np.empty(0, STREAM)
        self.stream_levels: Levels = np.empty((0, FIRST_CANDIDATE + MAX_CANDIDATES, width), np.float32)
        self.baselines: Records = np.empty(0, BASELINE)
        self.baseline_levels: Levels = np.empty((0, 3, width), np.float32)
        self._free: list[int] = []

    def open(self, slot: int) -> None:
        if slot >= len(self.streams):
            self.streams, self.stream_levels = _grown(self.streams), _grown(self.stream_levels)
        self.streams[slot], self.stream_levels[slot] = _NEW_STREAM, 0
        self.stream_levels[slot, NOISE] = self.least_noise

    def close(self, slot: int) -> None:
        for index in self.held(slot):
            self.remove(slot, index)

    def clear(self, slot: int) -> None:
        """Drop the stream's baselines. Its trend goes on."""
        self.close(slot)
        stream = self.streams[slot]
        for field in ("deviation", "alarm_level", "current", "drifted", "candidate_count"):
            stream[field] = _NEW_STREAM[field]

    def resume(self, slot: int) -> None:
        """The stream is back from a long silence, and counts its samples afresh."""
        stream = self.streams[slot]
        stream["resumed"], stream["start"], stream["deviation"] = stream["count"], _NEW_STREAM["start"], np.nan

    def has_baseline(self, slot: int) -> bool:
        rows = self.streams["rows"][slot]
        return bool((self.baselines["count"][rows[rows >= 0]] >= BASELINE_SEGMENTS).any())

    def held(self, slot: int) -> list[int]:
        """The places in the stream's `rows` that hold a baseline."""
        return [index for index, row in enumerate(self.streams["rows"][slot].tolist()) if row >= 0]

    def add(self, slot: int, levels: Levels, count: int, verdict: int) -> None:
        """Start a baseline from the mean of `count` segments, and make it the current one."""
        stream = self.streams[slot]
        if stream["rows"].min() >= 0:
            self.remove(slot, self._least_used(slot))
        index, row = int(stream["rows"].argmin()), self.take_row()
        stream["rows"][index], stream["current"], stream["deviation"] = row, index, np.nan
        self.baselines[row] = 0
        new = self.baselines[row]
        new["count"], new["verdict"], new["excess"], new["deviation"] = count, verdict, -np.inf, np.nan
        new["born"] = new["visited"] = new["quiet"] = stream["count"]
        self.baseline_levels[row, [MEAN, RECENT]] = levels
        self.baseline_levels[row, VARIANCE] = self.stream_levels[slot, NOISE] ** 2

    def remove(self, slot: int, index: int) -> None:
        rows = self.streams["rows"][slot]
        self._free.append(int(rows[index]))
        rows[index] = -1

    def _least_used(self, slot: int) -> int:
        """Unfinished baselines go first. A well-used one outlasts those of passing states, even if they are newer."""
        stream = self.streams[slot]
        own = self.baselines[stream["rows"]]
        worth = own["count"] / (stream["count"] - own["visited"] + BASELINE_SEGMENTS)
        order = np.lexsort((worth, own["count"] >= BASELINE_SEGMENTS))
        return int(order[order != stream["drifted"]][0])

    def take_row(self) -> int:
        if not self._free:
            size = len(self.baselines)
            self.baselines, self.baseline_levels = _grown(self.baselines), _grown(self.baseline_levels)
            self._free += range(len(self.baselines) - 1, size - 1, -1)
        return self._free.pop()


def _grown(table: Records) -> Records:
    grown = np.zeros((len(table) + max(8, len(table) // 8), *table.shape[1:]), table.dtype)
    grown[: len(table)] = table
    return grown
