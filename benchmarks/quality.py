"""Scores the scenes, and fails if they fall below their floors or, on all seeds, below the tables in docs/regimes.md.

    python -m benchmarks.quality BENCH [--one-seed]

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
MODES = ("live", "final")
PAGE = Path(__file__).parent.parent / "docs" / "regimes.md"
# Rounding differs between processors, and can tip one merge, which moves a noisy scene's score by a tenth or more.
SCENE_SLACK, MEAN_SLACK = 0.15, 0.025
# On every seed, whatever the tables say: live, then final.
FLOORS = {
    **dict.fromkeys(["paper-models", "one-model", "eight-models", "rare-fault"], (0.97, 0.97)),
    **dict.fromkeys(["shaft-faults", "speed-wander", "bearing-knocks", "born-faulty"], (0.9, 0.95)),
    **dict.fromkeys(["bearing-faults", "bearing-steady"], (0.85, 0.9)),
    **dict.fromkeys(["motor-current", "one-channel-of-32", "mounted-fleet"], (0.65, 0.75)),
    "general-mean": (0.83, 0.84),
    "machine-mean": (0.77, 0.81),
}

Scores = dict[tuple[str, str], float]  # by scene and mode


def measure(bench: Path, seed: int, kind: str) -> Scores:
    ours = shlex.join([sys.executable, "-m", "stream_nnpc"])
    command = [sys.executable, str(bench / "quality.py"), "--seed", str(seed), "--command", ours]
    done = subprocess.run(command + ["--machines"] * (kind == "machine"), capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"scoring seed {seed} failed:\n{done.stderr[-2000:]}")
    *rows, last = map(str.split, done.stdout.splitlines())
    means = {(f"{kind}-mean", mode): float(value) for mode, value in zip(last[1::2], last[2::2], strict=True)}
    return {(scene, mode): float(value) for scene, mode, value, *_ in rows} | means


def documented(page: str) -> Scores:
    scores = page.partition("\n## Scores\n")[2].partition("\n#")[0]
    rows = re.findall(r"^\| `?([\w -]+)`? \|[^|]*\| ([\d.]+|-) / ([\d.]+) \|", scores, re.MULTILINE)
    pairs = (((scene, mode), value) for scene, *two in rows for mode, value in zip(MODES, two, strict=True))
    return {(scene.lower().replace(" ", "-"), mode): float(value) for (scene, mode), value in pairs if value != "-"}


def misses(runs: list[Scores], before: Scores) -> list[str]:
    found = [f"{' '.join(key)} is only in one of the tables and the run" for key in before.keys() ^ runs[0].keys()]
    for scene, mode in before.keys() & runs[0].keys():
        values, floor = [run[scene, mode] for run in runs], FLOORS.get(scene, (0, 0))[MODES.index(mode)]
        if min(values) < floor:
            found.append(f"{scene} {mode} is {min(values):.3f} on one seed, below {floor}")
        slack = MEAN_SLACK if scene.endswith("-mean") else SCENE_SLACK
        if len(runs) == len(SEEDS) and mean(values) < before[scene, mode] - slack:
            found.append(f"{scene} {mode} fell from {before[scene, mode]} to {mean(values):.3f}")
    return sorted(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bench", type=Path, metavar="BENCH")
    parser.add_argument("--one-seed", action="store_true")
    args = parser.parse_args()
    seeds = SEEDS[:1] if args.one_seed else SEEDS
    with ThreadPoolExecutor(2) as pool:
        parts = [[pool.submit(measure, args.bench, seed, kind) for kind in ("general", "machine")] for seed in seeds]
    runs = [general.result() | machine.result() for general, machine in parts]
    print(f"{'':27}", *(f"seed {seed}" for seed in seeds), "  mean")
    for scene, mode in runs[0]:
        values = [run[scene, mode] for run in runs]
        print(f"{scene:20}{mode:7}", *(f"{value:6.3f}" for value in [*values, mean(values)]))
    sys.exit("\n".join(misses(runs, documented(PAGE.read_text(encoding="utf-8")))) or None)


if __name__ == "__main__":
    main()
