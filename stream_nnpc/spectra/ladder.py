"""The band spectrum of a sliding segment, from a running ACF on each rung of the decimation ladder.

A rung holds only samples that the segment alone determines, so a spectrum does not depend on what came before.
A rung so short that it is quicker summed whole keeps no state. Nor does any rung while samples are missing.
"""

from typing import NamedTuple

import numpy as np

from stream_nnpc.arrays import Floats, Ints, Spectra
from stream_nnpc.settings import Settings
from stream_nnpc.spectra.bands import END_BAND, ENVELOPE_STEP, FIRST_BAND, LENGTH, LOW_PASS, STEP, Bands, make_bands
from stream_nnpc.spectra.compiling import kernel, subroutine
from stream_nnpc.spectra.estimator import LEVEL_WEIGHT, MAX_DROWNED_SHAPE, MIN_GAP_NOISE_RATIO, SpectralEstimator
from stream_nnpc.spectra.sliding import MIN_POWER, PAD, TILE, take_in
from stream_nnpc.spectra.tapered import SCALARS, running_acf, whole_acf

# Further columns of the table of rungs. A sliding rung's part of a channel's state is its running ACF, then where its
# samples begin, then room for them.
_STATE_AT, _STATE_END = range(END_BAND + 1, END_BAND + 3)
_STEADY_BAND = 32  # DFT bins, on both sides of zero

# The logarithm levels off 20 dB below the mean density. That hears a line 35 dB under a strong one, but not the depth
# of valleys that hold only sensor noise.
FLOOR = 0.01
ENVELOPE_WEIGHT = 0.5  # at full weight the envelope's noise hides differences in the signal
MAX_ENVELOPE_GAPS = 0.02  # the share of missing samples beyond which the envelope's bands are unknown


class Ladder(NamedTuple):
    """What the kernels need to know, the same for every stream."""

    rungs: Ints
    transform: Spectra  # (bands, lags in whole tiles)
    taper: Floats  # the weights of a rung's first samples, and of its last
    shares: Floats  # each of the signal's bands' share of the frequency axis


class BandSpectra(SpectralEstimator):
    """Bands that widen with frequency, for the signal and for its envelope."""

    floor = FLOOR

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        bands = make_bands(settings.segment_length, settings.lag_count, settings.window)
        self.frequencies, self.widths, self.signal_bins = bands.frequencies, bands.widths, bands.signal_count
        self._ladder = _plan(bands, settings.step, self.shares)

    def new_state(self, channels: int) -> Floats:
        return np.zeros((channels, self._ladder.rungs[-1, _STATE_END]))

    def slide(
        self, buffer: Floats, begin: int, filled: int, state: Floats, samples: Floats, start: int, out: Spectra
    ) -> tuple[int, int]:
        # The ladder goes as its parts, as numba is slow to pass a named tuple.
        return _slide(buffer, begin, filled, state, samples, start, self.hop, self.demean, *self._ladder, out)


