"""Runs `stream-nnpc replay` on a file of each format, and on one ten times as long.

    python benchmarks/files.py [FORMAT...]

Time is CPU time, less that of a very short file. The exit code is 1 if the long file takes over 13 times the time, or
over 1.25 times the memory.
"""

import gzip
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

SHORTEST, ROWS = 100_000, 1_000_000
FORMATS = ("csv", "csv.gz", "jsonl", "wav", "npy", "parquet")
MOST_TIME, MOST_MEMORY = 13, 1.25


def write(path: Path, rows: int) -> None:
    import numpy as np
    from scipy.io import wavfile

    samples = np.random.default_rng(0).normal(size=(rows, 3)).round(3)
    times = np.arange(rows) / 1000
    if path.suffix == ".npy":
        np.save(path, samples)
    elif path.suffix == ".wav":
        wavfile.write(path, 1000, (samples * 4000).astype(np.int16))
    elif path.suffix == ".parquet":
        import pyarrow as pa
        import pyarrow.parquet as pq

        pq.write_table(pa.table([times, *samples.T], names=["time", "x", "y", "z"]), path)
    else:
        is_json = path.suffix == ".jsonl"
        line = '{"time":%.3f,"x":%.3f,"y":%.3f,"z":%.3f}\n' if is_json else "%.3f,%.3f,%.3f,%.3f\n"
        with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w") as file:
            file.write("" if is_json else "time,x,y,z\n")
            for part in np.array_split(np.column_stack([times, samples]), 100):
                file.write(line * len(part) % tuple(part.ravel().tolist()))


def measure(path: Path, rows: int, *flags: str) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    # In a process of its own, since a child's peak memory starts at its parent's.
    writer = multiprocessing.Process(target=write, args=(path, rows))
    writer.start()
    writer.join()
    command = [sys.executable, "-m", "stream_nnpc", "replay", str(path), "--hop", "1024", *flags]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"replay failed on {rows:,} rows of {path.name}")
    path.unlink()
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> int:
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        # A frozen model, so that the reservoir filling up is not taken for the reader's doing.
        model = str(Path(folder, "model"))
        measure(Path(folder, "take.csv"), SHORTEST, "--save-model", model)
        for ending in sys.argv[1:] or FORMATS:
            path = Path(folder, f"take.{ending}")
            (start, _), (short, low), (long, high) = (
                measure(path, rows, "--model", model, "--frozen") for rows in (2048, ROWS, 10 * ROWS)
            )
            ratio = (long - start) / max(short - start, 0.01)
            missed |= (miss := ratio > MOST_TIME or high > MOST_MEMORY * low)
            print(
                f"{'MISS' if miss else 'ok  '} {ending:8} start {start:.2f} s, then {short - start:.2f} s and "
                f"{long - start:.2f} s (x{ratio:.1f}); {low:.0f} MB and {high:.0f} MB (x{high / low:.2f})",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
