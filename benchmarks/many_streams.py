"""The measures of benchmarks.delivery that take many streams.

Run as a module, it is `stream-nnpc` with every changed stream's snapshot in every commit, to compare with.
"""

import time

import numpy as np

from stream_nnpc.cli.main import main
from stream_nnpc.service.kafka import checkpoint
from tests.service.harness import App
from tests.service.sensors import Sensors, signal

IDS, AT_A_TIME = 1_000_000, 5_000
SLOW_STREAMS = 2_000


def churn(broker):
    """Each id sends one segment, is labelled, and expires."""
    flags = ("--segment-length", 64, "--format", "s16le", "--stream-timeout", 1, "--stream-metrics", 100)
    pool, sizes = signal("hum", 1 << 20, np.random.default_rng(0)).astype("<i2").tobytes(), []
    with App(broker, *flags) as app, Sensors(broker, app.topic, 0) as sensors:
        replica = app.start().ready()
        for first in range(0, IDS, AT_A_TIME):
            for number in range(first, first + AT_A_TIME):
                at = 128 * (number % (len(pool) // 128))
                sensors.raw(b"id-%d" % number, pool[at : at + 128])
            replica.reaches("expired_streams_total", first - 2 * AT_A_TIME)  # so that none is refused
            sizes.append((replica.metric("process_resident_memory_bytes") / 2**20, len(replica.samples())))
        replica.reaches("expired_streams_total", IDS)
        labelled, refused = replica.metric("segments_total"), replica.metric("rejected_total")
    early, late = (np.max(np.array_split(sizes, 10)[tenth], axis=0) for tenth in (1, 9))
    print(f"churn: {labelled:.0f} ids labelled and expired, {refused:.0f} refused")
    print(f"  at most {early[0]:.0f} MiB and {early[1]:.0f} series in the second tenth")
    print(f"  at most {late[0]:.0f} MiB and {late[1]:.0f} series in the last")
    return labelled == IDS and (late <= 1.1 * early).all()


def state(broker):
    """Streams of one sample a second, each with a segment of 1024 in hand, whose labels fall due at different times."""
    costs = []
    for name, module, seconds in (("as built", "stream_nnpc", 128), ("a snapshot for every change", __name__, 32)):
        rng = np.random.default_rng(0)
        with App(broker, "--format", "f32le", partitions=4) as app, Sensors(broker, app.topic, 0) as sensors:
            for number in range(SLOW_STREAMS):
                sensors.raw(b"%d" % number, rng.standard_normal(1024 + number % 256, dtype=np.float32).tobytes())
            replica = app.start(module=module)
            replica.reaches("messages_total", SLOW_STREAMS)

            def usage(replica=replica):
                written = replica.metric("written_bytes_total", topic="state")
                return np.array([written / 1e6, replica.metric("process_cpu_seconds_total")])

            before, began = usage(), time.monotonic()
            for second in range(seconds):
                for number, sample in enumerate(rng.standard_normal(SLOW_STREAMS, dtype=np.float32)):
                    sensors.raw(b"%d" % number, sample.tobytes())
                time.sleep(max(0, began + second + 1 - time.monotonic()))
            replica.reaches("messages_total", SLOW_STREAMS * (seconds + 1))
            costs.append(cost := (usage() - before) / seconds)
        print(f"{SLOW_STREAMS} slow streams, {name}: {cost[0]:.2f} MB/s of state, {cost[1]:.0%} of a core")
    return costs[0][0] < costs[1][0] / 10


if __name__ == "__main__":
    checkpoint.MAX_REPLAY_SECONDS = -1
    main()
