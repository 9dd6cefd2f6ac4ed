"""What happens at each bound."""

import json
import threading
from types import SimpleNamespace

import numpy as np

from stream_nnpc import Settings
from stream_nnpc.monitoring.metrics import Metrics
from stream_nnpc.regimes.labeller import Labeller
from stream_nnpc.service import background_learner
from stream_nnpc.service.background_learner import BackgroundLearner
from stream_nnpc.service.kafka.offer_sampler import OfferSampler
from stream_nnpc_connectors.blocks import Block
from tests.connectors.formats.test_avro import framed, registry  # noqa: F401 (a fixture)
from tests.service.checks import frozen, learned_model, starts
from tests.service.harness import App
from tests.service.sensors import HOP, LENGTH, Sensors, signal
from tests.waiting import wait_for


def offers_of(kind, segments, model=None):
    samples = signal(kind, LENGTH + (segments - 1) * HOP, np.random.default_rng(0))[:, None]
    return Labeller(Settings(segment_length=LENGTH), model).push([Block(kind, samples, None, None, None)]).offers


def test_input_waits_for_a_full_output_buffer_and_a_stuck_loop_fails_the_probes_but_can_be_stopped(broker, tmp_path):
    flags = (*frozen(tmp_path), "--kafka", "transaction_timeout_ms=10000")
    with App(broker, *flags, partitions=1) as app, Sensors(broker, app.topic, 0) as sensors:
        for _ in range(6):
            sensors.raw(b"noise", b"x" * 900_000)
        sensors.flush()
        replica = app.start(module="tests.service.stalling")
        replica.reaches("rejected_total", 6)
        assert replica.metric("paused_seconds_total", reason="output") > 0
        assert replica.metric("commits_total") >= 3  # 5 MB, and the first commits hold about 1 MiB
        assert replica.get("/healthz")[0] == 200

        sensors.raw(b"stall", b"{}")
        replica.until(lambda: replica.get("/healthz")[0] == 503, "being unhealthy")
        assert "stuck" in replica.get("/healthz")[1]
        assert replica.get("/readyz")[0] == 503
        assert replica.stop() == 0
        assert "without a last commit" in replica.log, replica.log


def test_input_waits_for_the_schema_registry_and_none_is_lost(broker, registry, tmp_path):  # noqa: F811
    flags = (*frozen(tmp_path), "--format", "avro", "--schema-registry", f"http://127.0.0.1:{registry.server_port}")
    with App(broker, *flags, partitions=2) as app, Sensors(broker, app.topic, 0) as sensors:
        registry.fault = 503, {}
        for block in signal("hum", 2 * LENGTH, np.random.default_rng(0)).reshape(8, -1).tolist():
            sensors.raw(b"pump", framed(2, json.dumps({"values": block}).encode()), partition=0)
        replica = app.start()
        replica.until(lambda: "schema registry" in replica.get("/readyz")[1], "the cause")
        replica.until(lambda: replica.metric("paused_seconds_total", reason="registry"), "a pause")
        assert replica.metric("processing_seconds_count") == 0  # a round that took nothing must not size the next
        successor = app.start()  # is given the stream's partition
        successor.until(lambda: "schema registry" in successor.get("/readyz")[1], "the cause")
        replica.ready()
        registry.fault = None
        successor.ready().reaches("messages_total", 8)
        assert starts(app, "pump") == list(range(0, LENGTH + 1, HOP))


def test_offers_beyond_the_rate_are_counted_and_those_sent_stand_for_them():
    metrics, offers = Metrics(), offers_of("hum", 3000)
    offering = OfferSampler(metrics, seed=0)
    offering.offer(offers)
    sent = offering.take()
    assert len(sent) == 2048
    assert metrics.total("dropped_offers") == len(offers) - len(sent)
    assert sent.segments >= offers.segments


def test_a_relabel_that_overruns_is_counted_and_labelling_may_go_on():
    metrics, model, settings = Metrics(), learned_model(), Settings(segment_length=LENGTH, relabel_timeout=1e-9)
    learning = BackgroundLearner(settings, model, metrics, 60, threading.Event().set)
    learning.offer(offers_of("rattle", 200, model))
    assert learning.allowance(behind=True) == 0
    wait_for(lambda: learning.step() == (True, None), "the relabel to end with no model")
    assert metrics.counts == {("relabels", "timeout"): 1}
    assert learning.allowance(behind=True) > 0


def test_a_backlog_is_labelled_between_relabels_that_take_longer_than_their_interval(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now, time=lambda: now)
    monkeypatch.setattr(background_learner, "time", clock)
    now, model = 0, learned_model()
    learning = BackgroundLearner(Settings(segment_length=LENGTH), model, Metrics(), 60, threading.Event().set)
    learning.offer(offers_of("hum", 8, model))
    now = 61
    learning.step()
    assert learning.running
    learning.offer(offers_of("hum", 8, model))  # as from another replica
    now = 200
    wait_for(lambda: learning.step()[0], "the relabel to end")
    for _ in range(3):
        learning.step()
        assert learning.allowance(behind=True) > 0
    now = 261
    learning.step()
    assert learning.running
    wait_for(lambda: learning.step()[0], "the next relabel to end")
