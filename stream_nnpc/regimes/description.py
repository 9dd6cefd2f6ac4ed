"""What a regime is, in an engineer's terms."""

import warnings
from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np

from stream_nnpc.arrays import Floats, Spectra
from stream_nnpc.index.l1 import distances
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.regimes.records import Regime
from stream_nnpc.spectra.estimator import SpectralEstimator
from stream_nnpc.spectra.ladder import ENVELOPE_WEIGHT

MAX_PEAKS = 3
MIN_PROMINENCE_DB = 2.0  # above the ripple in the median of a few dozen spectra


class ChannelDescription(msgspec.Struct, frozen=True):
    """One channel of a regime, in dB relative to one squared unit of the input. None where it has no signal.

    The mean of a spectrum over frequency is its power, `level_db`.
    """

    name: str
    decibels: list[float | None]  # the median spectrum
    low: list[float | None]  # the 10th percentile
    high: list[float | None]  # the 90th
    level_db: float | None
    peaks: list[float]  # frequencies, strongest first


class Band(msgspec.Struct, frozen=True):
    """Where a regime differs most from its nearest, and by how much it is above that one there."""

    channel: str
    low: float
    high: float
    difference_db: float  # on average from `low` to `high`
    frequency: float  # where the difference is greatest
    peak_db: float  # the difference there
    envelope: bool  # whether it is in the spectrum of the envelope, so that `frequency` is a rate of knocks


class RegimeDescription(msgspec.Struct, frozen=True, kw_only=True):
    id: int
    name: str | None
    share: float
    first_seen: str | None
    last_seen: str | None
    first_model: int
    first_segment: int
    last_segment: int
    rate: float | None
    unit: Literal["Hz", "cycles/sample"]
    frequencies: list[float]
    channels: list[ChannelDescription]
    nearest: int | None
    band: Band | None
    difference: str | None  # `band` in words
    streams: dict[str, float] = {}  # those it was mostly seen in, each with its share of the regime's segments


