"""The kafka-python loops that the daemon is set against. Each runs until it is killed.

python -m benchmarks.loops peer|move|parse SERVERS TOPIC GROUP
"""

import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from kafka import KafkaConsumer, KafkaProducer

from benchmarks.load import BLOCK, HOP, Peer

_LABEL = (
    b'{"stream":"sensor-42","start":409600,"end":410624,"time":null,"status":"known","regime":2,'
    b'"distance":0.0812,"confidence":0.931,"model":17,"name":null}'
)


def handler(kind: str, servers: str, output: str) -> Callable[[Any], object]:
    if kind == "parse":
        return lambda message: json.loads(message.value)
    producer, peer = KafkaProducer(bootstrap_servers=servers, linger_ms=50, batch_size=1 << 18), Peer()

    def label(message: Any) -> None:
        stream = message.key.decode()
        for cluster in peer.push(stream, np.frombuffer(message.value, "<f4")):
            producer.send(output, json.dumps({"stream": stream, "regime": cluster}).encode(), message.key)

    def move(message: Any) -> None:
        for _ in range(BLOCK // HOP):
            producer.send(output, _LABEL, message.key)

    return {"peer": label, "move": move}[kind]


def main(kind: str, servers: str, topic: str, group: str) -> None:
    handle = handler(kind, servers, f"{group}.labels")
    # Polls of blocks are kept short, so that the commits show the progress closely.
    most = 5000 if kind == "parse" else 50
    settings = {"auto_offset_reset": "earliest", "auto_commit_interval_ms": 500, "max_poll_records": most}
    consumer = KafkaConsumer(topic, bootstrap_servers=servers, group_id=group, **settings)
    while True:
        for batch in consumer.poll(100).values():
            for message in batch:
                handle(message)


if __name__ == "__main__":
    main(*sys.argv[1:])
