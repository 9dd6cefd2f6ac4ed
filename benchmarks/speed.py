"""The engine's speed and memory, each figure beside its limit.

python -m benchmarks.speed [MEASURE ...]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import multiprocessing
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
import numpy as np

import stream_nnpc
from benchmarks.figures import Figure, chosen, report
from benchmarks.load import BLOCK, HOP, REGIMES, SEGMENT_LENGTH, STREAMS, Load, Peer
from stream_nnpc import Engine, Settings, clustering_error
from stream_nnpc.regimes.streams import Stream
from stream_nnpc.spectra.factory import estimator_for
from stream_nnpc.spectra.sliding import correlate

COMMAND = [sys.executable, "-m", "stream_nnpc"]
CORES = sorted(os.sched_getaffinity(0))
_WARM_ROUNDS = 12  # of the standard load; they fill the reservoir
_HOUR = 3600 * 12_000 // BLOCK  # rounds, at 12 kHz


class Timed:
    """Pushes a load into something, and keeps count of the CPU time that takes."""

    def __init__(self, push: Callable[[str, Any], list[Any]], streams: int = STREAMS, warm: int = _WARM_ROUNDS) -> None:
        self.push, self.load = push, Load(streams)
        self.seconds, self.segments = 0.0, 0
        self.run(warm)
        self.seconds, self.segments = 0.0, 0

    def run(self, rounds: int) -> None:
        for _ in range(rounds):
            blocks = self.load.round()
            began = time.process_time()
            for stream, block in blocks:
                self.segments += len(self.push(stream, block))
            self.seconds += time.process_time() - began

    @property
    def micros(self) -> float:
        return 1e6 * self.seconds / self.segments


def standard_engine(**settings: Any) -> Engine:
    return Engine(Settings(**{"segment_length": SEGMENT_LENGTH, "hop": HOP} | settings))


def by_turns(*turns: tuple[Timed, int]) -> None:
    """Short turns, so that whatever else the machine does falls on all alike."""
    for _ in range(10):
        for timed, rounds in turns:
            timed.run(rounds)


def push() -> Iterator[Figure]:
    engine = standard_engine()
    ours, peer = Timed(engine.push), Timed(Peer().push)
    assert engine.learner.size == engine.learner.capacity
    version = engine.model.version
    by_turns((ours, 60), (peer, 3))
    detail = f"{ours.micros:.1f} against {peer.micros:.0f} µs a segment; {engine.model.version - version} relabels"
    yield Figure("Engine.push against the peer", peer.micros / ours.micros, detail, least=8)
    for name, timed, regime in (("ours", ours, lambda label: label.regime), ("the peer's", peer, int)):
        found = [regime(timed.push(*block)[-1]) for block in timed.load.round()]
        error = clustering_error(timed.load.regimes, [-1 if each is None else each for each in found])
        yield Figure(f"Error in the load's {REGIMES} regimes, {name}", error, most=0.02)


def wear() -> Iterator[Figure]:
    def skip(*arguments: Any) -> list[Any]:
        arguments[-1].fill(np.nan)
        return []

    engines = standard_engine(), standard_engine()
    watching, blind = (Timed(engine.push, warm=50) for engine in engines)
    engines[1].labeller._streams.wear.update = skip
    for _ in range(5):
        by_turns((watching, 1), (blind, 1))
    detail = f"{watching.micros:.1f} against {blind.micros:.1f} µs a segment"
    yield Figure("Cost with wear against without", watching.micros / blind.micros, detail, most=1.15)


def replay() -> Iterator[Figure]:
    load = Load()
    rounds = [load.round() for _ in range(-(-50_000_000 // (STREAMS * BLOCK)))]
    with tempfile.TemporaryDirectory() as folder:
        files = [str(Path(folder, f"{name}.npy")) for name in load.names]
        for index, file in enumerate(files):
            np.save(file, np.concatenate([blocks[index][1] for blocks in rounds]))
        _wall([*COMMAND, "replay", *files[:2]])
        ours = statistics.median(_wall([*COMMAND, "replay", *files]) for _ in range(3))
        with _on_every_core():
            shared = statistics.median(_wall([*COMMAND, "replay", *files]) for _ in range(3))
        peer = _wall([sys.executable, str(Path(__file__).with_name("load.py")), *files])
    yield Figure("replay of 50 million samples against the peer", peer / ours, f"{ours:.1f} against {peer:.1f} s", 5)
    yield Figure(f"The same, on {len(CORES)} cores", peer / shared, f"{shared:.1f} s")


def length() -> Iterator[Figure]:
    short, long = (Timed(standard_engine(segment_length=each).push, warm=40) for each in (SEGMENT_LENGTH, 16_384))
    by_turns((short, 40), (long, 40))
    detail = f"{long.micros:.1f} against {short.micros:.1f} µs a hop"
    # A sample costs the same at any M, but each hop then has 1.7 times as many bands to transform and compare.
    yield Figure("Cost at M = 16,384 against 1,024", long.micros / short.micros, detail, most=1.7)


def vibration() -> Iterator[Figure]:
    """Three channels at M = 8,192, against the standard load, for each sample of one channel."""
    engine = standard_engine(segment_length=8192, hop=2048)
    usual = Timed(standard_engine().push)
    three = Timed(
        lambda stream, block: engine.push(stream, np.column_stack([block, block[::-1], np.roll(block, 99)])), warm=40
    )
    by_turns((usual, 20), (three, 20))
    detail = f"{three.micros:.0f} µs a segment"
    yield Figure(
        "Cost of a sample with 3 channels at M = 8,192", three.micros / (3 * 2048) / (usual.micros / HOP), detail
    )


def streams() -> Iterator[Figure]:
    few, many = Timed(standard_engine().push, warm=100), Timed(standard_engine().push, 10_000, warm=1)
    by_turns((few, 100), (many, 1))
    detail = f"{many.micros:.1f} against {few.micros:.1f} µs a segment"
    yield Figure("Cost with 10,000 streams against 100", many.micros / few.micros, detail, most=1.5)


def memory() -> Iterator[Figure]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        few, many = fresh.submit(_resident_with_fleet).result()
        early, late = fresh.submit(_resident_over_an_hour).result()
    yield Figure("KB a stream", 1000 * (many - few) / (10_000 - STREAMS), most=24)
    yield Figure("MB with 10,000 streams", many, most=500)
    yield Figure("MB gained from minute 6 to 60 of 12 kHz data", late - early, f"from {early:.0f} MB", most=10)


def relabel() -> Iterator[Figure]:
    seconds = []
    for capacity in (Settings.reservoir, 10 * Settings.reservoir):
        engine = standard_engine(reservoir=capacity)
        timed = Timed(engine.push)
        while engine.learner.size < capacity:
            timed.run(1)
        seconds.append(statistics.median(_cpu(engine.relabel) for _ in range(5)))
        assert not engine.failed_relabels
    tracemalloc.start()
    engine.relabel()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    yield Figure("Seconds for a relabel", seconds[0], most=0.5)
    yield Figure("A relabel at ten times the reservoir", seconds[1] / seconds[0], f"{seconds[1]:.2f} s", most=20)
    yield Figure("MB it allocates at most", peak, f"an N×N matrix would take {4e-6 * capacity**2:.0f}", most=200)


def start() -> Iterator[Figure]:
    yield Figure("Seconds for --help", statistics.median(_wall([*COMMAND, "--help"]) for _ in range(9)), most=0.3)
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "one.npy"), np.concatenate([block for _, block in Load().round()]))
        waits = [_first_line([*COMMAND, "replay", str(file)]) for _ in range(4)]
        yield Figure("Seconds to replay's first label", statistics.median(waits[1:]), most=2.5)
        # A copy of the package with a file where each cache folder would go, as permissions would not stop root.
        ignored = shutil.ignore_patterns("__pycache__")
        for each in Path(
            shutil.copytree(Path(stream_nnpc.__file__).parent, Path(folder, "stream_nnpc"), ignore=ignored)
        ).glob("**/"):
            (each / "__pycache__").touch()
        nowhere = str(file / "home")
        places = {"HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": nowhere, "TMPDIR": folder}
        waits = [_first_line([*COMMAND, "replay", str(file)], os.environ | places, folder) for _ in range(4)]
        yield Figure("Installed read-only, with no home: the first start", waits[0])
        yield Figure("Later starts", statistics.median(waits[1:]), most=2.5)


def kernels() -> Iterator[Figure]:
    """The spectra's multiply-adds, against the rate at which this core multiplies large matrices."""
    estimator = estimator_for(Settings(segment_length=SEGMENT_LENGTH, hop=HOP))
    stream, rng = Stream(estimator, 1), np.random.default_rng(0)
    samples, lags = rng.standard_normal((64 * HOP, 1)), np.zeros(48)
    square, row = rng.random((256, 256)), rng.random(2 * HOP)
    summing = numba.njit(lambda row, lags: [correlate(row, row, HOP, 1.0, lags) for _ in range(1000)])
    works = lambda: square @ square, lambda: summing(row, lags), lambda: stream.push(samples)
    blas, products, spectra = np.median([[_cpu(work) for work in works] for _ in range(200)], axis=0)
    peak, own = 256**3 / blas, 1000 * HOP * len(lags) / products
    yield Figure(
        "Lag products against BLAS", own / peak, f"{own / 1e9:.1f} against {peak / 1e9:.1f} G multiply-adds a second"
    )
    yield Figure(
        "A spectrum, in thousands of multiply-adds by BLAS", spectra / 64 * peak / 1000, f"{spectra / 64e-6:.1f} µs"
    )


