"""Scores the scenes on three seeds, and fails if they fall below the table in docs/regimes.md.

    python -m benchmarks.quality BENCH

BENCH is the folder of the scenes and their scoring script, quality.py.
"""

import argparse
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean

SEEDS = (0, 1, 2)
PAGE = Path(__file__).parent.parent / "docs" / "regimes.md"
# Rounding differs between processors, and can tip one merge, which moves the EEG's score by a tenth.
SCENE_SLACK, MEAN_SLACK = 0.1, 0.015
# On every seed, whatever the table says.
LEAST_MEAN = {"live": 0.81, "final": 0.82}
LEAST = dict.fromkeys(["paper-models", "one-model", "eight-models", "rare-fault", "bearing-steady"], 0.97)
LEAST["bearing-faults"] = 0.90

Scores = dict[tuple[str, str], float]  # by scene and mode; the scene "mean" is the mean of the others


def measure(bench: Path, seed: int) -> Scores:
    ours = shlex.join([sys.executable, "-m", "stream_nnpc"])
    command = [sys.executable, str(bench / "quality.py"), "--seed", str(seed), "--command", ours]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"scoring seed {seed} failed:\n{done.stderr[-2000:]}")
    *rows, last = map(str.split, done.stdout.splitlines())
    means = {("mean", mode): float(value) for mode, value in zip(last[1::2], last[2::2], strict=True)}
    return {(scene, mode): float(value) for scene, mode, value, *_ in rows} | means


def documented(page: str) -> Scores:
    rows = re.findall(r"^\| `?([\w-]+)`? \|[^|]*\| ([\d.]+|-) / ([\d.]+) \|", page, re.MULTILINE)
    pairs = (
        ((scene.lower(), mode), value) for scene, *two in rows for mode, value in zip(LEAST_MEAN, two, strict=True)
    )
    return {key: float(value) for key, value in pairs if value != "-"}


def misses(runs: list[Scores], before: Scores) -> list[str]:
    found = [f"{' '.join(key)} is only in one of the table and the run" for key in before.keys() ^ runs[0].keys()]
    for scene, mode in before.keys() & runs[0].keys():
        values = [run[scene, mode] for run in runs]
        least = LEAST_MEAN[mode] if scene == "mean" else LEAST.get(scene, 0)
        if min(values) < least:
            found.append(f"{scene} {mode} is {min(values):.3f} on one seed, below {least}")
        if mean(values) < before[scene, mode] - (MEAN_SLACK if scene == "mean" else SCENE_SLACK):
            found.append(f"{scene} {mode} fell from {before[scene, mode]} to {mean(values):.3f}")
    return sorted(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bench", type=Path, metavar="BENCH")
    bench = parser.parse_args().bench
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda seed: measure(bench, seed), SEEDS))
    print(f"{'':27}", *(f"seed {seed}" for seed in SEEDS), "  mean")
    for scene, mode in runs[0]:
        values = [run[scene, mode] for run in runs]
        print(f"{scene:20}{mode:7}", *(f"{value:6.3f}" for value in [*values, mean(values)]))
    sys.exit("\n".join(misses(runs, documented(PAGE.read_text(encoding="utf-8")))) or None)


if __name__ == "__main__":
    main()
