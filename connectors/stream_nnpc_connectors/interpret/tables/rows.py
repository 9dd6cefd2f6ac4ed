"""Makes one row of each sample, in order of time. A row here is a timestamp and then the channels."""

from collections.abc import Iterator

import numpy as np

from stream_nnpc_connectors.interpret.tables.cadence import ticks_of
from stream_nnpc_connectors.interpret.tables.placing import TimingFaults
from stream_nnpc_connectors.interpret.tables.table import Numbers

MAX_WINDOW_TICKS, MAX_WINDOW_ROWS = 1024, 1 << 16  # How far back a late or repeated row is looked for.
MIN_JOINED_SHARE = 0.7  # Join rows only if that removes this share of those that lack the fullest channel.


def in_order(chunks: Iterator[Numbers], faults: TimingFaults) -> Iterator[Numbers]:
    """Drops runs of rows that were delivered twice, and moves rows that came out of order to their place."""
    held: Numbers | None = None
    for chunk in chunks:
        held = chunk if held is None else np.concatenate([held, chunk])
        if (held[1:, 0] < held[:-1, 0]).any():
            held = _sorted(_without_redeliveries(held, faults), faults)
        if end := max(int(ticks_of(held[:, 0])[-MAX_WINDOW_TICKS:][0]), len(held) - MAX_WINDOW_ROWS):
            yield held[:end]
            held = held[end:]
    if held is not None:
        yield held


def _without_redeliveries(rows: Numbers, faults: TimingFaults) -> Numbers:
    """Drops a run of rows that goes back in time, if every row in it is a duplicate of an earlier one."""
    behind = rows[:, 0] < np.maximum.accumulate(rows[:, 0])
    keys = np.ascontiguousarray(rows).view(f"V{8 * rows.shape[1]}")[:, 0]
    new = np.zeros(len(rows), bool)
    new[np.unique(keys, return_index=True)[1]] = True
    runs = np.cumsum(~behind)
    repeated = behind & (np.bincount(runs, behind & new) == 0)[runs]
    faults.repeats += int(np.count_nonzero(repeated))
    return np.asarray(rows[~repeated])


def _sorted(rows: Numbers, faults: TimingFaults) -> Numbers:
    """Sorts only if that evens out the steps. It does not after jitter, a wild timestamp or a clock set back."""
    ticks = ticks_of(rows[:, 0])
    stamps, counts = rows[ticks, 0], np.diff(ticks, append=len(rows))
    order = np.argsort(stamps, kind="stable")
    before, after = np.diff(stamps) / counts[:-1], np.diff(stamps[order]) / counts[order][:-1]
    if not (late := int(np.count_nonzero(before < 0))):
        return rows
    period = np.median(after)
    uneven_before, uneven_after = (np.count_nonzero(np.abs(each - period) >= period / 4) for each in (before, after))
    if uneven_after > min(uneven_before - 1.5 * late, len(after) / 5):
        return rows
    faults.reordered += late
    return rows[np.argsort(rows[:, 0], kind="stable")]


def find_joining_span(rows: Numbers) -> float | None:
    """The time within which rows belong to one sample, if a logger spreads samples over rows. Otherwise None."""
    present = np.isfinite(rows[:, 1:])
    fullest = present[:, present.sum(axis=0).argmax()]
    if fullest.all() or np.count_nonzero(fullest) < 8:
        return None
    span = max(0.0, 0.95 * float(np.quantile(np.diff(rows[fullest, 0]), 0.1)))
    if not span and not present[~fullest].any():  # Under a coarse clock, an empty row may be a missing sample.
        return None
    saved = len(rows) - len(_starts(rows, span))
    return span if saved >= MIN_JOINED_SHARE * np.count_nonzero(~fullest) else None


def joined_rows(chunks: Iterator[Numbers], span: float, faults: TimingFaults) -> Iterator[Numbers]:
    """Joins the rows within `span` that hold different channels. A row with no value is an event, and is dropped."""
    held: Numbers | None = None
    for chunk in chunks:
        rows = chunk[np.isfinite(chunk[:, 1:]).any(axis=1)]
        faults.events += len(chunk) - len(rows)
        if len(rows := rows if held is None else np.concatenate([held, rows])):
            samples = np.fmin.reduceat(rows, _starts(rows, span))
            faults.joined += len(rows) - len(samples)
            held = samples[-1:]
            if len(samples) > 1:
                yield samples[:-1]
    if held is not None:
        yield held


def _starts(rows: Numbers, span: float) -> list[int]:
    """The first row of each sample."""
    masks = map(int.from_bytes, map(bytes, np.packbits(np.isfinite(rows[:, 1:]), axis=1)))
    starts, start, filled = [], -np.inf, 0
    for at, (stamp, mask) in enumerate(zip(rows[:, 0].tolist(), masks, strict=True)):
        if mask & filled or not 0 <= stamp - start <= span:
            starts.append(at)
            start, filled = stamp, 0
        filled |= mask
    return starts
