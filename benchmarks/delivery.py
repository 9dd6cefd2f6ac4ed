"""Measures what docs/delivery.md says of the daemon, against a real broker, with default timeouts.

    python -m benchmarks.delivery [latency] [takeover] [outage] [churn] [state] [demo]

Exits with 1 if a promise is broken.
"""

import argparse
import json
import logging
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from kafka import KafkaConsumer

from benchmarks.many_streams import churn, state
from tests.broker import Broker
from tests.service.crashing import struck_at
from tests.service.harness import App, Replica
from tests.service.sensors import FLAGS, HOP, LENGTH, Sensors
from tests.waiting import wait_for


@contextmanager
def arrivals(app):
    """When a `read_committed` reader first sees each label, by stream and then by the label's end."""
    seen, over = defaultdict(dict), threading.Event()
    settings = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "fetch_max_wait_ms": 20}

    def read():
        with KafkaConsumer(f"{app.id}.labels", bootstrap_servers=app.broker.servers, **settings) as consumer:
            while not over.is_set():
                for label in (json.loads(each.value) for batch in consumer.poll(50).values() for each in batch):
                    seen[label["stream"]][label["end"]] = time.monotonic()

    thread = threading.Thread(target=read)
    thread.start()
    try:
        yield seen
    finally:
        over.set()
        thread.join()


def latency(broker):
    """20 streams, each completing five segments a second, for 60 s from the app's first sample."""
    with App(broker, *FLAGS, partitions=4) as app, Sensors(broker, app.topic, 20) as sensors:
        app.start().ready()
        sent = {}
        with arrivals(app) as seen:
            for _ in range(300):
                for name in sensors.kinds:
                    sensors.block(name, HOP)
                    sent[name, sensors.sent[name]] = time.monotonic()
                time.sleep(0.2)
            wait_for(lambda: sum(map(len, list(seen.values()))) == sensors.segments, "the labels")
    delays = [seen[name][end] - at for (name, end), at in sent.items() if end >= LENGTH]
    median, nearly_all, worst = np.percentile(delays, [50, 99, 100])
    print(f"latency of {len(delays)} labels: median {median:.2f} s, 99% {nearly_all:.2f} s, worst {worst:.2f} s")
    return worst <= 2


def takeover(broker):
    """One of two replicas, the learner, is killed: at any moment, and then with a transaction open."""
    passed = True
    for when, options in (("at any moment", {}), ("in mid-commit", struck_at("offsets", "SIGKILL", nth=60))):
        with App(broker, *FLAGS, partitions=4) as app, Sensors(broker, app.topic, 6).flow() as sensors:
            doomed = app.start(**options).ready()
            other = app.start().ready()
            with arrivals(app) as seen:
                other.reaches("segments_total", 200)
                assert doomed.metric("learner")
                own = {row["stream"] for row in json.loads(other.get("/api/streams")[1])["streams"]}
                doomed.process.wait(120) if options else doomed.kill()
                killed = time.monotonic()
                other.reaches("partitions", 4)
                other.reaches("relabels_total", 1)
                sensors.stop()
                wait_for(lambda s=sensors: sum(map(len, list(seen.values()))) == s.segments, "the labels")
        pauses = {name: np.diff([at for at in ends.values() if at > killed - 2]).max() for name, ends in seen.items()}
        theirs, ours = (max(pauses[name] for name in names) for names in (pauses.keys() - own, own))
        print(f"learner killed {when}: its streams pause for {theirs:.1f} s, the other replica's for {ours:.1f} s")
        passed &= theirs <= 30
    return passed


def outage(broker):
    """The broker is killed under two replicas, and is away for 80 s."""
    with App(broker, *FLAGS) as app, Sensors(broker, app.topic, 6).flow():
        replica, other = app.start().ready(), app.start().ready()
        replica.reaches("regimes", 3)

        def usage():
            return replica.metric("process_cpu_seconds_total"), replica.metric("process_resident_memory_bytes") / 2**20

        before = usage()
        broker.kill()
        unready = _seconds(lambda: wait_for(lambda: replica.get("/readyz")[0] == 503, "being unready"))
        stopping = _seconds(other.stop)
        time.sleep(max(0, 20 - unready - stopping))
        first = usage()
        time.sleep(60)
        last = usage()
        broker.start()
        segments = replica.metric("segments_total")
        back = _seconds(lambda: replica.reaches("segments_total", segments + 1))
    share, code = (last[0] - first[0]) / 60, other.process.returncode
    print(f"broker away: /readyz fails after {unready:.1f} s; SIGTERM takes {stopping:.1f} s, with exit code {code}")
    print(f"  {share:.1%} of a core; {before[1]:.0f} MiB before, {first[1]:.0f} after 20 s, {last[1]:.0f} after 80 s")
    print(f"  labels are committed again {back:.1f} s after the broker is back")
    return stopping <= 10 and code == 0 and share < 0.05 and last[1] < 1.05 * before[1]


def demo(_):
    """With no compiled kernels."""
    with tempfile.TemporaryDirectory() as cache:
        shown = Replica(["demo"], env={"NUMBA_CACHE_DIR": cache})
        try:
            seconds = _seconds(lambda: shown.until(lambda: "regime 2 appeared" in shown.log, "three regimes"))
            used = shown.metric("process_cpu_seconds_total")
        finally:
            shown.close()
        assert any(Path(cache).iterdir())
    print(f"the demo shows three regimes after {seconds:.1f} s, and {used:.1f} s of CPU time")
    return seconds <= 15


def _seconds(action):
    began = time.monotonic()
    action()
    return time.monotonic() - began


def main():
    measures = {each.__name__: each for each in (latency, takeover, outage, churn, state, demo)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measures", nargs="*", help="Default: all.")
    chosen = parser.parse_args().measures or list(measures)
    if unknown := set(chosen) - measures.keys():
        parser.error(f"there is no measure {min(unknown)}")
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    with Broker() as broker:
        missed = [name for name in chosen if not measures[name](broker)]
    sys.exit(f"missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
