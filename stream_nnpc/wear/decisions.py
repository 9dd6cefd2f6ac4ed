"""What is decided where `tracking` stops: which baseline a stream goes on with, and whether a rise is wear."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stream_nnpc.spectra.estimator import SpectralEstimator
from stream_nnpc.wear import matching, tracking
from stream_nnpc.wear.tables import Tables
from stream_nnpc.wear.tracking import (
    BASELINE_SEGMENTS,
    CANDIDATE_SEGMENTS,
    FIRST_CANDIDATE,
    LASTING_SEGMENTS,
    MARGIN,
    MEAN,
    NOISE,
    RECENT,
    Levels,
)

MIN_WORSENING_DB, MIN_WORSENING_RATIO = 6.0, 1.5  # both, before a warning is repeated
STEP_SEGMENTS = 24  # a rise that is confirmed this soon after it began may be a step
MIN_BROAD_RISE, MIN_GROWTH = 2.0, 1.25  # dB in most bands, and the factor by which it must then grow to be wear
BAND_DROP = 3.0  # dB under its greatest rise, at which the reported band ends


class Rise(NamedTuple):
    deviation: float
    channel: int
    band: tuple[float, float]  # cycles a sample


class Decisions:
    def __init__(self, tables: Tables, estimator: SpectralEstimator, threshold: float) -> None:
        self.tables, self.threshold, self.bands = tables, threshold, estimator.signal_bins
        self.frequencies, self._widths = estimator.frequencies[: self.bands], estimator.widths[: self.bands]
        self._shares = estimator.shares

    def rise(self, row: int) -> Rise:
        """The clearest rise over a baseline, with the neighbouring bands that rose nearly as much."""
        channel, band, own = self.clearest(row)
        change = own[RECENT] - own[MEAN]
        inside = change >= max(change[band] / 2, change[band] - BAND_DROP)
        low = high = band
        while low > 0 and inside[low - 1]:
            low -= 1
        while high + 1 < self.bands and inside[high + 1]:
            high += 1
        edges = self.frequencies[low] - self._widths[low] / 2, self.frequencies[high] + self._widths[high] / 2
        deviation = round(float(change[low : high + 1].max()), 2)
        return Rise(deviation, channel, (max(0.0, float(edges[0])), min(0.5, float(edges[1]))))

    def clearest(self, row: int) -> tuple[int, int, Levels]:
        """The channel and band of a baseline's clearest rise, and that channel's levels."""
        channel, band = divmod(int(self.tables.baselines[row]["band"]), self.bands)
        return channel, band, self.tables.baseline_levels[row, :, channel * self.bands : (channel + 1) * self.bands]

    def place_candidate(self, slot: int, verdict: int) -> None:
        """The stream has stepped, or has a new label. Either it has a baseline for that state, or it gets one."""
        tables = self.tables
        stream, noise = tables.streams[slot], tables.stream_levels[slot, NOISE]
        levels = tables.stream_levels[slot, FIRST_CANDIDATE + stream["candidate"]]
        stream["candidate_count"][stream["candidate"]] = 0
        distances = {}
        for index in tables.held(slot):
            baseline, own = tables.baselines[stream["rows"][index]], tables.baseline_levels[stream["rows"][index]]
            local_rise, overall_rise = matching.unseen_wear(int(stream["count"] - baseline["visited"])), 0.0
            if baseline["excess"] > self.threshold:  # a worn machine often gets worse in steps
                local_rise = overall_rise = np.inf
            elif stream["drifted"] >= 0 or baseline["visited"] <= stream["resumed"]:
                local_rise = np.inf
            elif baseline["excess"] - max(0.0, matching.middle(own[RECENT] - own[MEAN])) > self.threshold / 2:
                local_rise = np.inf  # a band has begun to rise, and may outrun the recent spectrum
            distances[index] = matching.distance(levels, own, noise, local_rise, overall_rise)
        nearest = min(distances, key=distances.__getitem__, default=-1)
        if nearest < 0 or distances[nearest] == np.inf:
            tables.add(slot, levels, CANDIDATE_SEGMENTS, verdict)
        # If other segments have fitted that baseline meanwhile, these were only its outliers.
        elif stream["count"] - tables.baselines[stream["rows"][nearest]]["visited"] >= CANDIDATE_SEGMENTS:
            baseline = tables.baselines[stream["rows"][nearest]]
            at_once = nearest == stream["current"] and baseline["visited"] > stream["resumed"]
            # A new label with the same spectrum comes from a relabel, and slow wear after it must not pass for a step.
            stepped = at_once and not matching.is_same(levels, tables.baseline_levels[stream["rows"][nearest]], noise)
            if stepped and verdict != baseline["verdict"] >= 0 and baseline["excess"] < self.threshold / 2:
                baseline["former_verdict"], baseline["changed"] = baseline["verdict"], baseline["count"]
            baseline["lasting"] += CANDIDATE_SEGMENTS * (baseline["lasting"] > 0)
            self._join(slot, nearest, levels, verdict)

    def _join(self, slot: int, index: int, levels: Levels, verdict: int) -> None:
        """Go on with this baseline. Its recent spectrum jumps to `levels` where they differ by more than noise."""
        tables = self.tables
        stream, noise = tables.streams[slot], tables.stream_levels[slot, NOISE]
        row = stream["rows"][index]
        baseline, recent = tables.baselines[row], tables.baseline_levels[row, RECENT]
        stream["current"], baseline["visited"], baseline["verdict"] = index, stream["count"], verdict
        step = np.nan_to_num(levels - recent)
        recent += np.where(np.abs(step) > 2 * noise, step, step * CANDIDATE_SEGMENTS / tracking.RECENT_SEGMENTS)

    def finish_baseline(self, slot: int, successors: Mapping[int, int]) -> None:
        """Fix the current baseline, unless it would hide a rise over an older one.

        That is so if the two are alike. It is also so if the stream left the older one and has been rising ever since,
        or if a few bands stepped up within one regime, which no `stream_changed` tells of.
        """
        tables = self.tables
        stream, noise = tables.streams[slot], tables.stream_levels[slot, NOISE]
        row = stream["rows"][stream["current"]]
        new, own = tables.baselines[row], tables.baseline_levels[row]
        own[MARGIN], verdict = matching.margins(own, self._shares), int(new["verdict"])
        for index in tables.held(slot):
            old, theirs = tables.baselines[stream["rows"][index]], tables.baseline_levels[stream["rows"][index]]
            if index == stream["current"] or old["count"] < BASELINE_SEGMENTS:
                continue
            goes_on = matching.is_same(own[MEAN], theirs, noise)
            if 0 <= new["born"] - old["visited"] <= tracking.CANDIDATE_LIFETIME:
                rising = matching.is_rising(own, theirs, noise)
                if rising or 0 <= verdict == successors.get(int(old["verdict"]), old["verdict"]):
                    overall = np.inf if rising else 0.0
                    goes_on |= matching.distance(own[RECENT], theirs, noise, np.inf, overall) < np.inf
            if goes_on:
                tables.remove(slot, stream["current"])
                self._join(slot, index, own[RECENT], verdict)
                old["quiet"] = old["changed"] = 0  # this rise has been judged, and is no step
                return

    def confirm_rise(self, slot: int, time: float, successors: Mapping[int, int]) -> Rise | None:
        """A rise has lasted. If it came from a slide in speed or a step to another state, that gets a baseline."""
        tables = self.tables
        stream = tables.streams[slot]
        row = stream["rows"][stream["current"]]
        baseline, own, rise = tables.baselines[row], tables.baseline_levels[row], self.rise(row)
        _, band, channel_levels = self.clearest(row)
        overall = matching.middle(channel_levels[RECENT] - channel_levels[MEAN])
        verdict, former, watched = int(baseline["verdict"]), int(baseline["former_verdict"]), float(baseline["watched"])
        baseline["lasting"] = baseline["watched"] = 0
        if stream["drifted"] != stream["current"]:
            lately = baseline["changed"] > max(0, baseline["count"] - STEP_SEGMENTS - (watched > 0) * LASTING_SEGMENTS)
            relabelled = lately and verdict != successors.get(former, former)
            size = rise.deviation if relabelled else overall
            levelled = watched > 0 and size < MIN_GROWTH * watched
            if levelled or matching.has_moved(channel_levels, band, self.frequencies):
                recent, own[RECENT] = own[RECENT].copy(), own[MEAN]
                baseline["excess"], baseline["verdict"] = -np.inf, former if relabelled else verdict
                tables.add(slot, recent, CANDIDATE_SEGMENTS, verdict)
                return None
            abrupt = baseline["quiet"] > max(0, stream["resumed"], stream["count"] - STEP_SEGMENTS)
            if not watched and (relabelled or (abrupt and overall > MIN_BROAD_RISE)):
                baseline["watched"] = size  # wear will go on rising, and a step of speed or load will not
                return None
        if stream["drifted"] < 0:
            stream["drifted_count"], stream["drifted_time"] = stream["count"], time
        stream["drifted"] = stream["current"]
        stream["alarm_level"] = max(rise.deviation + MIN_WORSENING_DB, rise.deviation * MIN_WORSENING_RATIO)
        return rise

    def recover(self, slot: int) -> None:
        """The rise has ended, so the stream no longer counts as drifted."""
        stream = self.tables.streams[slot]
        stream["drifted"], stream["alarm_level"] = -1, 0.0
