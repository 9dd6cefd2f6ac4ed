"""The spectra of whole observations, as published: each ACF is computed once, and all share one frequency grid."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from stream_nnpc.arrays import Floats, Indices, Samples
from stream_nnpc.spectra.blackman_tukey import blackman_tukey
from stream_nnpc.spectra.windows import Window, lag_window

_BATCH = 1 << 19  # samples transformed at once
_NEGLIGIBLE = 1e-9  # a lag of less weight does not show in float32
_WIDEST_RANGE = 1e12  # of amplitudes, if float32 is to hold the sum over a spectrum's bins


class BadObservation(ValueError):
    """Observation number `index` cannot be used. `problem` says why, as the rest of a sentence."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(index, problem)
        self.index, self.problem = index, problem

    def __str__(self) -> str:
        return f"observation {self.index} {self.problem}"


class ScaledSpectra(NamedTuple):
    """One row per observation, its channels side by side. The true spectra are `rows` times `amplitude` squared."""

    rows: NDArray[np.float32]
    amplitude: float


def as_observations(given: Iterable[Any]) -> list[Samples]:
    """Each observation as a (samples, channels) array, or a ValueError that says what is wrong with it."""
    if hasattr(given, "__array__"):  # a data frame would iterate over its column names
        given = np.asanyarray(given)
        if given.ndim < 2 and given.dtype != object:
            raise ValueError(f"an array of observations needs a row for each, but its shape is {given.shape}")
    observations = [_as_observation(index, each) for index, each in enumerate(given)]
    for index, each in enumerate(observations):
        if (channels := each.shape[1]) != (expected := observations[0].shape[1]):
            raise BadObservation(index, f"has {channels} channels, but the first has {expected}")
    return observations


def _as_observation(index: int, given: Any) -> Samples:
    if getattr(getattr(given, "dtype", None), "kind", None) == "c":
        raise BadObservation(index, "is complex; samples must be real")
    try:
        samples: Samples = np.asarray(given, np.float32 if getattr(given, "dtype", None) == np.float32 else float)
    except (TypeError, ValueError) as error:
        raise BadObservation(index, f"is not an array of numbers: {error}") from None
    if samples.ndim not in (1, 2):
        raise BadObservation(index, f"has shape {samples.shape}; each must be (samples,) or (samples, channels)")
    if np.ma.isMaskedArray(given):
        samples = np.where(np.ma.getmaskarray(given), np.nan, samples)
    samples = samples[:, None] if samples.ndim == 1 else samples
    if np.isinf(samples).any():
        raise BadObservation(index, "has an infinite sample; mark a missing one with NaN")
    if not samples.size or np.count_nonzero(samples == samples, axis=0).min() < 2:
        raise BadObservation(index, "has fewer than 2 samples" + (" in a channel" if samples.shape[1] > 1 else ""))
    return samples


def observation_spectra(
    observations: list[Samples],
    window: Window,
    max_lag: int | None,
    *,
    demean: bool,
    normalize: bool,
    advance: Callable[[int], None] = lambda _: None,
) -> ScaledSpectra:
    """Blackman-Tukey spectra of the result of `as_observations`. `advance` is told how many more are done."""
    lengths = np.array([len(each) for each in observations])
    lags = len(_weights(window, max_lag, int(lengths.max())))
    # As many bins as lags hold the whole spectrum. Where it is cheap, more make the L1 integral closer.
    bins = fft.next_fast_len(max(lags, min(4 * lags, 1024)))
    channels = observations[0].shape[1]
    rows = np.empty((len(observations), channels, bins), dtype=np.float32)
    peaks = np.empty((len(observations), channels))
    for members in _batches(lengths, channels):
        samples = np.array([observations[index].T for index in members], dtype=np.float64)
        weights = _weights(window, max_lag, samples.shape[-1])
        acf, peaks[members] = _scaled_acf(samples, len(weights), demean)
        if normalize:
            acf /= np.where(acf[..., :1] > 0, acf[..., :1], 1.0)
        rows[members] = blackman_tukey(acf, weights, bins)
        advance(len(members))
    if normalize and not peaks.any(axis=1).all():
        raise BadObservation(int(peaks.any(axis=1).argmin()), "is flat, so it cannot be scaled to unit power")
    amplitude = 1.0 if normalize else _restore_powers(rows, peaks)
    return ScaledSpectra(rows.reshape(len(rows), -1), amplitude)


def _weights(window: Window, max_lag: int | None, length: int) -> Floats:
    weights = lag_window(window, max_lag or length, length)
    return weights[weights > _NEGLIGIBLE]


def _batches(lengths: Indices, channels: int) -> Iterator[Indices]:
    for length in np.unique(lengths):
        members = np.flatnonzero(lengths == length)
        yield from np.array_split(members, min(len(members), math.ceil(len(members) * length * channels / _BATCH)))


def _scaled_acf(samples: Floats, lags: int, demean: bool) -> tuple[Floats, Floats]:
    """The ACFs of the samples over their peaks, which neither overflow nor vanish, and the peaks: 0 where flat."""
    length, missing = samples.shape[-1], np.isnan(samples)
    share = 1 - missing.mean(axis=-1, keepdims=True)
    if demean:
        # Going by way of the midrange leaves a flat observation at exactly zero.
        lowest, highest = (extreme.reduce(samples, axis=-1, keepdims=True) for extreme in (np.fmin, np.fmax))
        samples -= lowest + (highest / 2 - lowest / 2)
    samples[missing] = 0.0
    peaks = np.abs(samples).max(axis=-1, keepdims=True)
    samples /= np.where(peaks > 0, peaks, 1.0)
    if demean:
        samples -= samples.mean(axis=-1, keepdims=True) / share
        samples[missing] = 0.0
    size = fft.next_fast_len(length + lags, real=True)
    transform = fft.rfft(samples, size)
    acf = fft.irfft(transform.real**2 + transform.imag**2, size)[..., :lags] / (length * share**2)
    acf[..., :1] *= share
    return acf, peaks[..., 0]


def _restore_powers(rows: NDArray[np.float32], peaks: Floats) -> float:
    """Put the spectra on one scale, in place, and return its amplitude."""
    highest = peaks.max(axis=1)
    amplitude = float(np.quantile(highest[highest > 0], 0.5, method="lower")) if highest.any() else 1.0
    if highest.max() / _WIDEST_RANGE > amplitude:
        problem = f"is over {_WIDEST_RANGE:g} times as large as most others, so its power cannot be compared"
        raise BadObservation(int(highest.argmax()), problem)
    rows *= np.square(peaks / amplitude)[..., None]
    return amplitude
