"""What there is to show of one stream's wear."""

from typing import NamedTuple

import numpy as np

from stream_nnpc.arrays import Floats
from stream_nnpc.wear.decisions import Decisions, Rise
from stream_nnpc.wear.tracking import BASELINE_SEGMENTS, DEVIATION, LEVEL, MEAN, RECENT, TIME


class Comparison(NamedTuple):
    """A baseline and the recent spectrum in its regime, in dB, on the channel of the clearest rise."""

    rise: Rise
    regime: int | None
    baseline: Floats
    recent: Floats


class WearHistory(NamedTuple):
    """The trend spans the stream's whole life. A place in it is a time if `timed`, else a count of segments."""

    timed: bool
    places: Floats
    deviations: Floats
    levels: Floats  # the RMS of all channels together, in dB
    drifted_since: float | None
    comparison: Comparison | None  # for the baseline of the last warning, or else the current one


def history(decisions: Decisions, slot: int) -> WearHistory:
    tables = decisions.tables
    stream = tables.streams[slot].copy()
    count, step = int(stream["count"]), int(stream["trend_step"])
    trend = stream["trend"][: -(-count // step)].astype(np.float64)
    if timed := bool(np.isfinite(trend[:, TIME]).any()):
        trend = trend[np.isfinite(trend[:, TIME])]
        places, since = stream["first_time"] + trend[:, TIME], stream["drifted_time"]
    else:
        firsts = step * np.arange(len(trend))
        places, since = (firsts + np.minimum(firsts + step, count)) / 2, stream["drifted_count"]
    drifted, comparison = stream["drifted"] >= 0, None
    index = stream["drifted" if drifted else "current"]
    if index >= 0 and tables.baselines[row := stream["rows"][index]]["count"] > BASELINE_SEGMENTS:
        levels, verdict = decisions.clearest(row)[2].astype(np.float64), int(tables.baselines[row]["verdict"])
        comparison = Comparison(decisions.rise(row), verdict if verdict >= 0 else None, levels[MEAN], levels[RECENT])
    return WearHistory(
        timed, places, trend[:, DEVIATION], trend[:, LEVEL], float(since) if drifted else None, comparison
    )
