"""`run --segment-length auto`."""

import json
from contextlib import closing
from dataclasses import replace

from stream_nnpc import Settings
from stream_nnpc.regimes.length import Choice
from stream_nnpc.service.kafka.admin import read_model
from stream_nnpc.service.kafka.auto_length import agree_on
from stream_nnpc_connectors.kafka.clients import Clients
from stream_nnpc_connectors.kafka.options import KafkaOptions
from stream_nnpc_connectors.kafka.reader import PartitionReader
from tests.service.checks import QUICK, assert_exactly_once
from tests.service.harness import App
from tests.service.sensors import LENGTH, Sensors

AUTO = (*QUICK, "--segment-length", "auto", "--levels", "--sample-rate", 50)  # a rate at which LENGTH is chosen


def test_a_new_app_waits_for_samples_chooses_once_and_labels_them_all_with_two_replicas_and_a_kill(broker):
    with App(broker, *AUTO) as app, Sensors(broker, app.topic, 3) as sensors:
        sensors.send(1, size=100)
        sensors.raw(b"bad", b"not JSON")
        waiting = app.start().ready()
        waiting.until(lambda: "cannot use" in waiting.log, "a warning of the bad message")
        assert [waiting.get(path)[0] for path in ("/healthz", "/metrics", "/api/status")] == [200] * 3
        assert waiting.stop() == 0
        assert "chose" not in waiting.log

        replicas = [each.ready() for each in (app.start(), app.start())]
        sensors.send(12)
        replicas[0].until(lambda: [each.metric("partitions") for each in replicas] == [1, 1], "an even share")
        for replica in replicas:
            replica.reaches("model_version", 1)
            assert json.loads(replica.get("/api/status")[1])["segment_length"] == LENGTH
        assert any(f"chose segments of {LENGTH} samples: at 50 Hz" in each.log for each in replicas)
        max(replicas, key=lambda each: each.metric("learner")).kill()
        sensors.send(4)
        later = app.start().ready()
        assert json.loads(later.get("/api/status")[1])["segment_length"] == LENGTH
        assert "to choose a segment length" not in later.log
        assert_exactly_once(app, sensors, from_model=8)

        assert read_model(KafkaOptions(bootstrap_servers=broker.servers), app.id).shaping["levels"]


def test_replicas_that_choose_differently_all_take_the_first_choice(broker):
    clients, settings = Clients(KafkaOptions(bootstrap_servers=broker.servers)), Settings()
    with App(broker, partitions=1) as app, closing(clients.admin()) as admin, PartitionReader(clients, admin) as reader:
        choices = [Choice(replace(settings, segment_length=length), "") for length in (512, 4096, 64)]
        assert [agree_on(choice, clients, reader, app.topic) for choice in choices] == [512] * 3
