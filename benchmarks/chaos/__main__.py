"""Three replicas and three real brokers under random faults, judged by what the topics hold in the end.

    python -m benchmarks.chaos [--faults 50] [--seed 0] [--mixed | --upgrade-from COMMIT] [--keep FOLDER]

Timeouts are short, and compaction and retention work on the app's topics within seconds. The seed fixes the order
of the faults, but not their timing. Exits with 1 if a promise is broken, the app stalls, a replica ends by itself,
or memory grows, and with 2 if the machine is too busy for a verdict.
"""

import argparse
import json
import logging
import os
import pickle
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from kafka.admin import ConfigResource

from benchmarks.chaos.cluster import Cluster
from benchmarks.chaos.faults import Fleet
from benchmarks.chaos.judge import judge
from benchmarks.chaos.plant import Plant
from benchmarks.chaos.reader import LiveReader
from benchmarks.chaos.requests import Operator
from benchmarks.chaos.waiting import Overloaded, wait_until
from stream_nnpc.service.kafka.app_topics import Topics
from tests.broker import COMPACTED_QUICKLY
from tests.service.harness import ROOT, App, environment
from tests.service.sensors import FLAGS, HOP, LENGTH

PARTITIONS = 4
MAX_GROWTH = 1.1  # of the eldest replica's memory, from the second quarter of the run to the last
OVERLAP_SHARE = 0.6  # of the faults, which the next follows before the app has recovered
FAULTS_AN_UPGRADE = 2  # between the upgrades of two replicas
DECK = ["replica killed", "replica stopped", "replica frozen", "learner killed or frozen", "crash in a commit"] * 3
DECK += ["broker killed", "broker frozen"] * 2 + ["broker stopped", "two brokers killed"]
LIGHT = ("--channels", 1, "--reservoir", 512, "--relabel-interval", 10, "--commit-interval", 1)
LIGHT += ("--kafka", "fetch_max_wait_ms=400")
QUICK = ("--kafka", "session_timeout_ms=3000", "--kafka", "heartbeat_interval_ms=700")
QUICK += ("--kafka", "transaction_timeout_ms=4000")
_COMPACTED = COMPACTED_QUICKLY | {"segment.ms": "8000"}
AGED = {"state": _COMPACTED, "models": _COMPACTED, "offers": {"segment.ms": "8000", "retention.ms": "8000"}}
_WARM_UP = "import numpy, stream_nnpc as s; s.Engine(s.Settings(segment_length=64)).push('a', numpy.random.rand(4096))"


class Run:
    """Call `settle`, perhaps `upgrade`, `age_topics`, `torment` and `finish`, in that order."""

    operator: Operator
    inputs: list[Any]  # every record of the input topic

    def __init__(self, app: App, options: argparse.Namespace, stack: ExitStack) -> None:
        self._app, self._rng, self._seed = app, random.Random(options.seed), options.seed
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        old_release = options.upgrade_from and _check_out(options.upgrade_from, scratch / "old")
        for source in filter(None, (ROOT, old_release)):  # or three replicas would compile the kernels at once
            subprocess.run([sys.executable, "-c", _WARM_UP], env=environment(source), check=True)
        self._fleet = Fleet(app, random.Random(f"victims {options.seed}"), scratch, old_release)
        self._plant = Plant(app.broker.servers, app.topic, [500, 2000] if options.mixed else [500], options.seed)
        stack.callback(self._plant.close)
        self._reader = LiveReader(app)
        stack.callback(self._reader.stop)
        self._busy = [name for name in self._plant.rates if name not in self._plant.streams("trickling")]
        self._deck: list[str] = []
        self.made: Counter[str] = Counter()
        self.memory: list[float] = []  # of the eldest replica, in MiB, after each fault
        self.recoveries: list[float] = []  # seconds
        self.loads: list[float] = []

    def settle(self) -> dict[str | None, int]:
        """Wait until each signal has a regime. Returns the model's version then, for each kind."""
        reader, plant = self._reader, self._plant
        streams = plant.streams("switching") + plant.streams("odd")

        def found() -> bool:
            self._fleet.check()
            return len({reader.regime(name) for name in streams} - {None}) == len(streams)

        wait_until(found, "the regimes")
        return {reader.latest(name).get("kind"): reader.latest(name)["model"] + 1 for name in streams}

    def upgrade(self) -> None:
        """One replica at a time, with faults between."""
        while self._fleet.old:
            for _ in range(FAULTS_AN_UPGRADE):
                self._strike(self._draw(but="crash in a commit"))
            self._strike("replica upgraded")
        self._recover()

    def age_topics(self) -> None:
        """Only after any upgrade, since the first release cannot read all that the log cleaner leaves."""
        with self._app.broker.admin() as admin:
            admin.alter_configs([ConfigResource("topic", f"{self._app.id}.{name}", AGED[name]) for name in AGED])

    def torment(self, faults: int) -> None:
        reader, steady = self._reader, self._plant.streams("steady")

        def has_baselines() -> bool:
            return all(reader.latest(name).get("deviation") is not None for name in steady)

        wait_until(has_baselines, "the first baselines")
        self.operator = Operator(self._app, self._plant, reader, random.Random(f"requests {self._seed}"))
        recovered = True
        while self.made.total() < faults - 1:
            if recovered:
                wait_until(self._app.broker.is_whole, "the brokers to be in sync")
                _say(f"    {self.operator.act()}")
            recovered = self._strike(self._draw())
            self.memory.append(self._fleet.replicas[0].metric("process_resident_memory_bytes") / 2**20)
        self._strike("everything killed")

    def finish(self) -> None:
        """Stop the sensors, wait for the last labels, and stop the replicas."""
        reader = self._reader
        for _ in range(3):  # for the last request to show in the labels
            reader.await_fresh_labels(self._busy)
        self._plant.stop()
        self.inputs, samples = self._app.broker.read(self._app.topic), Counter()
        for record in (each for each in self.inputs if each.headers):
            samples[record.key.decode()] += len(json.loads(record.value)["values"])
        wait_until(
            lambda: all(reader.latest(name).get("end", LENGTH - HOP) > samples[name] - HOP for name in samples),
            "the last labels",
        )
        for replica in self._fleet.replicas:
            self._fleet.stop(replica)

    def _draw(self, but: str | None = None) -> str:
        while True:
            self._deck = self._deck or self._rng.sample(DECK, len(DECK))
            if (fault := self._deck.pop()) != but:
                return fault

    def _strike(self, fault: str) -> bool:
        """Returns whether the app has been given time to recover."""
        fleet = self._fleet
        _say(f"{self.made.total() + 1:3} {fault}")
        (fleet.faults | {"replica upgraded": fleet.upgrade_one, "everything killed": fleet.kill_everything})[fault]()
        self.made[fault] += 1
        self.loads.append(os.getloadavg()[0])
        if overlaps := self._rng.random() < OVERLAP_SHARE:
            time.sleep(self._rng.uniform(0, 2))
        else:
            self._recover()
        fleet.check()
        return not overlaps

    def _recover(self) -> None:
        began = time.monotonic()
        self._reader.await_fresh_labels(self._busy)
        self.recoveries.append(time.monotonic() - began)
        _say(f"    labels flow after {self.recoveries[-1]:.1f} s, at a load of {os.getloadavg()[0]:.1f}")


