"""The paper's clustering condition: when KM is exactly right and NNPC's graph has no false connections."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from stream_nnpc.arrays import Floats
from stream_nnpc.spectra.windows import Window, lag_window

Process = tuple[ArrayLike, ArrayLike] | Callable[[Floats], ArrayLike]

_GRIDS = (1 << 14, 1 << 18, 1 << 22)  # frequencies on [0, 1), tried in turn until the ACF has died out
_NEGLIGIBLE_TAIL = 1e-6
_LONGEST = 1 << 62


@dataclass(frozen=True)
class Condition:
    """Both sides of the clustering condition, and what it promises if it holds."""

    separation: float  # the left side: the least distance between two models
    threshold: float  # the right side: `variance` + `bias`
    variance: float  # 8·A·(B + σ²)·sqrt(2·ln(M)/M)
    bias: float  # 2·μ
    probability: float  # 1 − 2N/M², or 0 if that is negative

    @property
    def holds(self) -> bool:
        return self.separation > self.threshold


def clustering_condition(
    models: Sequence[Process],
    length: int,
    n_observations: int,
    *,
    window: Window = "bartlett",
    max_lag: int | None = None,
    noise_variance: float = 0.0,
) -> Condition:
    """Evaluate the condition for `n_observations` Gaussian observations of `length` samples in white noise.

    A model is a pair `(a, b)`, the denominator and numerator of an ARMA filter, or a function from
    frequencies in [0, ½] to the PSD. Each is scaled to unit power. If the condition holds, then with
    at least `probability` every distance within a model is below every distance between models.

    >>> low, high = ([1], [1, 1]), ([1], [1, -1])
    >>> condition = clustering_condition([low, high], 2_000_000, 50, window=("gaussian", 2))
    >>> round(condition.separation, 3), round(condition.threshold, 3), condition.holds
    (0.637, 0.541, True)
    """
    _require_whole("length", length, 2)
    _require_whole("n_observations", n_observations, 1)
    problem = _Problem(models, window, length if max_lag is None else max_lag, noise_variance)
    variance, bias = problem.variance(length), problem.bias(length)
    probability = max(0.0, 1 - 2 * int(n_observations) / int(length) ** 2)
    return Condition(problem.separation, variance + bias, variance, bias, probability)


def least_length(
    models: Sequence[Process], *, window: Window = "bartlett", max_lag: int | None = None, noise_variance: float = 0.0
) -> int | None:
    """The least length at which `clustering_condition` holds, or None if it holds at none.

    It holds at none if the window's bias alone exceeds the separation, or the window grows with the length.

    >>> least_length([([1], [1, 1]), ([1], [1, -1])], window=("gaussian", 2))
    1110575
    """
    problem = _Problem(models, window, 1 if max_lag is None else max_lag, noise_variance)

    def holds(length: int) -> bool:
        return problem.separation > problem.variance(length) + problem.bias(length)

    if (max_lag is None and isinstance(window, str)) or not holds(_LONGEST):
        return None
    failing, holding = 3, _LONGEST  # the threshold is above 1 up to 3, and only falls from there
    while holding - failing > 1:
        middle = (failing + holding) // 2
        failing, holding = (failing, middle) if holds(middle) else (middle, holding)
    return holding


class _Problem:
    """The parts of the condition that do not depend on the length."""

    def __init__(self, models: Sequence[Process], window: Window, max_lag: int, noise_variance: float) -> None:
        _require_whole("max_lag", max_lag, 1)
        if not 0 <= noise_variance < math.inf:
            raise ValueError(f"noise_variance must be a number from 0 up, not {noise_variance!r}")
        if len(models) < 2:
            raise ValueError(f"the condition compares at least 2 models, not {len(models)}")
        spectra, acfs = _spectra_and_acfs(models)
        self.separation = min(float(np.abs(one - other).mean()) / 2 for one, other in combinations(spectra, 2))
        self._sizes = np.abs(acfs)
        self._weights = lag_window(window, max_lag, acfs.shape[1])
        # No weight is negative, so the window's transform is highest at frequency 0.
        reach = 2 * max_lag if isinstance(window, str) else math.ceil(9 * window[1]) + 1
        window_peak = 2 * float(lag_window(window, max_lag, reach).sum()) - 1
        self._scale = 8 * window_peak * (float(spectra.max()) + noise_variance)

    def variance(self, length: int) -> float:
        return self._scale * math.sqrt(2 * math.log(length) / length)

    def bias(self, length: int) -> float:
        lost = 1 - self._weights * np.maximum(1 - np.arange(len(self._weights)) / length, 0)
        return 4 * float((self._sizes @ lost).max())  # lags count on both sides, and lag 0 loses nothing


def _spectra_and_acfs(models: Sequence[Process]) -> tuple[Floats, Floats]:
    for size in _GRIDS:
        spectra = np.array([_unit_spectrum(index, model, size) for index, model in enumerate(models)])
        acfs = np.fft.rfft(spectra).real[:, : size // 2] / size
        tails = np.abs(acfs[:, size // 4 :]).sum(axis=1)
        if tails.max() < _NEGLIGIBLE_TAIL:
            return spectra, acfs
    raise ValueError(f"the ACF of model {tails.argmax()} does not die out: its PSD has a jump or too sharp a peak")


def _unit_spectrum(index: int, model: Process, size: int) -> Floats:
    frequencies = np.arange(size // 2 + 1, dtype=np.float64) / size
    if callable(model):
        half = np.broadcast_to(np.asarray(model(frequencies), dtype=np.float64), frequencies.shape)
    else:
        try:
            a, b = (np.abs(np.fft.rfft(np.asarray(side, dtype=np.float64), size)) for side in model)
        except (TypeError, ValueError, IndexError):
            raise ValueError(f"model {index} must be a pair (a, b) of coefficient lists, or a function") from None
        with np.errstate(divide="ignore", invalid="ignore"):
            half = (b / a) ** 2
    if not (np.isfinite(half).all() and half.min() >= 0 and half.any()):
        raise ValueError(f"the PSD of model {index} must be finite, nowhere negative and not all zero")
    whole = np.concatenate([half, half[-2:0:-1]])
    return whole / float(whole.mean())


def _require_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number from {least} up, not {value!r}")
