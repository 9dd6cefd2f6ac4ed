"""The segment length that `auto` chooses for sample recordings, beside evidence on the other lengths.

The engine is tried at each length. The regimes that it tells most steadily are the reference, and at every length
the closest two of those are measured against the noise.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.arrays import Mask, Samples, Spectra
from stream_nnpc.engine import Engine
from stream_nnpc.index.l1 import INCOMPARABLE, distances, paired_distances
from stream_nnpc.regimes.length import Choice, choose_length
from stream_nnpc.regimes.streams import Stream
from stream_nnpc.settings import Settings
from stream_nnpc.spectra.factory import estimator_for

Regimes = NDArray[np.intp]  # of one recording's successive segments; _NONE where there is none

# Segments lie about 1/√2 noise floors from their regime's centre, so at this ratio two regimes leave a gap.
CLEAR_RATIO = 2.0

_NONE = -1
_LENGTHS = [1 << power for power in range(5, 17)]
MIN_PAIRS = 15  # of successive segments, for a length to be tried
MAX_SEGMENTS = 1 << 18  # bounds time and memory: very long recordings are not tried at the shortest lengths
MIN_MEMBERS = 3  # segments, for a regime to be measured


@dataclass(frozen=True)
class Evidence:
    """What was measured at one length, on segments that do not overlap."""

    length: int
    segments: int
    regimes: int  # that the engine finds at this length, and that last
    noise_floor: float  # the median distance between successive segments
    separation: float | None = None  # between the closest two reference regimes
    spanning: float | None = None  # the share of segments that span a change of reference regime

    @property
    def ratio(self) -> float | None:
        # Exactly periodic signals have no noise but that of float32.
        return None if self.separation is None else self.separation / max(self.noise_floor, 1e-6)

    @property
    def clear(self) -> bool:
        return (self.ratio or 0.0) >= CLEAR_RATIO


@dataclass(frozen=True)
class Advice:
    evidence: Sequence[Evidence]  # by rising length
    choice: Choice
    reference: Evidence | None = None  # the length whose regimes were measured at every length; None if none has two


class _Trial(NamedTuple):
    evidence: Evidence
    spectra: list[Spectra]  # by recording
    regimes: list[Regimes]


def recommend(
    recordings: Sequence[Samples], settings: Settings, progress: Callable[[str, float], None] = lambda _, __: None
) -> Advice:
    """Raises ValueError if the recordings hold too little signal to tell."""
    lengths = _lengths_to_try([len(samples) for samples in recordings], settings.lags)
    trials: list[_Trial] = []
    for done, length in enumerate(lengths):
        progress(f"trying segments of {length}", done / len(lengths))
        trials += filter(None, [_try(recordings, replace(settings, segment_length=length, hop=length))])
    if not trials:
        raise ValueError("there is too little signal to advise on: the recordings are flat, or mostly missing")
    choice = choose_length(settings, recordings, None, sum(map(len, recordings)))
    if not (divided := [trial for trial in trials if trial.evidence.regimes > 1]):
        return Advice([trial.evidence for trial in trials], choice)
    reference = max(divided, key=lambda trial: _steadiness(trial.regimes))
    return Advice([_against(reference, trial) for trial in trials], choice, reference.evidence)


def _lengths_to_try(sizes: list[int], lags: int | None) -> list[int]:
    possible = [each for each in _LENGTHS if each >= (lags or 0)]
    lengths = [each for each in possible if sum(max(0, size // each - 1) for size in sizes) >= MIN_PAIRS]
    if not lengths:
        least = (MIN_PAIRS + 1) * possible[0]
        raise ValueError(f"the recordings are too short to advise on: it takes about {least} samples in one piece")
    return [each for each in lengths if sum(sizes) // each <= MAX_SEGMENTS] or lengths[-1:]


def _try(recordings: Sequence[Samples], settings: Settings) -> _Trial | None:
    length, estimator = settings.segment_length, estimator_for(settings)
    spectra = [Stream(estimator, samples.shape[1]).push(samples)[1] for samples in recordings]
    steps = np.concatenate([paired_distances(each[:-1], each[1:]) for each in spectra])
    if len(steps := steps[steps < INCOMPARABLE]) < MIN_PAIRS:
        return None
    segments = sum(int((~np.isnan(each)).any(axis=1).sum()) for each in spectra)
    regimes = _lasting(_final_regimes(recordings, settings, overlap=segments < settings.reservoir))
    count = len(np.setdiff1d(np.concatenate(regimes), [_NONE]))
    return _Trial(Evidence(length, segments, count, float(np.median(steps))), spectra, regimes)


def _final_regimes(recordings: Sequence[Samples], settings: Settings, *, overlap: bool) -> list[Regimes]:
    """Learn from everything, then label everything."""
    learning = Engine(replace(settings, hop=None) if overlap else settings)
    _regimes_given(learning, recordings)
    if (model := learning.relabel()) is None:
        return [np.full(len(samples) // settings.segment_length, _NONE) for samples in recordings]
    return _regimes_given(Engine(settings, model, learn=False), recordings)


def _regimes_given(engine: Engine, recordings: Sequence[Samples]) -> list[Regimes]:
    regimes = []
    for index, samples in enumerate(recordings):
        labels = engine.push(str(index), samples)
        engine.forget(str(index))
        regimes.append(np.array([_NONE if each.regime is None else each.regime for each in labels], dtype=np.intp))
    return regimes


def _successions(regimes: list[Regimes]) -> tuple[Regimes, Mask]:
    """For each segment that has a next: its regime, and whether the next has it too."""
    before, after = (np.concatenate([each[part] for each in regimes]) for part in (slice(-1), slice(1, None)))
    return before, (before == after) & (before != _NONE)


def _lasting(regimes: list[Regimes]) -> list[Regimes]:
    """Drop each regime that streams leave more often than not: it is noise, a change, or a part of a cycle."""
    before, stays = _successions(regimes)
    kept = [k for k in np.unique(before) if stays[before == k].sum() >= max(MIN_MEMBERS, np.sum(before == k) / 2)]
    return [np.where(np.isin(each, kept), each, _NONE) for each in regimes]


def _steadiness(regimes: list[Regimes]) -> float:
    """What a segment's regime tells of the next one's, in nats. More regimes raise it, and flicker cuts it."""
    before, stays = _successions(regimes)
    _, which, counts = np.unique(before, return_inverse=True, return_counts=True)
    shares = (counts / len(before))[which]
    return float(np.mean((before != _NONE) * (stays - shares) * -np.log(shares)))


def _against(reference: _Trial, trial: _Trial) -> Evidence:
    """The trial's evidence, with how the reference's regimes look at the trial's length."""
    ours, theirs = trial.evidence.length, reference.evidence.length
    regimes = []
    for spectra, given in zip(trial.spectra, reference.regimes, strict=True):
        given = _bridged(given)
        if ours <= theirs:
            regimes.append(np.repeat(np.append(given, _NONE), theirs // ours)[: len(spectra)])
        else:
            parts = given[: len(spectra) * (ours // theirs)].reshape(len(spectra), ours // theirs)
            highest = parts.max(axis=1)
            agreeing, unknown = parts == highest[:, None], parts == _NONE
            inside = (agreeing | unknown).all(axis=1) & (unknown.mean(axis=1) < 0.5)
            regimes.append(np.where(inside, highest, _NONE))
    # Changes fall anywhere, so a share of about 1 − exp(−changes a segment) has one or more.
    spanning = 1 - math.exp(-sum(map(_changes, reference.regimes)) / trial.evidence.segments)
    evidence = replace(trial.evidence, spanning=spanning)
    spectra, regime = np.concatenate(trial.spectra), np.concatenate(regimes)
    members = [spectra[regime == k] for k in np.unique(regime[regime != _NONE])]
    if sum(len(each) >= MIN_MEMBERS for each in members) < reference.evidence.regimes:
        return evidence  # some regime is too brief for this length
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a dead channel is NaN throughout
        centres = np.array([np.nanmedian(each, axis=0) for each in members])
    closest = float(distances(centres, centres)[np.triu_indices(len(centres), 1)].min())
    return replace(evidence, separation=closest if closest < INCOMPARABLE else None)


def _changes(regimes: Regimes) -> int:
    regimes = _bridged(regimes)
    return int(np.count_nonzero(np.diff(regimes[regimes != _NONE])))


def _bridged(regimes: Regimes) -> Regimes:
    """A single segment between two of one regime is a slip, not two changes."""
    result = regimes.copy()
    between = (regimes[:-2] == regimes[2:]) & (regimes[2:] != _NONE)
    result[1:-1][between] = regimes[2:][between]
    return result
