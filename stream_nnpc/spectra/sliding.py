"""The kernels that both kinds of running ACF are built on: lag products, and the buffer of samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.arrays import Floats
from stream_nnpc.spectra.compiling import subroutine

AnyFloats = NDArray[np.floating[Any]]

TILE = 12  # lags summed in one pass; more would not fit in the processor's registers
PAD = 3  # zeros before the first sample, for the tile's shifts
# Subtraction cannot undo rounding. Running sums are redone once this many times the segment's energy has passed
# through them: at a few roundings of 1e-16 each, their error is then still far below 1e-9.
MAX_SUMMED = 2e4
MIN_POWER = 1e-280  # less is no signal
MAX_SAMPLE = 1e140  # beyond it the sums of squares would overflow, so such a sample counts as missing


@subroutine
def steps_for(count: int) -> int:
    """What `correlate` needs as its count to cover this many samples, in whole vectors."""
    return (count + PAD + 7) & ~7


@subroutine
def correlate(a: AnyFloats, b: AnyFloats, count: int, factor: float, out: Floats) -> None:
    """out[m] += factor * sum(a[i] * b[i + m]), where a starts and ends with PAD zeros. Sums in the precision of a.

    Four shifts of a against three of b give twelve lags for seven loads. The shifts of a are used one at a time, so
    that all fits in sixteen registers: in another order it takes twice as long.
    """
    a0, a1, a2, a3 = a[3:], a[2:], a[1:], a
    for m in range(0, len(out), TILE):
        b0, b1, b2 = b[m + 3 :], b[m + 7 :], b[m + 11 :]
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = s9 = s10 = s11 = a[0]
        for i in range(count):
            x, y, z = b0[i], b1[i], b2[i]
            s0, s4, s8 = s0 + a0[i] * x, s4 + a0[i] * y, s8 + a0[i] * z
            s1, s5, s9 = s1 + a1[i] * x, s5 + a1[i] * y, s9 + a1[i] * z
            s2, s6, s10 = s2 + a2[i] * x, s6 + a2[i] * y, s10 + a2[i] * z
            s3, s7, s11 = s3 + a3[i] * x, s7 + a3[i] * y, s11 + a3[i] * z
        tile = (s0, s1, s2, s3, s4, s5, s6, s7, s8, s9, s10, s11)
        for k in range(TILE):
            out[m + k] += factor * tile[k]


@subroutine
def take_in(buffer: Floats, begin: int, filled: int, wanted: int, samples: Floats, taken: int) -> tuple[int, int, int]:
    """Add samples[taken:] to buffer[:, begin:filled] until that holds `wanted`. Returns the three new indices."""
    if begin + wanted > buffer.shape[1]:
        for channel in range(len(buffer)):
            target, source = buffer[channel], buffer[channel, begin:filled]
            for i in range(len(source)):
                target[i] = source[i]
        begin, filled = 0, filled - begin
    count = min(begin + wanted - filled, len(samples) - taken)
    for channel in range(len(buffer)):
        target, arriving = buffer[channel, filled:], samples[taken : taken + count]
        for i in range(count):
            value = arriving[i, channel]
            target[i] = value if abs(value) < MAX_SAMPLE else np.nan
    return begin, filled + count, taken + count
