"""A killed app's topics, kept in a file, so that later releases can show that they go on from them.

    python -m tests.service.recorded FILE

Record another file whenever a stored format changes, and keep the old ones.
"""

import sys
from pathlib import Path

import msgspec
import numpy as np
from kafka import KafkaProducer

from stream_nnpc import Settings
from stream_nnpc.regimes.labeller import Labeller
from stream_nnpc.service.kafka.admin import send_request
from stream_nnpc.service.kafka.stored import NameRequest
from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.kafka.options import KafkaOptions
from tests.broker import Broker
from tests.service.checks import QUICK
from tests.service.harness import App
from tests.service.sensors import LENGTH, Sensors, signal

LAGS = 16  # keeps the file small
FLAGS = (*QUICK, "--lags", LAGS)
_COMPACTED = {"cleanup.policy": "compact"}


def load(path):
    """By the end of a topic's name, its records as (key, value, headers)."""
    return msgspec.msgpack.decode(path.read_bytes())


def put_back(app, recorded):
    with KafkaProducer(bootstrap_servers=app.broker.servers) as producer:
        for name, records in recorded.items():
            settings = _COMPACTED if name in ("state", "models") else {}
            topic = app.topic if name == "input" else app.broker.create_topic(f"{app.id}.{name}", 1, settings)
            for key, value, headers in records:
                producer.send(topic, value, key, list(map(tuple, headers)))
        producer.flush(60)


def _record(path):
    with (
        Broker() as broker,
        App(broker, *FLAGS, partitions=1, name=path.stem) as app,
        Sensors(broker, app.topic, 3) as sensors,
    ):
        sensors.send(12)
        replica = app.start()
        replica.reaches("regimes", 3)
        replica.reaches("messages_total", 36)
        sensors.send(1, 10)  # too few for a label, so only the input topic has these
        replica.reaches("messages_total", 39)
        replica.kill()
        send_request(KafkaOptions(bootstrap_servers=broker.servers), app.id, NameRequest(1, "named while down"), wait=0)
        topics = {name: app.read(name) for name in ("labels", "events")} | {"input": broker.read(app.topic)}
        topics |= {name: {each.key: each for each in app.read(name)}.values() for name in ("state", "models")}
    recorded = {name: [(each.key, each.value, each.headers) for each in records] for name, records in topics.items()}
    block = Block("elsewhere", signal("hum", 2 * LENGTH, np.random.default_rng(0))[:, None], None, None, None)
    offers = Labeller(Settings(segment_length=LENGTH, lags=LAGS)).push([block]).offers
    path.write_bytes(msgspec.msgpack.encode(recorded | {"offers": [(None, offers.to_bytes(), [])]}))


if __name__ == "__main__":
    _record(Path(sys.argv[1]))
