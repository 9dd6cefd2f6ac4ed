"""Chooses the segment length from the first samples."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_nnpc.arrays import Samples
from stream_nnpc.regimes.streams import Stream
from stream_nnpc.settings import MIN_SEGMENT_LENGTH, Settings
from stream_nnpc.spectra.ladder import BandSpectra

MAX_SAMPLES = 1 << 18  # of each stream, that are looked at
MAX_STREAMS = 8
USUAL_LENGTH = 1024  # its spectrum is steady to about 1 dB, so only a low tone calls for more
MIN_SEGMENTS, SHORT_LENGTH = 24, 256  # Up to this length, a recording is cut into this many segments.
LIVE_SECONDS = 600.0  # A live stream is taken as a recording of this duration.
# Cycles of the lowest tone in a segment. The first tells it from its harmonics. The second tells it from its sidebands,
# and is taken if that needs no more than twice the usual length.
MIN_CYCLES, WANTED_CYCLES = 8, 16
MIN_TONE_DB = 8.0  # over the bands on both sides
MIN_SEGMENTS_WITH_TONE = 64  # No tone makes segments so long that there are fewer.
# A live stream is waited for until it has this many samples, or this many seconds of them and SHORT_LENGTH.
WAIT_SAMPLES, WAIT_SECONDS = 1 << 15, 10.0


class Choice(NamedTuple):
    settings: Settings  # with the length in place of "auto"
    reason: str

    def __str__(self) -> str:
        return f"chose segments of {self.settings.segment_length} samples: {self.reason}"


def is_enough(samples: int, rate: float | None) -> bool:
    """Whether a live stream that has given this many samples has shown enough to choose by."""
    return samples >= (min(WAIT_SAMPLES, max(SHORT_LENGTH, WAIT_SECONDS * rate)) if rate else WAIT_SAMPLES)


def choose_length(settings: Settings, streams: Sequence[Samples], rate: float | None, total: int | None) -> Choice:
    """`streams` holds the first samples of some streams. `total` counts all that there will be; None if they are live.

    Longer segments have steadier spectra, and shorter ones give more segments to learn from. The root of the total
    gives both their share. A machine's shaft is often far below the sample rate, and then sets the length.
    """
    rate = rate or settings.sample_rate
    expected = total if total is not None else rate * LIVE_SECONDS if rate else math.inf
    shortest = MIN_SEGMENT_LENGTH if total is not None else 4 * MIN_SEGMENT_LENGTH
    wanted = min(expected / MIN_SEGMENTS, max(SHORT_LENGTH, 1.2 * math.sqrt(expected)), USUAL_LENGTH)
    length = _power_of_two(max(wanted, shortest))
    if length == USUAL_LENGTH:
        reason = "no tone is so low that it needs more"
    elif total is None:
        reason = f"at {rate:g} Hz, longer ones would come too seldom"
    else:
        reason = f"{total:,} samples would give too few longer ones"
    longest = max((min(len(each), MAX_SAMPLES) for each in streams), default=0)
    limit = _power_of_two(max(1, min(longest / 4, expected / MIN_SEGMENTS_WITH_TONE)))
    tone = _lowest_tone(streams, limit) if limit > length else None
    for_tone = max(MIN_CYCLES / tone, min(WANTED_CYCLES / tone, 2 * USUAL_LENGTH)) if tone else 1
    if tone and (needed := min(limit, _power_of_two(for_tone))) > length:
        where = f"{tone * rate:.3g} Hz" if rate else f"{tone:.2g} cycles a sample"
        length, reason = needed, f"they hold {needed * tone:.0f} cycles of the lowest tone, at {where}"
    if length > longest > 0 and total is not None:
        length, reason = max(shortest, 1 << (longest.bit_length() - 1)), f"no stream has over {longest:,} samples"
    for name, value in (("hop", settings.hop), ("lags", settings.lags)):
        if value and value > length:
            length, reason = 1 << (value - 1).bit_length(), f"they must be no shorter than the {name} that was given"
    return Choice(replace(settings, segment_length=length), reason)


def _power_of_two(value: float) -> int:
    return 1 << round(math.log2(value))


def _lowest_tone(streams: Sequence[Samples], length: int) -> float | None:
    """The frequency of the lowest line in the median spectrum of any channel, in cycles a sample."""
    estimator, lowest = BandSpectra(Settings(segment_length=length, hop=length // 2)), math.inf
    for samples in sorted(streams, key=len, reverse=True)[:MAX_STREAMS]:
        spectra = Stream(estimator, samples.shape[1]).push(samples[:MAX_SAMPLES])[1]
        by_channel = spectra.reshape(len(spectra), samples.shape[1], estimator.bins)[..., : estimator.signal_bins]
        for channel in by_channel.swapaxes(0, 1):
            if len(known := channel[np.isfinite(channel).all(axis=1)]):
                typical = 10 / np.log(10) * np.median(known, axis=0)
                # A tone covers three bands, so its surroundings are two bands away.
                lines = np.flatnonzero(typical[2:-2] - np.maximum(typical[:-4], typical[4:]) > MIN_TONE_DB) + 2
                lowest = min([lowest, *estimator.frequencies[lines].tolist()])
    return lowest if lowest < math.inf else None
