"""The daemon's speed on a real broker, each figure beside its limit.

    python -m benchmarks.daemon [MEASURE ...]

What is measured has one core. The broker and this script share another.
"""

import json
import os
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from functools import cache

import numpy as np
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import CoordinatorLoadInProgressError, CoordinatorNotAvailableError, NotCoordinatorError

from benchmarks.figures import Figure, chosen, report
from benchmarks.load import BLOCK, HOP, STREAMS, Load
from benchmarks.speed import CORES, Timed, standard_engine
from tests.broker import Broker
from tests.service.harness import Replica

PARTITIONS = 4
_BACKLOG = 600 * STREAMS  # blocks
_SLOW_STREAMS, _SAMPLES_EACH = 1000, 2000
_LONGEST_TIMING, _LONGEST_RUN = 20.0, 300.0  # seconds
_PACE, _PACED_BLOCKS = 100, 3000  # blocks a second, and in all


def _pinned(*cores: int) -> list[str]:
    return ["taskset", "--cpu-list", ",".join(map(str, cores))]


def _fresh_id() -> str:
    return f"bench-{uuid.uuid4().hex[:8]}"


def _daemon(broker: Broker, topic: str, app: str, *flags: str, core: int = CORES[-1]) -> closing[Replica]:
    arguments = ["run", "--bootstrap-servers", broker.servers, "--topic", topic, "--app-id", app, *flags]
    return closing(Replica(arguments, prefix=_pinned(core)))


def _producer(broker: Broker, linger_ms: int = 50) -> closing[KafkaProducer]:
    return closing(KafkaProducer(bootstrap_servers=broker.servers, linger_ms=linger_ms, batch_size=1 << 18))


def _micros_a_message(broker: Broker, group: str, first: int, last: int) -> float:
    """By the group's committed offsets, from `first` messages on, so that starting up is left out."""
    steps: list[tuple[float, int]] = []
    deadline = time.monotonic() + _LONGEST_RUN
    with broker.admin() as admin:
        while not steps or time.monotonic() < steps[0][0] + _LONGEST_TIMING:
            if time.monotonic() > deadline:
                raise TimeoutError(f"{group} did not get through {first} messages")
            offsets = {}
            with suppress(CoordinatorNotAvailableError, CoordinatorLoadInProgressError, NotCoordinatorError):
                offsets = admin.list_group_offsets(group)[group]
            done = sum(each.offset for partition, each in offsets.items() if not partition.topic.startswith(group))
            if done >= last:
                break
            if done >= first and (not steps or done > steps[-1][1]):
                steps.append((time.monotonic(), done))
            time.sleep(0.05)
    times, counts = np.array(steps[1:]).T
    return float(1e6 / np.polyfit(times - times[0], counts, 1)[0])


def _daemon_micros(broker: Broker, topic: str, span: tuple[int, int], *flags: str, replicas: int = 1) -> float:
    app = _fresh_id()
    with ExitStack() as stack:
        started = [stack.enter_context(_daemon(broker, topic, app, *flags, core=core)) for core in CORES[-replicas:]]
        micros = _micros_a_message(broker, app, *span)
        assert all(
            each.metric("segments_total", status="known") and not each.metric("rejected_total") for each in started
        )
    return micros


def _loop_micros(broker: Broker, topic: str, span: tuple[int, int], kind: str) -> float:
    broker.create_topic(f"{(group := _fresh_id())}.labels", PARTITIONS)
    command = [*_pinned(CORES[-1]), sys.executable, "-m", "benchmarks.loops", kind, broker.servers, topic, group]
    with subprocess.Popen(command) as loop:
        try:
            return _micros_a_message(broker, group, *span)
        finally:
            loop.kill()