def describe(
    regimes: Sequence[Regime], examples: Examples, layout: Layout, weights: Spectra | None, estimator: SpectralEstimator
) -> list[RegimeDescription]:
    rate, unit = layout.rate or 1.0, "Hz" if layout.rate else "cycles/sample"
    axis = estimator.frequencies[: estimator.signal_bins] * rate
    names = layout.names or tuple(str(channel) for channel in range(layout.channels))
    members = [examples.spectra[examples.regimes == regime.id] for regime in regimes]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a dead channel is all NaN
        centres: Spectra = np.stack([np.nanmedian(spectra, axis=0) for spectra in members])
        spread = [_percentiles(estimator.decibels(spectra)) for spectra in members]
    is_level = estimator.is_level(layout.channels)
    comparable = centres if weights is None else centres * weights
    apart = distances(comparable, comparable) + np.diag(np.full(len(regimes), np.inf))
    total = sum(regime.segments for regime in regimes) or 1
    described = []
    for index, regime in enumerate(regimes):
        other = int(apart[index].argmin()) if len(regimes) > 1 else None
        band = words = None
        if other is not None:
            contrast = np.where(is_level, 0, centres[index] - centres[other])
            band = _band(contrast, spread[index][1] - spread[other][1], names, estimator, rate)
            weighted = np.abs(np.nan_to_num(comparable[index] - comparable[other]))
            if is_level[most := int(weighted.argmax())]:
                name = _channel_in_words(names[most // estimator.bins], layout)
                words = f"a mean of {centres[index, most]:.4g}, not {centres[other, most]:.4g}"
                words += f", in {name}" if name else ""
            else:
                words = _in_words(band, unit, layout)
        facts = msgspec.structs.asdict(regime)
        described.append(
            RegimeDescription(
                share=facts.pop("segments") / total,
                rate=layout.rate,
                unit="Hz" if layout.rate else "cycles/sample",
                frequencies=axis.tolist(),
                channels=[
                    _channel(name, spread[index][:, channel], axis, estimator) for channel, name in enumerate(names)
                ],
                nearest=None if other is None else regimes[other].id,
                band=band,
                difference=words,
                **facts,
            )
        )
    return described


def _percentiles(spectra: Floats) -> Floats:
    # nanpercentile loops in Python, so it is kept for when it is needed.
    result: Floats = (np.nanpercentile if np.isnan(spectra).any() else np.percentile)(spectra, [10, 50, 90], axis=0)
    return result


def _channel(name: str, spread: Floats, axis: Floats, estimator: SpectralEstimator) -> ChannelDescription:
    low, typical, high = ([None if value != value else value for value in row] for row in spread.round(2).tolist())
    if np.isnan(spread[1]).all():
        return ChannelDescription(name, typical, low, high, None, [])
    filled = np.nan_to_num(spread[1], nan=float(np.nanmin(spread[1])))
    density = 10 ** (filled / 10)
    power = density @ estimator.shares
    # Below the floor of the scale, a strong tone's leakage has ripples that would pass for peaks.
    audible = 10 * np.log10(density + (estimator.floor or 0) * power)
    return ChannelDescription(name, typical, low, high, round(float(10 * np.log10(power)), 2), _peaks(audible, axis))


def _peaks(spectrum: Floats, axis: Floats) -> list[float]:
    """Local maxima that stand out, strongest first. (scipy.signal takes a second to import.)"""
    if len(spectrum) < 3:
        return []
    # Removing the mean digs a valley in the lowest two bins, which is not the signal's.
    measured, spectrum = spectrum, np.concatenate([np.maximum(spectrum[:2], spectrum[2] - 1e-6), spectrum[2:]])
    mirrored = np.concatenate([spectrum[::-1], spectrum, spectrum[::-1]])  # a spectrum is even about both ends
    found = []
    for k in np.argsort(-spectrum, kind="stable").tolist():
        at = len(spectrum) + k
        left, top, right = mirrored[at - 1 : at + 2]
        if top < left or top < right or top == left == right or top > measured[k]:
            continue
        valleys = (side[: np.append(side > top, True).argmax()].min() for side in (mirrored[at::-1], mirrored[at:]))
        if top - max(valleys) >= MIN_PROMINENCE_DB:
            found.append(_summit(measured, axis, k))
    return found[:MAX_PEAKS]


def _summit(curve: Floats, axis: Floats, k: int) -> float:
    """The frequency of the maximum at bin k, placed between bins by a parabola."""
    left, top, right = np.pad(curve, 1, mode="edge")[k : k + 3]
    shift = np.clip(0.5 * (left - right) / min(left - 2 * top + right, -1e-12), -0.5, 0.5)
    beyond = np.pad(axis, 1, mode="reflect", reflect_type="odd")
    return float(f"{np.interp(k + 1 + shift, np.arange(len(beyond)), beyond):.4g}")


def _band(
    contrast: Spectra, signal_db: Floats, names: Sequence[str], estimator: SpectralEstimator, rate: float
) -> Band:
    """The bins around the greatest contrast between two scaled spectra that have at least half of it.

    A rise counts double, because a tone that a regime adds describes it better than one that it lacks.
    """
    by_channel = np.nan_to_num(contrast).reshape(len(names), -1).astype(np.float64)
    channel, peak = divmod(int(np.maximum(2 * by_channel, -by_channel).argmax()), estimator.bins)
    envelope = peak >= estimator.signal_bins
    part = slice(estimator.signal_bins, len(estimator.frequencies)) if envelope else slice(0, estimator.signal_bins)
    curve, peak = by_channel[channel, part], peak - part.start
    decibels = 10 / np.log(10) / ENVELOPE_WEIGHT * curve if envelope else np.nan_to_num(signal_db[channel])
    axis, widths = estimator.frequencies[part] * rate, estimator.widths[part] * rate
    weak = np.flatnonzero(curve * curve[peak] < 0.5 * curve[peak] ** 2)
    first, last = weak[weak < peak].max(initial=-1) + 1, weak[weak > peak].min(initial=len(axis)) - 1
    return Band(
        channel=names[channel],
        low=max(0.0, float(axis[first] - widths[first] / 2)),
        high=float(axis[last] + widths[last] / 2),
        difference_db=round(float(decibels[first : last + 1].mean()), 2),
        frequency=_summit(curve * np.sign(curve[peak]), axis, peak),
        peak_db=round(float(decibels[peak]), 2),
        envelope=envelope,
    )


def _in_words(band: Band, unit: str, layout: Layout) -> str:
    """Such as "+12 dB at 59 Hz in x"."""
    size = f"{band.peak_db:+.{0 if abs(band.peak_db) >= 3 else 1}f} dB at {float(f'{band.frequency:.3g}'):.10g} {unit}"
    where = " of ".join(filter(None, ["the envelope" * band.envelope, _channel_in_words(band.channel, layout)]))
    return f"{size} in {where}" if where else size


def _channel_in_words(name: str, layout: Layout) -> str:
    """Empty for a lone channel with no name. Names come from messages, and must not steer a terminal."""
    name = name if name.isprintable() else repr(name)
    return name if layout.names else f"channel {name}" if layout.channels > 1 else ""
