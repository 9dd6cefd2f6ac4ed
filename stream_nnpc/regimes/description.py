"""What a regime is, in an engineer's terms."""

import warnings
from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_nnpc.index.l1 import Spectra, distances
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.regimes.records import Regime
from stream_nnpc.spectra.blackman_tukey import frequencies
from stream_nnpc.spectra.scaling import decibels

Floats = NDArray[np.float64]

_MOST_PEAKS = 3
_LEAST_PROMINENCE_DB = 2.0  # above the ripple in the median of a few dozen spectra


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
    difference_db: float


class RegimeDescription(msgspec.Struct, frozen=True, kw_only=True):
    id: int
    name: str | None
    share: float
    first_seen: str | None
    last_seen: str | None
    first_model: int
    first_segment: int
    last_segment: int
    unit: Literal["Hz", "cycles/sample"]
    frequencies: list[float]
    channels: list[ChannelDescription]
    nearest: int | None
    band: Band | None


def describe(
    regimes: Sequence[Regime], examples: Examples, layout: Layout, *, logarithmic: bool
) -> list[RegimeDescription]:
    bins = examples.spectra.shape[1] // layout.channels
    axis = frequencies(bins) * (layout.rate or 1.0)
    names = layout.names or tuple(str(channel) for channel in range(layout.channels))
    members = [examples.spectra[examples.regimes == regime.id] for regime in regimes]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a dead channel is all NaN
        centres: Spectra = np.stack([np.nanmedian(spectra, axis=0) for spectra in members])
        spread = [_percentiles(decibels(spectra, bins, logarithmic)) for spectra in members]
    apart = distances(centres, centres) + np.diag(np.full(len(regimes), np.inf))
    total = sum(regime.segments for regime in regimes) or 1
    described = []
    for index, regime in enumerate(regimes):
        other = int(apart[index].argmin()) if len(regimes) > 1 else None
        band = None
        if other is not None:
            contrast = (centres[index] - centres[other]).reshape(-1, bins)
            band = _band(contrast, spread[index][1] - spread[other][1], names, axis)
        facts = msgspec.structs.asdict(regime)
        described.append(
            RegimeDescription(
                share=facts.pop("segments") / total,
                unit="Hz" if layout.rate else "cycles/sample",
                frequencies=axis.tolist(),
                channels=[_channel(name, spread[index][:, channel], axis) for channel, name in enumerate(names)],
                nearest=None if other is None else regimes[other].id,
                band=band,
                **facts,
            )
        )
    return described


def _percentiles(spectra: Floats) -> Floats:
    # nanpercentile loops in Python, so it is kept for when it is needed.
    result: Floats = (np.nanpercentile if np.isnan(spectra).any() else np.percentile)(spectra, [10, 50, 90], axis=0)
    return result


def _channel(name: str, spread: Floats, axis: Floats) -> ChannelDescription:
    low, typical, high = ([None if value != value else value for value in row] for row in spread.round(2).tolist())
    if np.isnan(spread[1]).all():
        return ChannelDescription(name, typical, low, high, None, [])
    filled = np.nan_to_num(spread[1], nan=float(np.nanmin(spread[1])))
    level = 10 * np.log10(np.mean(10 ** (filled / 10)))
    return ChannelDescription(name, typical, low, high, round(float(level), 2), _peaks(filled, axis))


def _peaks(spectrum: Floats, axis: Floats) -> list[float]:
    """Local maxima that stand out, placed between bins by a parabola. (scipy.signal takes a second to import.)"""
    mirrored = np.concatenate([spectrum[::-1], spectrum, spectrum[::-1]])  # a spectrum is even about both ends
    found = []
    for k in np.argsort(-spectrum, kind="stable").tolist():
        at = len(spectrum) + k
        left, top, right = mirrored[at - 1 : at + 2]
        if top < left or top < right or top == left == right:
            continue
        valleys = (side[: np.append(side > top, True).argmax()].min() for side in (mirrored[at::-1], mirrored[at:]))
        if top - max(valleys) >= _LEAST_PROMINENCE_DB:
            shift = 0.5 * (left - right) / (left - 2 * top + right)
            found.append(float(f"{axis[k] + shift * 2 * axis[0]:.4g}"))
    return found[:_MOST_PEAKS]


def _band(contrast: Spectra, difference_db: Floats, names: Sequence[str], axis: Floats) -> Band:
    """The bins around the greatest contrast that have at least half of it."""
    contrast = np.nan_to_num(contrast)
    channel, peak = divmod(int(np.abs(contrast).argmax()), len(axis))
    weak = np.flatnonzero(contrast[channel] * contrast[channel, peak] < 0.5 * contrast[channel, peak] ** 2)
    first, last = weak[weak < peak].max(initial=-1) + 1, weak[weak > peak].min(initial=len(axis)) - 1
    difference = float(np.nan_to_num(difference_db[channel, first : last + 1]).mean())
    return Band(names[channel], float(axis[first] - axis[0]), float(axis[last] + axis[0]), round(difference, 2))