@cache
def _backlog(broker: Broker) -> str:
    topic, load = broker.create_topic(partitions=PARTITIONS), Load()
    with _producer(broker) as producer:
        for _ in range(_BACKLOG // STREAMS):
            for number, (stream, block) in enumerate(load.round()):
                producer.send(topic, block.tobytes(), stream.encode(), partition=number % PARTITIONS)
            producer.flush()
    return topic


@cache
def _block_micros(broker: Broker, emit: str, replicas: int = 1) -> float:
    span, flags = (_BACKLOG // 5, _BACKLOG), ("--format", "f32le", "--emit", emit)
    return _daemon_micros(broker, _backlog(broker), span, *flags, replicas=replicas) * HOP / BLOCK


def blocks(broker: Broker) -> Iterator[Figure]:
    span = (12 * STREAMS, _BACKLOG)
    peer, bare = (_loop_micros(broker, _backlog(broker), span, kind) * HOP / BLOCK for kind in ("peer", "move"))
    ours, changes = _block_micros(broker, "all"), _block_micros(broker, "changes")
    (push := Timed(standard_engine().push, warm=100)).run(400)
    yield Figure("The daemon against the peer", peer / ours, f"{ours:.1f} against {peer:.0f} µs a segment", least=4)
    parts = f"{push.micros:.1f} and {bare:.1f} µs"
    yield Figure("µs it adds to Engine.push and a bare loop", ours - push.micros - bare, parts)
    yield Figure("With --emit changes, against the peer", peer / changes, f"{changes:.1f} µs a segment", least=4)


def replicas(broker: Broker) -> Iterator[Figure]:
    one, two = _block_micros(broker, "all"), _block_micros(broker, "all", replicas=2)
    yield Figure("Two replicas against one", one / two, f"{two:.1f} against {one:.1f} µs a segment")


def samples(broker: Broker) -> Iterator[Figure]:
    topic, first_blocks = broker.create_topic(partitions=PARTITIONS), Load(_SLOW_STREAMS).round()
    with _producer(broker) as producer:
        for index in range(_SAMPLES_EACH):
            for number, (stream, block) in enumerate(first_blocks):
                message = {"stream": stream, "time": 1766275200 + index / 100, "value": round(float(block[index]), 4)}
                producer.send(topic, json.dumps(message).encode(), stream.encode(), partition=number % PARTITIONS)
            if index % 50 == 0:
                producer.flush()
    total = _SLOW_STREAMS * _SAMPLES_EACH
    bare = _loop_micros(broker, topic, (total // 10, total), "parse")
    ours = _daemon_micros(broker, topic, (total * 11 // 20, total))  # by then, every stream is giving labels
    detail = f"{ours:.1f} against {bare:.1f} µs a message"
    yield Figure("One JSON sample a message, against a bare loop", bare / ours, detail, least=0.5)


def delay(broker: Broker) -> Iterator[Figure]:
    topic, app, load, delays = broker.create_topic(partitions=PARTITIONS), _fresh_id(), Load(), []
    flags = ("--format", "f32le", "--commit-interval", "0.05")
    with _producer(broker) as producer:
        for stream, block in (each for _ in range(40) for each in load.round()):
            producer.send(topic, block.tobytes(), stream.encode())
    for learning in (("--relabel-interval", "0.25"), ("--frozen",)):
        with _daemon(broker, topic, app, *flags, *learning) as replica:
            replica.ready().reaches("messages_total", 0 if "--frozen" in learning else 40 * STREAMS)
            time.sleep(5)
            before = replica.metric("relabel_seconds_count")
            delays.append(np.percentile(_paced_delays(broker, topic, f"{app}.labels", load), 99) * 1000)
            if "--frozen" not in learning:
                relabels, held = replica.metric("relabel_seconds_count") - before, replica.metric("reservoir_segments")
            replica.stop()
    detail = f"{delays[0]:.0f} against {delays[1]:.0f} ms frozen; {relabels:.0f} relabels of {held:.0f} segments"
    yield Figure("ms that relabelling adds to the p99 delay of a block", delays[0] - delays[1], detail, most=50)


def traffic(broker: Broker) -> Iterator[Figure]:
    topic, app, load = broker.create_topic(partitions=PARTITIONS), _fresh_id(), Load()

    def sizes() -> dict[str, int]:
        files = list(broker.folder.glob(f"data/{app}.*/*.log"))
        names = [file.parent.name.removeprefix(f"{app}.").rsplit("-", 1)[0] for file in files]
        return {
            name: sum(f.stat().st_size for f, its in zip(files, names, strict=True) if its == name) for name in names
        }

    with _daemon(broker, topic, app, "--format", "f32le") as replica:
        replica.ready()
        _paced_delays(broker, topic, f"{app}.labels", load)
        before, began = sizes(), time.monotonic()
        delays = [each for _ in range(2) for each in _paced_delays(broker, topic, f"{app}.labels", load)]
        seconds, after, resident = time.monotonic() - began, sizes(), replica.metric("process_resident_memory_bytes")
    yield Figure("Seconds from a block to its labels, p99", np.percentile(delays, 99), most=2)
    yield Figure("MB resident", resident / 1e6)
    yield Figure("KB a second of input", 4 * BLOCK * len(delays) / seconds / 1000)
    for name in sorted(after):
        yield Figure(f"KB a second to the topic {name}", (after[name] - before[name]) / seconds / 1000)


def _paced_delays(broker: Broker, topic: str, labels: str, load: Load) -> list[float]:
    """Seconds from sending each block to reading its last label, committed."""
    sent: dict[bytes, list[float]] = {stream.encode(): [] for stream in load.names}

    def send() -> None:
        with _producer(broker, linger_ms=0) as producer:
            producer.partitions_for(topic)
            began, paced = time.monotonic(), (each for _ in range(_PACED_BLOCKS // STREAMS) for each in load.round())
            for number, (stream, block) in enumerate(paced):
                time.sleep(max(0, began + number / _PACE - time.monotonic()))
                sent[stream.encode()].append(time.monotonic())
                producer.send(topic, block.tobytes(), stream.encode())

    delays, deadline = [], time.monotonic() + _LONGEST_RUN
    with closing(KafkaConsumer(bootstrap_servers=broker.servers, isolation_level="read_committed")) as consumer:
        consumer.assign(partitions := [TopicPartition(labels, each) for each in consumer.partitions_for_topic(labels)])
        for partition, end in consumer.end_offsets(partitions).items():
            consumer.seek(partition, end)
        (sender := threading.Thread(target=send)).start()
        while len(delays) < _PACED_BLOCKS:
            if time.monotonic() > deadline:
                raise TimeoutError(f"only {len(delays)} of {_PACED_BLOCKS} blocks were labelled")
            for record in (record for batch in consumer.poll(100).values() for record in batch):
                if json.loads(record.value)["end"] % BLOCK == 0:
                    delays.append(time.monotonic() - sent[record.key].pop(0))
        sender.join()
    return delays


if __name__ == "__main__":
    measures = chosen(__doc__, [blocks, replicas, samples, delay, traffic])
    os.sched_setaffinity(0, {CORES[0]})
    with Broker(fast=True) as real:
        sys.exit(not report(figure for measure in measures for figure in measure(real)))
