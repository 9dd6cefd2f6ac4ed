"""The compiled part of wear detection: follows each stream's spectrum, and stops where there is something to decide.

A segment goes to the baseline whose recent spectrum it fits, and whose label it shares. Other segments gather in
candidates, which `decisions` places by their spectrum. So a baseline stays with a machine whose wear carries it
through new regime ids, merges, splits and novel segments.

Levels are in dB, with a stream's channels side by side. Counts are of segments that do not overlap.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.arrays import Floats, Ints
from stream_nnpc.spectra.compiling import kernel, subroutine
from stream_nnpc.spectra.estimator import LEVEL_WEIGHT

Levels = NDArray[np.float32]
Records = NDArray[Any]

MAX_BASELINES, MAX_CANDIDATES = 12, 3  # of one stream
TREND_POINTS = 64
BASELINE_SEGMENTS = 32
RECENT_SEGMENTS = 8  # the time constant of the recent spectrum
LASTING_SEGMENTS = 10  # for which a rise, or its end, must hold
MARGIN_IN_THRESHOLD = 1 / 3  # the share of the threshold that allows for scatter; the rest is for the weather
CANDIDATE_SEGMENTS = 4
CANDIDATE_LIFETIME = 16  # segments without a fit, after which a candidate is dropped
NOISE_SEGMENTS = 24  # the time constant of a stream's noise
MAX_MEAN_MISFIT, MAX_BAND_MISFIT = 2.0, 6.0  # in standard deviations: the RMS over all bands, and any one band
MAX_SHIFT = 2.5  # dB, of all bands together, unless the stream often shifts by as much
SWITCH_RATIO = 0.6  # another baseline takes over only if its squared misfit is this much smaller
MIN_SHAPE = 1e-4  # 40 dB under the mean density. Deeper valleys hold only leakage.

NOVEL = -1  # as a verdict. A lower one says nothing of a segment, as there was no model yet.

# What `track` stops for.
DONE, CANDIDATE, LEARNED, RISEN, RECOVERED = range(5)
# The rows of a baseline's levels, and of a stream's: its noise, then its candidates.
MEAN, VARIANCE, RECENT = range(3)
MARGIN = VARIANCE  # which it replaces once the baseline is learned
NOISE, FIRST_CANDIDATE = range(2)
# The columns of a trend. Times are seconds from the stream's `first_time`.
TIME, DEVIATION, LEVEL = range(3)

# These two are stored as they are, so a change needs a migration in `WearDetector.restore`.
BASELINE = np.dtype(
    [
        ("count", "<i8"),
        ("visited", "<i8"),  # the stream's `count` at the last segment that fitted
        ("born", "<i8"),  # and at the first
        ("quiet", "<i8"),  # and at the last with no rise to speak of
        ("verdict", "<i8"),  # of those segments: a regime, or negative
        ("former_verdict", "<i8"),  # before the last change of label that came with no rise yet
        ("changed", "<i8"),  # the baseline's `count` at that change, or 0
        ("lasting", "<i4"),
        ("calm", "<i4"),
        ("band", "<i8"),  # where the rise stands clearest
        ("excess", "<f4"),  # of that rise, less the band's margin
        ("deviation", "<f4"),
        ("watched", "<f8"),  # a sudden rise that must grow if it is to count as wear, or 0
    ]
)
STREAM = np.dtype(
    [
        ("count", "<i8"),
        ("start", "<i8"),  # of the last segment counted
        ("first_time", "<f8"),
        ("deviation", "<f8"),
        ("shift_noise", "<f8"),  # of the mean over all bands
        ("alarm_level", "<f8"),  # the rise that counts as clearly worse than the last one reported
        ("drifted_count", "<i8"),  # `count` and the time at the first warning
        ("drifted_time", "<f8"),
        ("resumed", "<i8"),  # `count` when the stream last came back from a long silence
        ("trend_step", "<i8"),  # segments in a point of the trend
        ("candidate_visited", "<i8", (MAX_CANDIDATES,)),
        ("candidate_count", "<i4", (MAX_CANDIDATES,)),
        ("candidate", "<i4"),  # the one that the last misfit went to
        ("current", "<i4"),  # an index into `rows`, or -1
        ("drifted", "<i4"),  # likewise: the baseline of the last warning
        ("trend_known", "<i4"),  # segments with a deviation in the trend's last point
        ("rows", "<i4", (MAX_BASELINES,)),  # in the table of baselines, or -1
        ("trend", "<f4", (TREND_POINTS, 3)),
    ],
    align=True,
)


@subroutine
def _to_decibels(spectrum: Levels, shares: Floats, bins: int, floor: float, out: Levels) -> float:
    """As `SpectralEstimator.decibels`, with a floor of MIN_SHAPE. Returns the level of all channels together."""
    power, bands = 0.0, len(shares)
    for channel in range(len(out) // bands):
        scaled, levels = spectrum[channel * bins :], out[channel * bands :]
        total = known = 0.0
        for k in range(bands):
            levels[k] = np.exp(scaled[k]) if floor else scaled[k]
            if levels[k] == levels[k]:
                total += levels[k] * shares[k]
                known += shares[k]
        gain = total / (1 + floor * known) if floor else 1.0
        level = 10 / LEVEL_WEIGHT * np.log10(gain)
        for k in range(bands):
            shape = levels[k] / gain - floor
            levels[k] = level + 10 / np.log(10) * np.log(np.float32((0.0 if shape < 0 else shape) + MIN_SHAPE))
        power += gain ** (1 / LEVEL_WEIGHT) if known else 0.0
    return float(10 * np.log10(power))


@subroutine
def _misfit(levels: Levels, recent: Levels, noise: Levels, shift_noise: float) -> tuple[float, float, bool]:
    """The mean squared difference in standard deviations, the mean difference in dB, and whether the segment fits."""
    total, shift, known, outside = np.float32(0), np.float32(0), 0, 0
    for k in range(len(levels)):
        score = (levels[k] - recent[k]) / noise[k]
        square = score * score
        total += square if square == square else np.float32(0)
        shift += levels[k] - recent[k] if square == square else np.float32(0)
        known += square == square
        outside += square > MAX_BAND_MISFIT**2
    mean, overall = float(total / known) if known else np.inf, float(abs(shift / known))
    return mean, overall, mean < MAX_MEAN_MISFIT**2 and not outside and overall < max(MAX_SHIFT, 3 * shift_noise)


@subroutine
def _average(mean: Levels, levels: Levels, weight: float) -> None:
    for k in range(len(levels)):
        moved = mean[k] + np.float32(weight) * (levels[k] - mean[k])
        mean[k] = moved if moved == moved else mean[k] if mean[k] == mean[k] and weight < 1 else levels[k]


@subroutine
def _update_noise(stream: Any, noise: Levels, levels: Levels, nearest: Levels, shift: float, least: Levels) -> None:
    """A running standard deviation, from absolute differences that are clipped so that a step hardly moves it."""
    stream["shift_noise"] += (min(1.25 * shift, 1 + 2 * stream["shift_noise"]) - stream["shift_noise"]) / NOISE_SEGMENTS
    for k in range(len(levels)):
        size = np.float32(1.25) * abs(levels[k] - nearest[k])
        moved = noise[k] + (min(size, np.float32(3) * noise[k]) - noise[k]) * np.float32(1 / NOISE_SEGMENTS)
        noise[k] = max(moved, least[k]) if size == size else noise[k]


@subroutine
def _compare(baseline: Any, own: Levels, threshold: float) -> None:
    """Find the greatest rise, and the one that stands clearest of its band's margin."""
    deviation, clearest = -np.inf, -np.inf
    for k in range(own.shape[1]):
        rise = own[RECENT, k] - own[MEAN, k]
        deviation = rise if rise > deviation else deviation
        excess = rise - max(0.0, own[MARGIN, k] - MARGIN_IN_THRESHOLD * threshold)
        if excess > clearest:
            clearest, baseline["band"] = excess, k
    baseline["deviation"], baseline["excess"] = deviation if deviation > -np.inf else np.nan, clearest


