"""Reproduces the published results of Tschannen and Bölcskei, and draws their figure.

    python benchmarks/paper.py DATA [--quick] [--figure FILE.png]

docs/paper.md says what the folder DATA must hold. The exit code is 1 if a result misses its limit.
"""

import argparse
import csv
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.signal import freqz, lfilter
from threadpoolctl import threadpool_limits

from stream_nnpc import KM, NNPC, clustering_condition, clustering_error, confusion_entropy, least_length
from stream_nnpc.arrays import Floats

Filter = tuple[list[float], list[float]]  # denominator and numerator
Check = tuple[str, float, float]  # what was measured, its value and its limit
Curves = dict[tuple[str, float], list[float]]  # mean CE at each length, by algorithm and noise variance

ARMA_MODELS: list[Filter] = [
    ([1.0], [0.75, 1.0, -1.75, 0.5]),
    ([1.0], [0.5, 1.25, -1.5, 0.75]),
    ([1.0, -0.2, 0.4, 0.1], [1.0]),
]
RESONATORS: list[Filter] = [([1.0, -1.2 * np.cos(angle * np.pi), 0.36], [1.0]) for angle in (0.70, 0.62)]
LENGTHS = (100, 250, 500, 750, 1000, 1500, 2000, 3000)
NOISE_VARIANCES = (0.0, 0.25)
TABLES = {"noise": "published_error_by_length_and_noise.csv", "missing": "published_error_by_length_and_missing.csv"}
FILES = ("mocap16.npz", "bonn_eeg.npz", *TABLES.values())
PER_MODEL = 25
SETTLING = 200  # samples dropped while a filter forgets its start


def psd(model: Filter) -> tuple[Floats, Floats]:
    frequencies, response = freqz(model[1], model[0], 2048, fs=1, whole=True)
    return frequencies, np.abs(response) ** 2


def simulate(
    models: list[Filter], length: int, deviation: float, present: float, rng: np.random.Generator
) -> tuple[Floats, NDArray[np.intp]]:
    """Unit-power observations in white noise, shuffled as KM starts from the first, and their models."""
    shape = (PER_MODEL, SETTLING + length)
    clean = [lfilter(b, a, rng.standard_normal(shape)) / np.sqrt(psd((a, b))[1].mean()) for a, b in models]
    observations = np.concatenate(clean)[:, SETTLING:]
    if deviation:
        observations += deviation * rng.standard_normal(observations.shape)
    if present < 1:
        # The estimators refuse an observation of under 2 samples, which 50 samples at 1 in 7 can give.
        draws = rng.random(observations.shape)
        observations[draws > np.maximum(present, np.partition(draws, 1, axis=1)[:, 1:2])] = np.nan
    order = rng.permutation(len(observations))
    return observations[order], order // PER_MODEL


def recordings(path: Path) -> tuple[list[Floats], list[int]]:
    with np.load(path) as data:
        names = [key[2:] for key in data if key.startswith("x_")]
        return [data[f"x_{name}"] for name in names], [int(data[f"y_{name}"][0]) for name in names]


def motion_capture(folder: Path) -> Iterator[Check]:
    observations, truth = recordings(folder / "mocap16.npz")
    found = NNPC(2, n_neighbors=6, demean=False).fit_predict(observations)
    error, entropy = clustering_error(truth, found), confusion_entropy(truth, found)
    print(f"Walking or running, subject 16 ({len(truth)} sequences)")
    print(f"  NNPC, q = 6: CE {error:.3f}, S {entropy:.3f} (published 0.02, 0.09)")
    scores = []
    for first in range(len(truth)):
        found = np.roll(KM(2, demean=False).fit_predict(observations[first:] + observations[:first]), first)
        scores.append((clustering_error(truth, found), confusion_entropy(truth, found)))
    low, middle, high = np.quantile(scores, [0, 0.5, 1], axis=0)
    print(f"  KM, median over first centres: CE {middle[0]:.3f}, S {middle[1]:.3f} (published 0.24, 0.55)")
    print(f"  KM, range over first centres: CE {low[0]:.3f} to {high[0]:.3f}")
    for change, estimator, given in [
        ("mean removed", NNPC(2, n_neighbors=6), observations),
        ("padded to one length", NNPC(2, n_neighbors=6, demean=False), _padded(observations)),
    ]:
        print(f"  NNPC, q = 6, {change}: CE {clustering_error(truth, estimator.fit_predict(given)):.3f}")
    yield "subject 16, NNPC CE", error, 0.021
    yield "subject 16, NNPC S", entropy, 0.10


def _padded(observations: list[Floats]) -> list[Floats]:
    longest = max(map(len, observations))
    return [np.pad(each, (0, longest - len(each))) for each in observations]


def eeg(folder: Path) -> Iterator[Check]:
    observations, truth = recordings(folder / "bonn_eeg.npz")
    print(f"Healthy or seizure EEG ({len(truth)} recordings)")
    for neighbours, published in {3: 0.005, 5: 0.095, 10: 0.27}.items():
        error = clustering_error(truth, NNPC(2, n_neighbors=neighbours, max_lag=419).fit_predict(observations))
        print(f"  NNPC, q = {neighbours}: CE {error:.3f} (published {published})")
        if neighbours == 3:
            yield "EEG, NNPC CE at q = 3", error, 0.01


