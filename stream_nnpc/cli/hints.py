"""What to tell the user to do about recordings. Each hint offers only what works with the flags that were given."""

import shlex
from collections.abc import Collection, Sequence

import numpy as np

from stream_nnpc.regimes.layout import Layout, Mismatch
from stream_nnpc.settings import MIN_SEGMENT_LENGTH, Settings
from stream_nnpc_connectors.files.recording import Recording
from stream_nnpc_connectors.files.rounds import head
from stream_nnpc_connectors.report import counted, some

MAX_STREAMS, MAX_SAMPLES = 8, 1 << 16  # that are searched for a moving mean
MIN_SEGMENTS = 10  # so that the 10th and 90th percentiles leave out a glitch
MIN_MEAN_SHIFT = 10.0  # in standard deviations within a segment


def too_short(recordings: Sequence[Recording], settings: Settings, *, has_model: bool = False) -> str | None:
    """Which recordings give no label, and what to do about it."""
    short = [each for each in recordings if each.longest < settings.segment_length]
    if not short:
        return None
    longest = max(short, key=lambda each: each.longest)
    unbroken = "" if longest.longest == longest.length else " between breaks (see --max-gap)"
    has = "has" if len(short) == 1 else "have at most"
    said = f"{some(each.name for each in short)} {has} {counted(longest.longest, 'sample')}{unbroken}"
    said += f", shorter than one segment of {settings.segment_length}"
    if longest.width > max(longest.length, MIN_SEGMENT_LENGTH):
        return f"{said}; it has {longest.width:,} channels, so if each row is a channel, transpose it"
    if longest.longest < MIN_SEGMENT_LENGTH:
        return f"{said}; --segment-length cannot be below {MIN_SEGMENT_LENGTH}, so record for longer"
    if has_model:
        return f"{said}, which is the model's length; record for longer"
    # An eighth gives about thirty segments, which is enough to find regimes in.
    length = max(MIN_SEGMENT_LENGTH, 1 << longest.longest.bit_length() - 4)
    return f"{said}; try --segment-length {length}{_without_larger(settings, length)}"


def no_regime(statuses: Collection[str], given: Settings, *, could_learn: bool, final: bool) -> str:
    """Why no label has a regime. `could_learn`: the recordings, taken whole, give a model."""
    if set(statuses) == {"no_signal"}:
        return "every segment is flat or mostly missing; `stream-nnpc inspect` shows what was read"
    if could_learn:
        return "no segment was given a regime" + "; --final learns before it labels" * (not final)
    said = "too few segments with a signal to learn regimes from; give more data"
    if given.auto_length or given.segment_length == MIN_SEGMENT_LENGTH:
        return said
    return f"{said} or --segment-length auto{_without_larger(given, MIN_SEGMENT_LENGTH)}"


def misfit(recordings: Sequence[Recording], model: Layout | None, *, can_mix: bool, can_filter: bool) -> str:
    """The ways out when streams do not fit the `model`, or without one each other."""
    wanted = model or Layout(recordings[0].width, recordings[0].channels, recordings[0].rate)
    ways = []
    if columns := _shared_columns(recordings, model, wanted.rate):
        ways.append(f"choose the same channels with --columns {columns}")
    elif count := _count_to_choose(recordings, model, wanted.rate):
        ways.append(f"choose {counted(count, 'channel')} with --columns")
    if any(fits(Layout(each.width, each.channels, each.rate), wanted) for each in recordings):
        ways += ["give --mixed for files of several kinds of sensor"] * can_mix
        ways += ["leave it out with --stream-filter"] * can_filter
    return ", or ".join(ways) or "these recordings need a model of their own"


def fits(stream: Layout, model: Layout) -> bool:
    try:
        model.require(stream.channels, stream.names, stream.rate)
    except Mismatch:
        return False
    return True


def moving_mean(recordings: Sequence[Recording], settings: Settings) -> str | None:
    """Points to --levels if a channel's mean moves far more than its samples scatter, as a temperature's does."""
    if settings.levels or settings.spectrum_kind != "bands":
        return None
    length = settings.segment_length
    for each in [each for each in recordings if each.length >= MIN_SEGMENTS * length][:MAX_STREAMS]:
        samples = head(each, MAX_SAMPLES)
        for channel in samples[: len(samples) // length * length].T:
            segments = channel.astype(np.float64).reshape(-1, length)
            if len(segments := segments[np.isfinite(segments).all(axis=1)]) < MIN_SEGMENTS:
                continue
            with np.errstate(all="ignore"):
                low, high = np.percentile(segments.mean(axis=1), [10, 90])
                if high - low > MIN_MEAN_SHIFT * np.median(segments.std(axis=1)):
                    return f"the mean of {each.name} moves from {low:.3g} to {high:.3g}; add --levels for it to count"
    return None


def _without_larger(settings: Settings, length: int) -> str:
    """Neither the hop nor the lags may exceed the segment length."""
    flags = [f"--{name}" for name in ("hop", "lags") if (getattr(settings, name) or 0) > length]
    return f" without {' and '.join(flags)}" if flags else ""


def _shared_columns(recordings: Sequence[Recording], model: Layout | None, rate: float | None) -> str | None:
    """A value of --columns with which all the recordings fit, if their channels have names and there is one."""
    shared = [name for name in recordings[0].channels or () if all(name in (e.channels or ()) for e in recordings)]
    if model and model.names:
        shared = [name for name in shared if name in model.names]
    wanted = model or Layout(len(shared), tuple(shared), rate)
    if shared and all(fits(Layout(len(shared), tuple(shared), each.rate), wanted) for each in recordings):
        return shlex.quote(",".join(name.replace(",", r"\,") for name in shared))
    return None


def _count_to_choose(recordings: Sequence[Recording], model: Layout | None, rate: float | None) -> int | None:
    """How many channels would make all the recordings fit, where their names are not compared."""
    count = model.channels if model else min(each.width for each in recordings)
    by_name = count > 1 and any(each.channels for each in recordings) and (model is None or model.names)
    enough = all(each.width >= count and fits(Layout(1, None, each.rate), Layout(1, None, rate)) for each in recordings)
    return count if enough and not by_name else None