def _plan(bands: Bands, hop: int, shares: Floats) -> Ladder:
    lags = bands.transform.shape[1]
    padded, edge = -(-lags // TILE) * TILE, lags // 2
    rungs, size, advance = [], 1, float(hop)  # the state's first entry says whether the rest is current
    for row in bands.rungs.tolist():
        step, length = row[STEP], row[LENGTH]
        advance = advance / 2 if step == 2 else hop / step
        room = 0 if step == 1 else 1 + length + max(int(advance) + 1, length // 4)  # the segment has its own buffer
        slides = max(3.5 * (advance + 1 + edge), 2 * edge + padded) < length
        rungs.append([*row, size, size := size + slides * (SCALARS + padded + room)])
    rising = np.sin(0.5 * np.pi * (np.arange(edge) + 0.5) / edge) ** 2
    transform = np.pad(bands.transform, ((0, 0), (0, padded - lags))).astype(np.float32)
    return Ladder(np.array(rungs), transform, np.stack([rising, rising[::-1]]), shares)


@subroutine
def _decimate(source: Floats, step: int, out: Floats, even: Floats) -> None:
    """The next rung's samples, or the envelope's. `even` is room to work in."""
    if step == ENVELOPE_STEP:
        for i in range(len(out)):
            total = 0.0
            for k in range(ENVELOPE_STEP):
                at = np.uint64(ENVELOPE_STEP * i + k)
                total += (source[at + np.uint64(1)] - source[at]) ** 2
            out[i] = total
        return
    # A half-band filter weighs only its middle sample and the even ones. Side by side, those load as vectors.
    half = len(LOW_PASS) // 2
    for i in range(len(out) + half):
        even[i] = source[np.uint64(2 * i)]
    for i in range(len(out)):
        total = LOW_PASS[half] * source[np.uint64(2 * i + half)]
        for k in range((half + 1) // 2):
            total += LOW_PASS[2 * k] * (even[np.uint64(i + k)] + even[np.uint64(i + half - k)])
        out[i] = total


@subroutine
def _known_mean(x: Floats) -> tuple[float, float]:
    """The mean of the samples that are present, exact if all are the same, and their share."""
    first = total = present = 0.0
    for i in range(len(x)):
        if x[i] == x[i]:
            first = first if present else x[i]
            total += x[i] - first
            present += 1
    return first + total / max(present, 1.0), present / len(x)


@subroutine
def _fill_gaps(x: Floats, filled: Floats) -> tuple[float, float]:
    """Copy the samples with their mean in the gaps. Returns the shares of samples, and of adjacent pairs, present."""
    (mean, present), pairs = _known_mean(x), 0
    for i in range(1, len(x)):
        pairs += x[i - 1] + x[i] == x[i - 1] + x[i]
    for i in range(len(x)):
        filled[i] = x[i] if x[i] == x[i] else mean
    return present, pairs / (len(x) - 1)


@subroutine
def _is_flat(x: Floats) -> bool:
    same = 1
    while same < len(x) and x[same] == x[0]:
        same += 1
    return same == len(x)


@subroutine
def _make_room(held: Floats, count: int, advance: int) -> int:
    """For `advance` samples after a sliding rung's `count`, or to start it if that is negative. Returns their end."""
    samples, begin, advance = held[1:], int(held[0]) if advance >= 0 else 0, max(advance, 0)
    if begin + advance + count > len(samples):
        kept = samples[begin : begin + count]
        for i in range(count):
            samples[i] = kept[i]
        begin = 0
    held[0] = begin + advance
    return 1 + begin + count + advance


@subroutine
def _transform(acf: Floats, scale: float, less: float, transform: Spectra, shape: Floats, single: Spectra) -> None:
    """Write the bands of one rung. `single` is room to work in."""
    for m in range(len(acf)):
        single[m] = acf[m] * scale
    for band in range(len(shape)):
        total = np.float32(0)
        for m in range(len(acf)):
            total += transform[band, m] * single[m]
        shape[band] = total - less


@subroutine
def _measure(
    span: Floats,
    start: int,
    hop: int,
    demean: bool,
    ladder: Ladder,
    state: Floats,
    shape: Floats,
    scratch: Floats,
    work: Spectra,
) -> tuple[float, float]:
    """Write a channel's spectrum at unit power. Returns the power, and the white noise that gaps have left in it.

    `span` ends with the segment, whose first sample has the index `start`. Before it are the samples of the last hop.
    """
    rungs, transform, taper = ladder.rungs, ladder.transform, ladder.taper
    length, lags = rungs[0, LENGTH], transform.shape[1]
    segment, acf = span[len(span) - length :], scratch[2, :lags]
    warm = len(span) > length and state[0] != 0
    fresh, missing = segment[length - hop :] if warm else segment, 0
    for i in range(len(fresh)):
        missing += fresh[i] != fresh[i]
    state[0] = missing == 0
    x, present, pairs = segment, 1.0, 1.0
    if missing:
        x = scratch[3, :length]
        present, pairs = _fill_gaps(segment, x)
    taper_loss = 0.0
    for i in range(taper.shape[1]):
        taper_loss += 2 * (1 - taper[0, i] ** 2)
    index, before = start, start - hop  # of the rung's first sample, now and a hop ago
    power = noise = scale = 0.0
    envelope = False
    for rung in range(len(rungs)):
        step, count = rungs[rung, STEP], rungs[rung, LENGTH]
        own = state[rungs[rung, _STATE_AT] : rungs[rung, _STATE_END]]
        slides = len(own) > 0 and not missing
        if step == ENVELOPE_STEP:
            x, index, before, envelope = segment, start, start - hop, True
        # Samples are aligned to the stream's index, so that one hop's samples are still of use at the next.
        source = x[-index % step :]
        index, before = -(-index // step), -(-before // step)
        advance = index - before if warm and slides else -1
        if step == 1:
            moved = span if advance >= 0 else x
        else:
            moved = scratch[4 + rung % 2, :count]
            if slides:
                held = own[SCALARS + lags :]
                moved = held[: _make_room(held, count, advance)][-count - max(advance, 0) :]
            new = advance if advance >= 0 else count
            _decimate(source[step * (count - new) :], step, moved[len(moved) - new :], scratch[6])
            if missing and step == ENVELOPE_STEP:
                _fill_gaps(moved, moved)
        x = moved[len(moved) - count :]
        if slides:
            mean = running_acf(moved, advance, taper, demean or envelope, own, acf, scratch, work)
        else:
            mean = whole_acf(x, taper, demean or envelope, acf, work)
        if step == 1:
            power = acf[0] / (count - taper_loss)
            if present < 0.5 or pairs == 0 or not power > MIN_POWER or _is_flat(x):
                state[0] = 0
                for band in range(len(shape)):
                    shape[band] = np.nan
                return np.nan, 0.0
            # Gaps scale every lag but 0 by the share of pairs present, and turn the rest of the power into white noise.
            scale, noise = present / (pairs * power), max(0.0, present / pairs - 1)
        elif step == ENVELOPE_STEP:
            scale = 1 / max(mean * mean, MIN_POWER)
        first, end, less = rungs[rung, FIRST_BAND], rungs[rung, END_BAND], 0.0 if envelope else noise
        _transform(acf, scale / (count - taper_loss), less, transform[first:end], shape[first:end], work[2])
    return power / present, noise


@subroutine
def _scale(shape: Floats, power: float, gap_noise: float, shares: Floats, length: int, out: Spectra) -> None:
    """Write a channel's spectrum on the scale that distances use."""
    total = 0.0
    for k in range(len(shares)):
        shape[k] = 0.0 if shape[k] < 0 else shape[k]
        total += shape[k] * shares[k]
    # Deep rungs see less of the segment's ends, so the bands add up to a power of their own.
    level = LEVEL_WEIGHT * np.log(power * total)
    drowned = min(MIN_GAP_NOISE_RATIO * gap_noise, MAX_DROWNED_SHAPE)
    for k in range(len(shares)):
        lifted = shape[k] / total + FLOOR
        # A band of few DFT bins is noisier, so it must stand further above the noise.
        audible = lifted > drowned * max(1.0, np.sqrt(_STEADY_BAND / (shares[k] * length))) if drowned else True
        out[k] = np.log(np.float32(lifted)) + level if audible else np.nan
    for k in range(len(shares), len(shape)):
        lifted = 1 + (0.0 if shape[k] < 0 else shape[k])
        out[k] = ENVELOPE_WEIGHT * np.log(np.float32(lifted)) if gap_noise <= MAX_ENVELOPE_GAPS else np.nan


@subroutine
def _level(segment: Floats) -> float:
    """The mean, or NaN if over half the samples are missing or it is beyond what single precision can square."""
    mean, present = _known_mean(segment)
    return mean if present >= 0.5 and abs(mean) < 1e15 else np.nan


@kernel
def _slide(
    buffer: Floats,
    begin: int,
    filled: int,
    states: Floats,
    samples: Floats,
    start: int,
    hop: int,
    demean: bool,
    rungs: Ints,
    transform: Spectra,
    taper: Floats,
    shares: Floats,
    out: Spectra,
) -> tuple[int, int]:
    ladder, length, (bins, lags) = Ladder(rungs, transform, taper, shares), rungs[0, LENGTH], transform.shape
    scratch, shape = np.empty((7, length + lags + 32)), np.empty(bins)
    work = np.empty((3, scratch.shape[1]), dtype=np.float32)
    for i in range(PAD):
        scratch[0, i] = scratch[1, i] = work[0, i] = work[1, i] = 0.0
    width = out.shape[1] // len(buffer)  # one more than the bands if the mean is wanted
    warm, taken, done = filled - begin >= length, 0, 0
    while taken < len(samples):
        wanted = length + hop if warm else length
        begin, filled, taken = take_in(buffer, begin, filled, wanted, samples, taken)
        if filled - begin < wanted:
            break
        for channel in range(len(buffer)):
            span, state = buffer[channel, begin:filled], states[channel]
            power, gap_noise = _measure(span, start + done * hop, hop, demean, ladder, state, shape, scratch, work)
            _scale(shape, power, gap_noise, shares, length, out[done, channel * width :])
            if width > bins:
                out[done, channel * width + bins] = _level(span[len(span) - length :])
        begin, warm, done = filled - length, True, done + 1
    return begin, filled
