"""Scores that the scenes' own settings do not show, as a check against fitting the method to them.

    python benchmarks/robustness.py BENCH [PART ...] [--seeds N] [--save FILE] [--against FILE]

own, half, double: every scene at its own segment length, at half of it and at twice it.
auto: every scene with `--segment-length auto`.
fleets: all the people of one data set together.
varied: the simulated machines at other rates, speeds and segment lengths.
unseen: recordings that no scene uses. Do not tune on them.

BENCH is the folder of the scenes. To compare with another commit, put its root and its `connectors` on PYTHONPATH and
`--save` the scores. `--against` then fails if a score has fallen by more than 0.1.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np

from stream_nnpc.cli.main import cli

PARTS = ("own", "half", "double", "auto", "fleets", "varied", "unseen")
MAX_FALL = 0.1


def scenes_of(part: str, seed: int) -> dict[str, Callable[[], Any]]:
    general, machine, machines = map(import_module, ("scenes", "machine_scenes", "machines"))

    def varied(model: Callable[..., Any], states: int, length: int, **more: float) -> Any:
        streams = machine.visits(partial(model, **more), states, 4, 12, 8 * length, seed + 100)
        return general.Scene(length, length // 2, [streams])

    if part == "fleets":
        return {
            "hapt": lambda: general.Scene(256, 32, [list(map(general.gait, general.recordings("hapt")))], live=False),
            "myo": lambda: general.Scene(128, 64, [general.recordings("myo")], live=False),
        }
    if part == "unseen":
        fan = general.recordings("cooler_fan", lambda name: name.endswith("5"))
        return {"fan-at-other-speeds": lambda: general.Scene(256, 128, [general.deal(fan, 1500, 3, seed)])}
    if part == "varied":
        return {
            "slow-pump": partial(varied, machines.pump, 4, 6000, rate=10_000, hertz=16.3),
            "fast-pump": partial(varied, machines.pump, 4, 16384, rate=51_200, hertz=49.2),
            "wandering-pump": partial(varied, machines.pump, 1, 4096, rate=12_000, hertz=24.7, slip=0.02),
            "motor-at-10-kHz": partial(varied, machines.motor_current, 3, 10_000, rate=10_000),
            "bearing-at-20-kHz": partial(varied, machines.bearing, 3, 8192, rate=20_000),
            "fan-at-6-kHz": partial(varied, machines.fan, 3, 2000, rate=6000),
        }
    return general.scenes(seed) | machine.machine_scenes(seed)


def score_of(scene: Any, run: list[Any], *, live: bool, auto: bool) -> float:
    with tempfile.TemporaryDirectory() as folder:
        files, output = [Path(folder, f"{index}.npy") for index in range(len(run))], Path(folder, "labels.jsonl")
        for file, (samples, _) in zip(files, run, strict=True):
            np.save(file, samples)
        flags = ["--segment-length", *(["auto"] if auto else [scene.segment_length, "--hop", scene.hop])]
        arguments = ["replay", *files, *flags, "--output", output, *["--final"] * (not live)]
        cli.main(list(map(str, arguments)), standalone_mode=False)
        records = [json.loads(line) for line in output.read_text().splitlines()]
    if auto:
        hop = min(each["start"] for each in records if each["start"])
        scene = replace(scene, segment_length=records[0]["end"] - records[0]["start"], hop=hop)
    labels = [(int(each["stream"]), each["start"], each["regime"]) for each in records]
    return import_module("scenes").score(scene, run, labels, live)[0]


def measure(part: str, seed: int) -> dict[str, float]:
    """By scene and mode."""
    scores, factor = {}, {"half": 0.5, "double": 2}.get(part, 1)
    for name, build in scenes_of(part, seed).items():
        scene = build()
        scene = replace(scene, segment_length=int(scene.segment_length * factor), hop=int(scene.hop * factor))
        for mode in ("live", "final") if scene.live else ("final",):
            runs = [score_of(scene, run, live=mode == "live", auto=part == "auto") for run in scene.runs]
            scores[f"{part} {name} {mode}"] = mean(runs)
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bench", type=Path, metavar="BENCH")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=3, help="Take the mean over this many.")
    parser.add_argument("--save", type=Path, metavar="FILE")
    parser.add_argument("--against", type=Path, metavar="FILE")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    sys.path.append(str(args.bench))
    scores, before = {}, json.loads(args.against.read_text()) if args.against else {}
    for part in args.parts or PARTS:
        runs = [measure(part, seed) for seed in range(args.seeds)]
        for key in runs[0]:
            scores[key] = mean(run[key] for run in runs)
            print(f"{key:36}{scores[key]:5.2f}", f"(was {before[key]:.2f})" if key in before else "")
        for mode in {key.split()[-1] for key in runs[0]}:
            print(f"{part} mean {mode} {mean(scores[key] for key in runs[0] if key.endswith(mode)):.3f}", flush=True)
    if args.save:
        args.save.write_text(json.dumps(scores, indent=1))
    fallen = [key for key in scores if scores[key] < before.get(key, 0) - MAX_FALL]
    sys.exit(f"fell by more than {MAX_FALL}: {', '.join(fallen)}" if fallen else None)


if __name__ == "__main__":
    main()
