"""Recommends a segment length and hop from sample recordings.

Longer segments have steadier spectra, but notice a change later and span more changes. So the
engine is tried at each length, the regimes it tells most steadily are taken as the reference, and
the advice is the shortest length at which the closest two of those stand clear of the noise floor.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.engine import Engine
from stream_nnpc.index.l1 import INCOMPARABLE, Spectra, distances, paired_distances
from stream_nnpc.settings import Settings
from stream_nnpc.spectra.scaling import Scaling
from stream_nnpc.spectra.segmenter import Segmenter

Samples = NDArray[np.floating[Any]]  # (samples, channels)
Regimes = NDArray[np.intp]  # of one recording's successive segments; _NONE where there is none

CLEAR_RATIO = 2.0  # of separation to noise floor
MOST_SPANNING = 0.25  # the share of segments that may span a change

_NONE = -1
_LENGTHS = [1 << power for power in range(5, 17)]
_LEAST_PAIRS = 24  # of successive segments, for a length to be tried
_LEAST_MEMBERS = 3  # segments, for a regime to be measured
_NEARLY = 0.9  # of the best ratio; a longer segment is not worth less gain than this leaves
_SHORT_STAY = 8  # segments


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


@dataclass(frozen=True)
class Advice:
    evidence: list[Evidence]
    chosen: Evidence
    reference: Evidence | None  # the length whose regimes were measured at every length; None if none has two

    @property
    def hop(self) -> int:
        """A quarter of the length; an eighth where stays in a regime are so short that the wait counts."""
        return self.chosen.length // (8 if (self.chosen.spanning or 0.0) > 1 / _SHORT_STAY else 4)

    @property
    def clear(self) -> bool:
        return (self.chosen.ratio or 0.0) >= CLEAR_RATIO


class _Trial(NamedTuple):
    evidence: Evidence
    spectra: list[Spectra]  # by recording
    regimes: list[Regimes]


def recommend(
    recordings: Sequence[Samples], settings: Settings, progress: Callable[[str, float], None] = lambda _, __: None
) -> Advice:
    """Raises ValueError if the recordings hold too little signal to tell."""
    lengths = [each for each in _LENGTHS if each >= (settings.lags or 0)]
    usable = [each for each in lengths if sum(max(0, len(x) // each - 1) for x in recordings) >= _LEAST_PAIRS]
    trials = []
    for done, length in enumerate(usable):
        progress(f"trying segments of {length}", done / len(usable))
        trials += filter(None, [_try(recordings, replace(settings, segment_length=length, hop=length))])
    if not trials:
        least = (_LEAST_PAIRS + 1) * lengths[0]
        raise ValueError(f"there is too little signal to advise on: {least} samples that vary are the least it takes")
    if not (divided := [trial for trial in trials if trial.evidence.regimes > 1]):
        evidence = [trial.evidence for trial in trials]
        return Advice(evidence, min(evidence, key=lambda each: abs(each.length - Settings.segment_length)), None)
    reference = max(divided, key=lambda trial: _steadiness(trial.regimes))
    evidence = [_against(reference, trial) for trial in trials]
    ratios = {
        each.length: each.ratio or 0.0
        for each in evidence
        if each.length <= reference.evidence.length or (each.spanning or 0.0) <= MOST_SPANNING
    }
    best = max(ratios.values())
    wanted = CLEAR_RATIO if best >= CLEAR_RATIO else _NEARLY * best
    chosen = next(each for each in evidence if ratios.get(each.length, -1.0) >= wanted)
    return Advice(evidence, chosen, reference.evidence)


def _try(recordings: Sequence[Samples], settings: Settings) -> _Trial | None:
    length, scaling = settings.segment_length, Scaling(settings)
    spectra = []
    for samples in recordings:
        segmenter = Segmenter(length, length, settings.lag_count, samples.shape[1], settings.demean)
        spectra.append(scaling(*segmenter.push(np.array(samples, dtype=np.float64, order="C"))[1:]))
    steps = np.concatenate([paired_distances(each[:-1], each[1:]) for each in spectra])
    if len(steps := steps[steps < INCOMPARABLE]) < _LEAST_PAIRS:
        return None
    segments = sum(int((~np.isnan(each)).any(axis=1).sum()) for each in spectra)
    regimes = _lasting(_final_regimes(recordings, settings, overlap=segments < settings.reservoir))
    count = len(np.setdiff1d(np.concatenate(regimes), [_NONE]))
    return _Trial(Evidence(length, segments, count, float(np.median(steps))), spectra, regimes)


def _final_regimes(recordings: Sequence[Samples], settings: Settings, *, overlap: bool) -> list[Regimes]:
    """Learn from everything, then label everything."""
    learning = Engine(replace(settings, hop=None) if overlap else settings)
    for index, samples in enumerate(recordings):
        learning.push(str(index), samples)
        learning.forget(str(index))
    if (model := learning.relabel()) is None:
        return [np.full(len(samples) // settings.segment_length, _NONE) for samples in recordings]
    frozen = Engine(settings, model, learn=False)
    labels = (frozen.push(str(index), samples) for index, samples in enumerate(recordings))
    return [np.array([_NONE if one.regime is None else one.regime for one in each], dtype=np.intp) for each in labels]


def _successions(regimes: list[Regimes]) -> tuple[Regimes, NDArray[np.bool_]]:
    """For each segment that has a next: its regime, and whether the next has it too."""
    before, after = (np.concatenate([each[part] for each in regimes]) for part in (slice(-1), slice(1, None)))
    return before, (before == after) & (before != _NONE)


def _lasting(regimes: list[Regimes]) -> list[Regimes]:
    """Drop each regime that streams leave more often than not: it is noise, a change, or a part of a cycle."""
    before, stays = _successions(regimes)
    kept = [k for k in np.unique(before) if stays[before == k].sum() >= max(_LEAST_MEMBERS, np.sum(before == k) / 2)]
    return [np.where(np.isin(each, kept), each, _NONE) for each in regimes]


def _steadiness(regimes: list[Regimes]) -> float:
    """What a segment's regime tells of the next one's beyond chance, in nats. More regimes raise it; flicker cuts it."""
    before, stays = _successions(regimes)
    _, which, counts = np.unique(before, return_inverse=True, return_counts=True)
    shares = (counts / len(before))[which]
    return float(np.mean((before != _NONE) * (stays - shares) * -np.log(shares)))


def _against(reference: _Trial, trial: _Trial) -> Evidence:
    """The trial's evidence, with how the reference's regimes look at the trial's length."""
    ours, theirs = trial.evidence.length, reference.evidence.length
    regimes, changes = [], 0
    for spectra, given in zip(trial.spectra, reference.regimes, strict=True):
        given = _bridged(given)
        known = given[given != _NONE]
        changes += int(np.count_nonzero(np.diff(known)))
        if ours <= theirs:
            regimes.append(np.repeat(np.append(given, _NONE), theirs // ours)[: len(spectra)])
        else:
            parts = given[: len(spectra) * (ours // theirs)].reshape(len(spectra), ours // theirs)
            highest = parts.max(axis=1)
            inside = ((parts == highest[:, None]) | (parts == _NONE)).all(axis=1) & (
                (parts != _NONE).mean(axis=1) > 0.5
            )
            regimes.append(np.where(inside, highest, _NONE))
    # Changes fall anywhere, so a share of about 1 − exp(−changes a segment) has one or more.
    spanning = float(-np.expm1(-changes / trial.evidence.segments))
    evidence = replace(trial.evidence, spanning=spanning)
    spectra, regime = np.concatenate(trial.spectra), np.concatenate(regimes)
    members = [spectra[regime == k] for k in np.unique(regime[regime != _NONE])]
    if sum(len(each) >= _LEAST_MEMBERS for each in members) < reference.evidence.regimes:
        return evidence  # some regime is too brief for this length
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a dead channel is NaN throughout
        centres = np.array([np.nanmedian(each, axis=0) for each in members])
    closest = float(distances(centres, centres)[np.triu_indices(len(centres), 1)].min())
    return replace(evidence, separation=closest if closest < INCOMPARABLE else None)


def _bridged(regimes: Regimes) -> Regimes:
    """A single segment between two of one regime is a slip, not two changes."""
    result = regimes.copy()
    between = (regimes[:-2] == regimes[2:]) & (regimes[2:] != _NONE)
    result[1:-1][between] = regimes[2:][between]
    return result