def table(folder: Path, name: str, stride: int, rng: np.random.Generator) -> Iterator[Check]:
    """Every `stride`-th cell of a published table, each the mean of 10 instances as there."""
    with (folder / TABLES[name]).open(newline="") as file:
        cells = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)][::stride]
    if len(cells) < 40:
        sys.exit(f"{folder / TABLES[name]} gives {len(cells)} cells to compare; at least 40 are needed")
    estimators: dict[str, NNPC | KM] = {
        "nnpc": NNPC(2, n_neighbors=10, max_lag=50, demean=False, normalize=False),
        "km": KM(2, max_lag=50, demean=False, normalize=False),
        "km_iterated": KM(2, iterate=True, max_lag=50, demean=False, normalize=False),
    }
    print(f"Error by length and {name} ({len(cells)} cells)")
    ours = []
    with warnings.catch_warnings(record=True, action="always") as cautions:
        for cell in cells:
            setting = int(cell["length"]), cell.get("noise_std", 0.5), 1 / cell.get("one_over_p", 1)
            instances = [simulate(RESONATORS, *setting, rng) for _ in range(10)]
            ours.append([_mean_error(estimator, instances) for estimator in estimators.values()])
    for message, count in Counter(str(caution.message) for caution in cautions).items():
        print(f"  in {count} of {10 * len(cells)} instances, {message.split(';')[0]}")
    for algorithm, errors in zip(estimators, np.transpose(ours), strict=True):
        published = np.array([cell[algorithm] for cell in cells])
        difference = float(np.abs(errors - published).mean())
        print(
            f"  {algorithm}: mean CE {errors.mean():.3f} (published {published.mean():.3f}), "
            f"mean absolute difference {difference:.3f}"
        )
        yield f"table by {name}, {algorithm}, mean absolute difference", difference, 0.04


def _mean_error(estimator: NNPC | KM, instances: list[tuple[Floats, NDArray[np.intp]]]) -> float:
    return float(np.mean([clustering_error(truth, estimator.fit_predict(given)) for given, truth in instances]))


def error_curves(instances: int, rng: np.random.Generator) -> Curves:
    estimators: dict[str, NNPC | KM] = {
        "NNPC": NNPC(3, n_neighbors=10, window=("gaussian", 50), demean=False),
        "KM": KM(3, window=("gaussian", 50), demean=False),
    }
    curves: Curves = {(name, variance): [] for variance in NOISE_VARIANCES for name in estimators}
    print(f"Three ARMA models, CE over {instances} instances")
    print(f"  {'M':>5}" + "".join(f"{f'{name}, noise {variance:g}':>18}" for name, variance in curves))
    for length in LENGTHS:
        for variance in NOISE_VARIANCES:
            drawn = [simulate(ARMA_MODELS, length, variance**0.5, 1, rng) for _ in range(instances)]
            for name, estimator in estimators.items():
                curves[name, variance].append(_mean_error(estimator, drawn))
        print(f"  {length:5}" + "".join(f"{curve[-1]:18.4f}" for curve in curves.values()))
    return curves


def guarantee() -> None:
    print("The clustering condition for the three ARMA models")
    for variance in NOISE_VARIANCES:
        sides = clustering_condition(ARMA_MODELS, LENGTHS[-1], 75, window=("gaussian", 50), noise_variance=variance)
        least = least_length(ARMA_MODELS, window=("gaussian", 50), noise_variance=variance)
        print(
            f"  noise {variance:g}: at M = {LENGTHS[-1]}, {sides.separation:.3f} against {sides.threshold:.0f}; "
            f"it holds from M = {least:.2e}"
        )


def draw(curves: Curves, instances: int, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for number, (model, colour) in enumerate(zip(ARMA_MODELS, ("#009e73", "#cc79a7", "#333333"), strict=True), 1):
        frequencies, power = psd(model)
        left.plot(frequencies, power / power.mean(), color=colour, label=f"model {number}")
    left.set(title="The three spectra", xlabel="frequency (cycles per sample)", ylabel="PSD", xlim=(0, 0.5))
    for (name, variance), errors in curves.items():
        colour, marker = ("#0072b2", "o") if name == "NNPC" else ("#d55e00", "s")
        style = "--" if variance else "-"
        right.plot(LENGTHS, errors, style, color=colour, marker=marker, ms=4, label=f"{name}, σ² = {variance:g}")
    right.set(title=f"Clustering error, mean of {instances} instances", xlabel="observation length M", ylabel="CE")
    for axes in (left, right):
        axes.legend(frameon=False)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of data sets and published tables")
    parser.add_argument("--quick", action="store_true", help="20 instances, not 200, and every 8th cell of the tables")
    parser.add_argument("--figure", type=Path, help="where to draw the figure (default: paper.png; none if --quick)")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if absent := [name for name in FILES if not (arguments.data / name).is_file()]:
        parser.error(f"{arguments.data} lacks {', '.join(absent)}; docs/paper.md says where to get them")
    figure = arguments.figure or (None if arguments.quick else Path("paper.png"))
    if figure and not figure.parent.is_dir():
        parser.error(f"there is no folder {figure.parent} for the figure")

    instances, stride = (20, 8) if arguments.quick else (200, 1)
    rng = np.random.default_rng(arguments.seed)
    checks = [*motion_capture(arguments.data), *eeg(arguments.data)]
    for name in TABLES:
        checks += table(arguments.data, name, stride, rng)
    curves = error_curves(instances, rng)
    for variance in NOISE_VARIANCES:
        worst = float(np.subtract(curves["NNPC", variance], curves["KM", variance]).max())
        checks.append((f"figure, noise {variance:g}, most that NNPC's CE exceeds KM's", worst, 0.0))
    guarantee()
    if figure:
        draw(curves, instances, figure)
        print(f"The figure is in {figure}")
    print()
    for what, value, limit in checks:
        print(f"{'ok  ' if value <= limit else 'MISS'} {what}: {value:.4f} (limit {limit})")
    return int(not all(value <= limit for _, value, limit in checks))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
