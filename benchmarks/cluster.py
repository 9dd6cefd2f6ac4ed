"""Times `stream-nnpc cluster` on 5,000 files of 4,096 samples, from five processes.

    python benchmarks/cluster.py

The exit code is 1 if a run takes over 30 s or 1 GB, or misassigns an observation.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from stream_nnpc import clustering_error

FILES, LENGTH, ANGLES = 5000, 4096, (0.15, 0.3, 0.5, 0.7, 0.85)
MOST_SECONDS, MOST_MEGABYTES = 30, 1000
CASES = ("", "--max-lag 64", "--clusters 5 --algorithm km --iterate")


def write_observations(folder: Path) -> list[int]:
    rng = np.random.default_rng(0)
    truth: list[int] = rng.integers(len(ANGLES), size=FILES).tolist()
    for index, process in enumerate(truth):
        resonator = [1, -1.6 * np.cos(ANGLES[process] * np.pi), 0.64]
        np.save(folder / f"{index:04}.npy", lfilter([1], resonator, rng.standard_normal(LENGTH + 100))[100:])
    return truth


def within_limits(folder: Path, flags: str, truth: list[int]) -> bool:
    command = [sys.executable, "-m", "stream_nnpc", "cluster", *sorted(os.listdir(folder)), *flags.split()]
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)  # unlike `wait`, this tells what the one child used
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"cluster {flags} failed")
        output.seek(0)
        error = clustering_error(truth, [json.loads(line)["regime"] for line in output])
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    passed = seconds <= MOST_SECONDS and megabytes <= MOST_MEGABYTES and error == 0
    print(
        f"{'ok  ' if passed else 'MISS'} {flags or 'defaults':40}{seconds:5.1f} s "
        f"({usage.ru_utime + usage.ru_stime:.1f} s of CPU), {megabytes:.0f} MB, CE {error:.3f}",
        flush=True,
    )
    return passed


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        truth = write_observations(Path(name))
        passed = [within_limits(Path(name), flags, truth) for flags in CASES]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
