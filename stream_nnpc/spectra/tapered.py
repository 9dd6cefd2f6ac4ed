"""The lag sums of a stretch of samples with tapered ends: summed whole, or kept recursively as the stretch slides.

Without the taper, a strong tone would leak over its weak neighbours. The lag products of the untapered middle are
kept recursively: each hop adds those that enter and subtracts those that leave. Those of the two ends, each half as
long as the ACF, are summed anew. So the work of a hop does not depend on the stretch's length.

Running sums are in double precision, as they must cancel. What is summed anew is in single precision, at twice the
speed, and is first scaled so that it neither overflows nor underflows.
"""

import numpy as np

from stream_nnpc.arrays import Floats, Spectra
from stream_nnpc.spectra.compiling import subroutine
from stream_nnpc.spectra.sliding import MAX_SUMMED, MIN_POWER, PAD, AnyFloats, correlate, steps_for

# The running state is one row: these scalars, then a sum for each lag. Sums are of samples less the ANCHOR, so that
# an offset costs no precision. SUMMED is the energy that has passed through them.
_ANCHOR, _TOTAL, _SUMMED, SCALARS = range(4)


@subroutine
def whole_acf(x: Floats, taper: Floats, demean: bool, acf: Floats, work: Spectra) -> float:
    """Write the lag sums, and return the mean. The two rows of `taper` weigh the first samples and the last."""
    edge, first = taper.shape[1], x[0]
    total, size = _totals(x[edge : len(x) - edge], first)
    mean, ends_size = _tapered_mean(x, taper, first, total)
    centre, size = (mean, size + ends_size) if demean else (0.0, size + ends_size + abs(first))
    values, steps, shrink = work[0, PAD:], steps_for(len(x)), 1 / size
    for i in range(len(x)):
        values[i] = (x[i] - centre) * shrink
    last = values[len(x) - edge :]
    for i in range(edge):
        values[i] *= taper[0, i]
    for i in range(edge):
        last[i] *= taper[1, i]
    _clear(values[len(x) : steps + len(acf)])
    _clear(acf)
    correlate(work[0], work[0], steps, size * size, acf)
    return mean


@subroutine
def running_acf(
    span: Floats, advance: int, taper: Floats, demean: bool, state: Floats, acf: Floats, exact: Floats, work: Spectra
) -> float:
    """As `whole_acf`, by moving the `state` on by `advance` samples, or starting it if that is negative.

    `span` holds the samples that leave, then those of the stretch. `exact` is room to work in, like `work`.
    """
    sums, edge, untapered = state[SCALARS : SCALARS + len(acf)], taper.shape[1], taper[0, :0]
    x, anchor = span[max(advance, 0) :], state[_ANCHOR]
    middle = x[edge : len(x) - edge]
    if advance > 0:
        both = span[edge : len(span) - edge]
        for entering in (True, False):
            _add_products(both, advance, entering, anchor, 1.0, untapered, 1.0 if entering else -1.0, sums, exact)
            state[_SUMMED] += sums[0] * entering
        state[_TOTAL] += _totals(both[len(middle) :], anchor)[0] - _totals(both[:advance], anchor)[0]
    if advance < 0 or not state[_SUMMED] <= MAX_SUMMED * (sums[0] - state[_TOTAL] ** 2 / len(middle)):
        anchor = middle[0] + _totals(middle, middle[0])[0] / len(middle)  # exactly their value, if all are the same
        state[_ANCHOR], state[_TOTAL], state[_SUMMED] = anchor, _totals(middle, anchor)[0], 0.0
        _clear(sums)
        last = edge < 0  # never, but a literal False would be compiled apart
        _add_products(middle, len(middle), last, anchor, 1.0, untapered, 1.0, sums, exact)
    mean, ends_size = _tapered_mean(x, taper, anchor, state[_TOTAL])
    centre = mean if demean else 0.0
    offset, inside = centre - anchor, 2 * state[_TOTAL]
    for m in range(len(acf)):
        acf[m] = sums[m] - offset * inside + offset * offset * (len(middle) - m)
        inside -= (middle[m] - anchor) + (middle[np.uint64(len(middle) - 1 - m)] - anchor)
    # A power of two, so that the rounding does not depend on the anchor, which differs after a restart.
    size = 2.0 ** np.ceil(np.log2(ends_size + np.sqrt(abs(acf[0]))))
    for last in (False, True):
        _add_products(x, edge, last, centre, size, taper[0], 1.0, acf, work)
    return mean


@subroutine
def _add_products(
    x: Floats,
    count: int,
    last: bool,
    centre: float,
    size: float,
    taper: Floats,
    sign: float,
    out: Floats,
    work: AnyFloats,
) -> None:
    """Add the products of the first (or `last`) `count` samples with those after (or before) them.

    `taper` weighs the outermost samples. The products have the precision of `work`.
    """
    steps, extent, shrink = steps_for(count), min(len(x), count + len(out)), 1 / size
    values, own = work[0, PAD:], work[1, PAD:]
    if last:
        for i in range(extent):
            values[i] = (x[np.uint64(len(x) - 1 - i)] - centre) * shrink
    else:
        for i in range(extent):
            values[i] = (x[i] - centre) * shrink
    for i in range(len(taper)):
        values[i] *= taper[i]
    for i in range(count):
        own[i] = values[i]
    _clear(values[extent : steps + len(out)])
    _clear(own[count:steps])
    correlate(work[1], work[0], steps, sign * size * size, out)


@subroutine
def _tapered_mean(x: Floats, taper: Floats, anchor: float, middle_total: float) -> tuple[float, float]:
    """The mean, and the sum of the ends' absolute distances from the anchor."""
    edge, total, size = taper.shape[1], middle_total, MIN_POWER
    last = x[len(x) - edge :]
    for i in range(edge):
        total += taper[0, i] * (x[i] - anchor) + taper[1, i] * (last[i] - anchor)
        size += abs(x[i] - anchor) + abs(last[i] - anchor)
    return anchor + total / (len(x) - edge), size  # each end's weights add up to half its length


@subroutine
def _totals(x: Floats, anchor: float) -> tuple[float, float]:
    """The sum of the samples' distances from the anchor, signed and absolute."""
    total = size = 0.0
    for i in range(len(x)):
        total += x[i] - anchor
        size += abs(x[i] - anchor)
    return total, size


@subroutine
def _clear(values: AnyFloats) -> None:
    for i in range(len(values)):  # a slice assignment is slower, and takes longer to compile
        values[i] = 0.0