def _resident_with_fleet() -> tuple[float, float]:
    engine = standard_engine()
    Timed(engine.push, warm=100)
    fleet, few = Load(10_000), _resident()
    for stream, block in (each for _ in range(3) for each in fleet.arriving()):
        engine.push(stream, block)
    return few, _resident()


def _resident_over_an_hour() -> tuple[float, float]:
    engine = standard_engine()
    timed, sizes = Timed(engine.push), []
    for _ in range(60):
        timed.run(_HOUR // 60)
        engine.take_events()
        sizes.append(_resident())
    return sizes[5], max(sizes[5:])


@contextmanager
def _on_every_core() -> Iterator[None]:
    pinned = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CORES)
    try:
        yield
    finally:
        os.sched_setaffinity(0, pinned)


def _resident() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _cpu(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def _wall(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def _first_line(command: list[str], environment: dict[str, str] | None = None, folder: str | None = None) -> float:
    began = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment, cwd=folder
    ) as process:
        assert process.stdout.readline()
        waited = time.perf_counter() - began
        process.stdout.read()
    return waited


if __name__ == "__main__":
    measures = chosen(__doc__, [push, wear, replay, length, vibration, streams, memory, relabel, start, kernels])
    os.sched_setaffinity(0, CORES[-1:])
    sys.exit(not report(figure for measure in measures for figure in measure()))
