"""Tells when a stream has drifted from its baselines or recovered, and exports the baselines for its snapshot."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from stream_nnpc.arrays import Floats, Ints, Spectra
from stream_nnpc.settings import Settings
from stream_nnpc.spectra.estimator import SpectralEstimator
from stream_nnpc.wear import tracking
from stream_nnpc.wear.decisions import Decisions, Rise
from stream_nnpc.wear.tables import Tables
from stream_nnpc.wear.tracking import BASELINE, STREAM

_NO_TIMES = np.empty(0)


class Finding(NamedTuple):
    row: int
    rise: Rise | None  # None for a recovery


class StoredWear(msgspec.Struct, array_like=True):
    """Little-endian copies of a stream's rows."""

    stream: bytes
    stream_levels: bytes
    baselines: bytes
    baseline_levels: bytes


class WearDetector:
    def __init__(self, settings: Settings, estimator: SpectralEstimator, channels: int) -> None:
        errors, threshold = estimator.relative_errors[: estimator.signal_bins], settings.drift_threshold
        noise = np.tile(10 / np.log(10) * errors, channels).astype(np.float32)
        self.tables, self._channels = Tables(noise), channels
        self.decisions = Decisions(self.tables, estimator, threshold)
        self._constants = estimator.shares, noise, estimator.floor or 0.0, settings.segment_length, threshold

    def update(
        self,
        spectra: Spectra,
        slots: Ints,
        starts: Ints,
        times: Floats | None,
        regimes: Ints,
        successors: Mapping[int, int],
        deviations: Floats,
    ) -> list[Finding]:
        """Take in as many segments as there are `regimes`, and write their `deviations`."""
        findings: list[Finding] = []
        tables, row = self.tables, -1
        while True:
            row, outcome = tracking.track(
                spectra, slots, starts, _NO_TIMES if times is None else times, regimes, row + 1,
                tables.streams, tables.stream_levels, tables.baselines, tables.baseline_levels,
                *self._constants, deviations,
            )  # fmt: skip
            if outcome == tracking.DONE:
                return findings
            slot = int(slots[row])
            if outcome == tracking.CANDIDATE:
                self.decisions.place_candidate(slot, int(regimes[row]))
            elif outcome == tracking.LEARNED:
                self.decisions.finish_baseline(slot, successors)
            elif outcome == tracking.RECOVERED:
                findings.append(Finding(row, None))
                self.decisions.recover(slot)
            elif rise := self.decisions.confirm_rise(slot, np.nan if times is None else times[row], successors):
                findings.append(Finding(row, rise))

    def drift_of(self, slot: int) -> float | None:
        """The deviation from the baseline of the stream's last warning, or None if it has not drifted."""
        stream = self.tables.streams[slot]
        if (index := stream["drifted"]) < 0:
            return None
        return round(float(self.tables.baselines[stream["rows"][index]]["deviation"]), 2)

    def export(self, slot: int) -> StoredWear:
        tables = self.tables
        rows = tables.streams["rows"][slot]
        rows = rows[rows >= 0]
        of_stream = tables.streams[slot], tables.stream_levels[slot]
        parts = *of_stream, tables.baselines.take(rows), tables.baseline_levels[rows]
        return StoredWear(*(part.tobytes() for part in parts))

    def restore(self, slot: int, stored: StoredWear, order: Sequence[int] | None) -> None:
        """Into a slot that has just been opened. Baselines of other bands are of no use, and are passed over."""
        tables = self.tables
        if len(stored.stream_levels) != tables.stream_levels[slot].nbytes:
            return
        columns = np.arange(len(tables.least_noise)).reshape(self._channels, -1)[order or slice(None)].ravel()
        tables.streams[slot] = np.frombuffer(stored.stream, STREAM)[0]
        tables.stream_levels[slot] = np.frombuffer(stored.stream_levels, "<f4").reshape(-1, len(columns))[:, columns]
        held = tables.held(slot)
        tables.streams["rows"][slot, held] = rows = [tables.take_row() for _ in held]
        tables.baselines[rows] = np.frombuffer(stored.baselines, BASELINE)
        levels = np.frombuffer(stored.baseline_levels, "<f4").reshape(-1, 3, len(columns))
        tables.baseline_levels[rows] = levels[..., columns]
        tables.baselines["band"][rows] = np.argsort(columns)[tables.baselines["band"][rows]]