@subroutine
def _follow(stream: Any, baseline: Any, own: Levels, levels: Levels, threshold: float) -> int:
    """Add a segment to the stream's current baseline."""
    baseline["count"] += 1
    count = baseline["count"]
    _average(own[RECENT], levels, 1 / min(count, RECENT_SEGMENTS))
    if count <= BASELINE_SEGMENTS:
        for k in range(len(levels)):
            square = (levels[k] - own[MEAN, k]) ** 2
            if square == square:
                own[VARIANCE, k] += (square * (count - 1) / count - own[VARIANCE, k]) / (count - 1)
        _average(own[MEAN], levels, 1 / count)
        return LEARNED if count == BASELINE_SEGMENTS else DONE
    _compare(baseline, own, threshold)
    band = baseline["band"]
    # The segment itself must be raised too, or the tail of a burst in the recent spectrum would count as lasting.
    raised = baseline["excess"] > threshold and levels[band] - own[MEAN, band] > threshold / 2
    raised = raised and own[RECENT, band] - own[MEAN, band] >= stream["alarm_level"]
    baseline["lasting"] = baseline["lasting"] + 1 if raised else max(0, baseline["lasting"] - 2)
    quiet = baseline["excess"] < threshold / 2
    if quiet:
        baseline["quiet"], baseline["watched"] = stream["count"], 0.0
    baseline["calm"] = baseline["calm"] + 1 if quiet and stream["drifted"] == stream["current"] else 0
    if raised and baseline["lasting"] >= LASTING_SEGMENTS:
        return RISEN
    return RECOVERED if baseline["calm"] >= LASTING_SEGMENTS else DONE