def _check_out(commit: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
    return folder


def _say(text: str) -> None:
    print(time.strftime("%T"), text, file=sys.stderr, flush=True)


def _report(app: App, run: Run, settled: dict[str | None, int], keep: Path | None) -> bool:
    topics = {name: app.read(name) for name in ("labels", "events", "rejected")} | {"input": run.inputs}
    requests, logs = run.operator.requests, "".join(replica.log for replica in app.replicas)
    if keep:
        (keep / "evidence.pickle").write_bytes(pickle.dumps((topics, settled, requests)))
    faults = judge(topics, settled, requests)
    faults["tracebacks"] = logs.count("Traceback")
    quarter = max(1, len(run.memory) // 4)
    early, late = (
        statistics.median(part or [0]) for part in (run.memory[quarter : 2 * quarter], run.memory[-quarter:])
    )
    figures = {
        "faults": run.made,
        "checked": {name: len(topics[name]) for name in ("labels", "events", "rejected")},
        "events": Counter(json.loads(record.value)["type"] for record in topics["events"]),
        "requests": {
            "merge": len(requests.merged),
            "forget": len(requests.forgotten),
            "name": sum(map(len, requests.names.values())),
            "rebaseline": requests.rebaselined.total(),
        },
        "hanging transactions ended": logs.count("had left hanging"),
        "seconds until labels flow": {"median": statistics.median(run.recoveries), "worst": max(run.recoveries)},
        "mean load": statistics.mean(run.loads),
        "the eldest replica's MiB": {"second quarter": early, "last quarter": late},
        "broken promises": faults,
    }
    print(json.dumps(figures, indent=1))
    return not any(faults.values()) and (not early or late <= MAX_GROWTH * early)


def _keep_logs(app: App, folder: Path) -> None:
    for number, broker in enumerate(app.broker.brokers, 1):
        (folder / f"broker-{number}.log").write_bytes((broker.folder / "broker.log").read_bytes())
    for number, replica in enumerate(app.replicas):
        (folder / f"replica-{number:03}.log").write_text(replica.log)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=50, help="Make at least this many.")
    parser.add_argument("--seed", type=int, default=0)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--mixed", action="store_true", help="Two kinds of sensor, under `run --mixed`.")
    mode.add_argument("--upgrade-from", metavar="COMMIT", help="Start with this commit's code, and upgrade from it.")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="Keep the logs and the judged records there.")
    options = parser.parse_args()
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        cluster = stack.enter_context(Cluster())
        wait_until(cluster.is_whole, "the brokers to start")
        flags = *FLAGS, *LIGHT, *QUICK, *["--mixed"] * options.mixed
        app = stack.enter_context(App(cluster, *flags, partitions=PARTITIONS))
        if options.keep:
            options.keep.mkdir(parents=True, exist_ok=True)
            stack.callback(_keep_logs, app, options.keep)
        if options.upgrade_from:  # the first release may exit if a broker has yet to hear of a topic that it made
            for name in Topics._fields:
                policy = {"cleanup.policy": "compact" if name in ("state", "models") else "delete"}
                cluster.create_topic(f"{app.id}.{name}", PARTITIONS if name in ("state", "labels") else 1, policy)
        run = Run(app, options, stack)
        settled = run.settle()
        if options.upgrade_from:
            run.upgrade()
        run.age_topics()
        run.torment(options.faults)
        run.finish()
        return int(not _report(app, run, settled, options.keep))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the brokers and replicas are ended too
    try:
        sys.exit(main())
    except Overloaded as error:
        _say(f"no verdict: {error}")
        sys.exit(2)
