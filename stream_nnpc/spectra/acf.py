"""The ACF of a sliding segment, kept current at a cost that does not depend on the segment's length.

Each hop adds the lag products that enter the segment and subtracts those that leave. Samples are
taken relative to an anchor near their mean, so an offset costs no precision. Subtraction cannot
undo rounding, so the size of everything summed is tallied and the sums are redone from
the samples when it nears the error allowed. That also clears a spike the moment it leaves.
"""

import numpy as np

from stream_nnpc.arrays import Floats
from stream_nnpc.spectra.compiling import kernel, subroutine
from stream_nnpc.spectra.sliding import MAX_SUMMED, MIN_POWER, PAD, TILE, correlate, steps_for, take_in

# A channel's running sums are one row: these scalars, then three sums per lag.
_ANCHOR, _TOTAL, _PRESENT, _SUMMED, _GAPPY, _SCALARS = range(6)


def new_sums(channels: int, lags: int) -> Floats:
    return np.zeros((channels, _SCALARS + 3 * (-(-lags // TILE) * TILE)))


@subroutine
def _accumulate(x: Floats, count: int, backwards: bool, sign: float, sums: Floats, scratch: Floats) -> None:
    """Add the products of the first (or last) `count` samples of x with those after (or before) them."""
    lags = (len(sums) - _SCALARS) // 3
    steps = steps_for(count)
    width = PAD + steps + lags
    extent = min(len(x), count + lags)
    values, present, own_values, own_present = scratch[0], scratch[1], scratch[2], scratch[3]
    anchor = sums[_ANCHOR]
    into, mask = values[PAD:], present[PAD:]
    if backwards:
        last = np.uint64(len(x) - 1)
        for i in range(extent):
            into[i] = x[last - np.uint64(i)] - anchor
    else:
        for i in range(extent):
            into[i] = x[i] - anchor
    for i in range(extent):
        mask[i] = 1.0 if into[i] == into[i] else 0.0
        into[i] = into[i] if into[i] == into[i] else 0.0
    for i in range(PAD + extent, width):
        values[i] = present[i] = 0.0
    total = seen = 0.0
    for i in range(PAD + count):
        own_values[i], own_present[i] = values[i], present[i]
        total += values[i]
        seen += present[i]
    for i in range(PAD + count, PAD + steps):
        own_values[i] = own_present[i] = 0.0
    sums[_TOTAL] += sign * total
    sums[_PRESENT] += sign * seen
    correlate(own_values, values, steps, sign, sums[_SCALARS : _SCALARS + lags])
    if sums[_GAPPY]:
        correlate(own_values, present, steps, sign, sums[_SCALARS + lags : _SCALARS + 2 * lags])
        correlate(own_present, values, steps, sign, sums[_SCALARS + lags : _SCALARS + 2 * lags])
        correlate(own_present, present, steps, sign, sums[_SCALARS + 2 * lags :])


@subroutine
def _anchor(segment: Floats, sums: Floats) -> None:
    """Clear the sums and anchor them at the mean: exactly at the value, if the segment is flat."""
    first = total = seen = 0.0
    for i in range(len(segment)):
        if segment[i] == segment[i]:
            first = segment[i]
            break
    for i in range(len(segment)):
        here = segment[i] == segment[i]
        total += segment[i] - first if here else 0.0
        seen += 1.0 if here else 0.0
    for i in range(len(sums)):
        sums[i] = 0.0
    sums[_ANCHOR] = first + total / max(seen, 1.0)
    sums[_GAPPY] = 1.0 if seen < len(segment) else 0.0


@subroutine
def _energy(sums: Floats) -> float:
    return float(sums[_SCALARS] - sums[_TOTAL] ** 2 / max(sums[_PRESENT], 1.0))


@subroutine
def _read(segment: Floats, sums: Floats, demean: bool, acf: Floats) -> float:
    """Write the ACF, NaN if there is no signal. Returns the level of the white noise that gaps add."""
    length, lags, seen = len(segment), (len(sums) - _SCALARS) // 3, sums[_PRESENT]
    if 2 * seen < length or not _energy(sums) > MIN_POWER:
        for m in range(len(acf)):
            acf[m] = np.nan
        return 0.0
    anchor = sums[_ANCHOR]
    mean = sums[_TOTAL] / seen if demean else -anchor
    products, crossed, pairs = sums[_SCALARS:], sums[_SCALARS + lags :], sums[_SCALARS + 2 * lags :]
    if not sums[_GAPPY]:
        inside = 2 * sums[_TOTAL]
        for m in range(len(acf)):
            acf[m] = (products[m] - mean * inside + mean * mean * (length - m)) / length
            inside -= (segment[m] - anchor) + (segment[length - 1 - m] - anchor)
        return 0.0
    # Dividing by the pairs really present is the paper's 1/p² for scattered gaps, and right for bursts too.
    for m in range(len(acf)):
        centred = products[m] - mean * crossed[m] + mean * mean * pairs[m]
        acf[m] = centred / pairs[m] * (length - m) / length if pairs[m] else 0.0
    gaps = pairs[0] - pairs[1] - 1
    return float(acf[0] * gaps * length / seen**2)


@kernel
def slide(
    buffer: Floats,
    begin: int,
    filled: int,
    sums: Floats,
    samples: Floats,
    length: int,
    hop: int,
    demean: bool,
    acfs: Floats,
    gap_noise: Floats,
) -> tuple[int, int]:
    """Take in samples and write the ACF of each segment they complete. Returns the new `begin` and `filled`.

    buffer[:, begin:filled] holds the samples in hand. If they are a whole segment or more, they start with the one that
    `sums` describe.
    """
    recursive = 2 * hop < length  # otherwise starting afresh is less work
    scratch = np.empty((4, length + sums.shape[1] // 3 + 32))
    for row in range(4):
        for i in range(PAD):
            scratch[row, i] = 0.0
    warm, taken, done = filled - begin >= length, 0, 0
    while taken < len(samples):
        wanted = length + hop if warm else length
        begin, filled, taken = take_in(buffer, begin, filled, wanted, samples, taken)
        if filled - begin < wanted:
            break
        for channel in range(len(buffer)):
            own, span, segment = sums[channel], buffer[channel, begin:filled], buffer[channel, filled - length : filled]
            current = warm and recursive
            if current:
                _accumulate(span, hop, current, 1.0, own, scratch)
                own[_SUMMED] += own[_SCALARS]
                _accumulate(span, hop, not current, -1.0, own, scratch)
                complete = own[_PRESENT] == length
                current = (complete or own[_GAPPY] != 0.0) and own[_SUMMED] <= MAX_SUMMED * _energy(own)
                if complete:
                    own[_GAPPY] = 0.0
            if not current:
                _anchor(segment, own)
                _accumulate(segment, length, current, 1.0, own, scratch)
            gap_noise[done, channel] = _read(segment, own, demean, acfs[done, channel])
        begin, warm, done = filled - length, True, done + 1
    return begin, filled
