"""Three replicas, and the faults that strike them and the brokers."""

import random
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from benchmarks.chaos.cluster import Cluster
from benchmarks.chaos.waiting import wait_until
from tests.broker import Broker
from tests.service.crashing import STEPS
from tests.service.harness import App, Replica

MAX_FREEZE = 6.0  # seconds; longer than the session and transaction timeouts
MAX_CRASH_WAIT = 4.0  # seconds for a transaction that writes an event or a model; then any will do


class ReplicaFailed(Exception):
    """A replica has ended by itself, or has not stopped cleanly."""


class Fleet:
    """The first replica is frozen and cut off like the others but not killed, so that a leak would show in it.

    With an `old_release`, all replicas run the code in that folder until they are upgraded.
    """

    def __init__(self, app: App, rng: random.Random, scratch: Path, old_release: Path | None) -> None:
        self._app, self._rng, self._fault_file, self._old_release = app, rng, scratch / "fault", old_release
        self._cluster: Cluster = app.broker
        self.old = {0, 1, 2} if old_release else set()  # places in `replicas`
        self.replicas = [self._start(place) for place in range(3)]
        self._steps: list[str] = []
        self.faults: dict[str, Callable[[], object]] = {
            "replica killed": lambda: self._replace(rng.choice((1, 2)), stop=False),
            "replica stopped": lambda: self._replace(rng.choice((1, 2)), stop=True),
            "replica frozen": lambda: self._freeze(rng.choice(self.replicas)),
            "learner killed or frozen": self._strike_learner,
            "crash in a commit": self._crash_in_commit,
            "broker killed": lambda: self._end_brokers(1, Broker.kill),
            "broker stopped": lambda: self._end_brokers(1, Broker.stop),
            "broker frozen": lambda: self._freeze(*self._brokers(1)),
            "two brokers killed": lambda: self._end_brokers(2, Broker.kill),
        }

    def check(self) -> None:
        for replica in self.replicas:
            if replica.process.poll() is not None:
                raise ReplicaFailed(
                    f"a replica ended by itself, with {replica.process.returncode}:\n{replica.log[-3000:]}"
                )

    def upgrade_one(self) -> None:
        self.old.remove(place := self._rng.choice(sorted(self.old)))
        self._replace(place, stop=True)

    def kill_everything(self) -> None:
        for each in self.replicas + self._cluster.brokers:
            each.kill()
        self._cluster.revive()
        self.replicas = [self._start(place) for place in range(3)]

    def stop(self, replica: Replica) -> None:
        self._await_start(replica)
        replica.process.terminate()
        wait_until(lambda: replica.process.poll() is not None, "a replica to stop")
        if replica.process.returncode:
            raise ReplicaFailed(f"a replica did not stop cleanly:\n{replica.log[-3000:]}")

    def _start(self, place: int) -> Replica:
        if place in self.old:
            return self._app.start(source=self._old_release)
        return self._app.start(module="tests.service.crashing", env={"FAULT_FILE": str(self._fault_file)})

    def _await_start(self, replica: Replica) -> None:
        """From then on it handles signals."""
        wait_until(lambda: "status at" in replica.log or self.check(), "a replica to start")

    def _replace(self, place: int, *, stop: bool) -> None:
        self.stop(self.replicas[place]) if stop else self.replicas[place].kill()
        self.replicas[place] = self._start(place)

    def _learner(self) -> int:
        def places() -> list[int]:
            self.check()
            started = [(place, each) for place, each in enumerate(self.replicas) if "status at" in each.log]
            return [place for place, each in started if each.metric("learner")]

        return wait_until(places, "a learner")[0]

    def _strike_learner(self) -> None:
        if place := self._learner():
            self._replace(place, stop=False)
        else:
            self._freeze(self.replicas[0], MAX_FREEZE)

    def _freeze(self, victim: Replica | Broker, seconds: float | None = None) -> None:
        victim.freeze()
        time.sleep(seconds or self._rng.uniform(1, MAX_FREEZE))
        victim.thaw()

    def _crash_in_commit(self) -> None:
        """Where it can, in a transaction that holds a model or an event."""
        self._steps = self._steps or self._rng.sample(STEPS, len(STEPS))
        step, fallback, learner = self._steps.pop(), self._rng.choice((1, 2)), self._learner()
        doomed = self.replicas[place := learner or fallback]
        self._await_start(doomed)
        for topic in ("models" if learner else "events", "state"):
            self._fault_file.write_text(f"{step}:{topic}")
            doomed.process.send_signal(signal.SIGUSR1)
            with suppress(subprocess.TimeoutExpired):
                doomed.process.wait(MAX_CRASH_WAIT)
        if wait_until(doomed.process.poll, "a commit to crash in") != -signal.SIGKILL:
            self.check()
        self._replace(place, stop=False)

    def _brokers(self, count: int) -> list[Broker]:
        wait_until(self._cluster.is_whole, "the brokers to be in sync, which is no fault of the app")
        return self._rng.sample(self._cluster.brokers, count)

    def _end_brokers(self, count: int, end: Callable[[Broker], None]) -> None:
        for broker in self._brokers(count):
            end(broker)
        time.sleep(self._rng.uniform(0, 2))
        self._cluster.revive()