@subroutine
def _gather(stream: Any, own: Levels, levels: Levels) -> int:
    """Add a segment that fits no baseline to the candidate that it fits, or let it replace the weakest."""
    counts, visited, fitting, weakest = stream["candidate_count"], stream["candidate_visited"], -1, 0
    for each in range(MAX_CANDIDATES):
        if stream["count"] - visited[each] > CANDIDATE_LIFETIME:
            counts[each] = 0
        if counts[each] < counts[weakest] or (counts[each] == counts[weakest] and visited[each] < visited[weakest]):
            weakest = each
        if counts[each]:
            fits = _misfit(levels, own[FIRST_CANDIDATE + each], own[NOISE], stream["shift_noise"])[2]
            if fits and (fitting < 0 or counts[each] > counts[fitting]):
                fitting = each
    if fitting < 0:
        fitting, counts[weakest] = weakest, 0
    counts[fitting] += 1
    visited[fitting], stream["candidate"] = stream["count"], fitting
    _average(own[FIRST_CANDIDATE + fitting], levels, 1 / counts[fitting])
    return CANDIDATE if counts[fitting] >= CANDIDATE_SEGMENTS else DONE


@subroutine
def _extend_trend(stream: Any, time: float, level: float) -> None:
    """Add to the last point's means. A full trend is halved, so it always spans the stream's whole life."""
    trend, before = stream["trend"], stream["count"] - 1
    if before == TREND_POINTS * stream["trend_step"]:
        stream["trend_step"] *= 2
        for point in range(TREND_POINTS // 2):
            for column in range(3):
                one, other = trend[2 * point, column], trend[2 * point + 1, column]
                trend[point, column] = other if one != one else one if other != other else (one + other) / 2
    point, place = trend[before // stream["trend_step"]], before % stream["trend_step"]
    if stream["first_time"] != stream["first_time"]:
        stream["first_time"] = time
    if not place:
        point[TIME], point[DEVIATION], point[LEVEL], stream["trend_known"] = np.nan, np.nan, 0.0, 0
    elapsed = time - stream["first_time"]
    if elapsed == elapsed:
        point[TIME] = point[TIME] + (elapsed - point[TIME]) / (place + 1) if point[TIME] == point[TIME] else elapsed
    point[LEVEL] += (level - point[LEVEL]) / (place + 1)
    if stream["deviation"] == stream["deviation"]:
        mean = point[DEVIATION] if stream["trend_known"] else 0.0
        stream["trend_known"] += 1
        point[DEVIATION] = mean + (stream["deviation"] - mean) / stream["trend_known"]


@kernel
def track(
    spectra: Levels,
    slots: Ints,
    starts: Ints,
    times: Floats,
    regimes: Ints,
    first: int,
    streams: Records,
    stream_levels: Levels,
    baselines: Records,
    baseline_levels: Levels,
    shares: Floats,
    least_noise: Levels,
    floor: float,
    length: int,
    threshold: float,
    deviations: Floats,
) -> tuple[int, int]:
    """Write the `deviations` of the segments from the `first` on. Returns the row at which it stopped, and why.

    `regimes` holds their verdicts, and `times` is empty if none is known.
    """
    levels = np.empty(len(least_noise), dtype=np.float32)
    bins = spectra.shape[1] * len(shares) // len(levels)
    for row in range(first, len(regimes)):
        stream, own, outcome = streams[slots[row]], stream_levels[slots[row]], DONE
        if 0 < starts[row] - stream["start"] < length:
            deviations[row] = stream["deviation"]
            continue
        stream["start"] = starts[row]
        level = _to_decibels(spectra[row], shares, bins, floor, levels)
        if not np.isfinite(level):
            deviations[row] = stream["deviation"] = np.nan
            continue
        stream["count"] += 1
        rows, chosen, best, least, nearest = stream["rows"], -1, np.inf, np.inf, levels
        still_fits, least_shift = False, 0.0
        for each in range(MAX_BASELINES):
            if rows[each] >= 0:
                recent = baseline_levels[rows[each], RECENT]
                misfit, shift, fits = _misfit(levels, recent, own[NOISE], stream["shift_noise"])
                if misfit < least:
                    least, nearest, least_shift = misfit, recent, shift
                verdict = baselines[rows[each]]["verdict"]
                if each == stream["current"]:
                    misfit, still_fits = misfit * SWITCH_RATIO, fits or verdict == regimes[row]
                if fits and misfit < best and (verdict == regimes[row] or min(verdict, regimes[row]) < NOVEL):
                    chosen, best = each, misfit
        for each in range(MAX_CANDIDATES if chosen < 0 else 0):
            if stream["candidate_count"][each]:
                misfit, shift, _ = _misfit(levels, own[FIRST_CANDIDATE + each], own[NOISE], stream["shift_noise"])
                if misfit < least:
                    least, nearest, least_shift = misfit, own[FIRST_CANDIDATE + each], shift
        if least < np.inf:
            _update_noise(stream, own[NOISE], levels, nearest, least_shift, least_noise)
        if chosen >= 0:
            baseline = baselines[rows[chosen]]
            stream["current"], baseline["visited"] = chosen, stream["count"]
            baseline["verdict"] = regimes[row]
            outcome = _follow(stream, baseline, baseline_levels[rows[chosen]], levels, threshold)
            stream["deviation"] = np.rint(baseline["deviation"] * 100.0) / 100
        else:
            outcome = _gather(stream, own, levels)
            if not still_fits:
                stream["deviation"] = np.nan
        deviations[row] = stream["deviation"]
        _extend_trend(stream, times[row] if len(times) else np.nan, level)
        if outcome != DONE:
            return row, outcome
    return len(regimes), DONE
