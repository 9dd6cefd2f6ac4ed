"""Baselines as an app's state."""

import json

import numpy as np
import pytest
from kafka import KafkaProducer

from stream_nnpc import Engine
from tests.service.checks import QUICK
from tests.service.harness import App, command
from tests.service.test_commands import invoke
from tests.wear.lives import LENGTH, SETTINGS, machine, of_wear, wearing

FLAGS = (*QUICK, "--segment-length", LENGTH, "--hop", LENGTH, "--stream-metrics", 5)
KIND = "1ch@1.02kHz"
LIFE = wearing(100, 200, 8).round(3)  # the warning comes after about 200 segments


def send(app, samples, stream="pump", rate=1024):
    with KafkaProducer(bootstrap_servers=app.broker.servers, linger_ms=10) as producer:
        for values in samples.reshape(-1, LENGTH).tolist():
            producer.send(app.topic, json.dumps({"values": values, "rate": rate}).encode(), stream.encode())
        producer.flush(60)


def wear_events(app):
    return [each for each in app.records("events") if each["type"] in ("stream_drifted", "stream_recovered")]


@pytest.fixture
def frozen(tmp_path):
    engine = Engine(SETTINGS)
    engine.push("healthy", machine(np.ones(200), np.random.default_rng(1)), rate=1024)
    engine.model.save(tmp_path / f"plant.{KIND}.model")
    return engine.model, (*FLAGS, "--mixed", "--model", tmp_path / "plant.model", "--frozen")


def test_a_mixed_daemon_killed_halfway_through_the_wear_gives_the_same_single_warning(broker, frozen):
    model, flags = frozen
    engine = Engine(model=model, learn=False)
    labels = engine.push("pump", LIFE, rate=1024)
    (expected,) = of_wear(engine.take_events())
    with App(broker, *flags) as app:
        for part, seen in zip(np.split(LIFE, [170 * LENGTH, 260 * LENGTH]), (170, 260, 300), strict=True):
            replica = app.start().ready()
            send(app, part)
            replica.until(lambda seen=seen: len(app.records("labels")) >= seen - 20, "most of the labels")
            replica.kill()
        replica = app.start()
        replica.until(lambda: len(app.records("labels")) == 300, "the last label")
        (event,) = wear_events(app)
        assert (event["start"], event["band"], event["kind"]) == (expected.start, list(expected.band), KIND)
        assert [each["deviation"] for each in app.records("labels")] == pytest.approx(
            [label.deviation for label in labels], abs=0.02
        )
        replica.reaches("drifted_streams", 1, kind=KIND)
        (shown,) = json.loads(replica.get("/api/wear")[1])["worst"]
        assert shown["trend"]["places"][0] < 10 * LENGTH < 290 * LENGTH < shown["trend"]["places"][-1]

        send(app, LIFE[:LENGTH], "fan", rate=50)
        assert invoke("regimes", *app.target, "--rebaseline", "pump").exit_code == 0
        replica.until(lambda: not replica.metric("drifted_streams"), "the recovery")
        replica.reaches("rejected_total", 1, reason="too_many_kinds")
        assert [(each["type"], each["kind"]) for each in wear_events(app)[1:]] == [("stream_recovered", KIND)]
        assert {each["model"] for each in app.records("labels")} == {model.version}


def test_baselines_outlast_the_stream_timeout_and_a_restart_until_a_rebaseline(broker):
    with App(broker, *FLAGS) as app:
        replica = app.start("--stream-timeout", 2)
        send(app, LIFE[: 150 * LENGTH])
        replica.until(lambda: len(app.records("labels")) == 150 and not replica.metric("streams"), "the expiry")
        assert replica.stop() == 0
        replica = app.start()
        send(app, LIFE[240 * LENGTH :])
        replica.reaches("segments_total", 60)
        assert [each["type"] for each in wear_events(app)] == ["stream_drifted"]
        assert replica.metric("stream_deviation_decibels", stream="pump") == pytest.approx(8, abs=1.5)
        assert replica.metric("regime_seconds_total") == replica.metric("regime_segments_total") / 2 > 0

        wrong = command("regimes", *app.target, "--rebaseline", "pmup")
        assert (wrong.returncode, "no stream named 'pmup'" in wrong.stderr) == (1, True)
        assert command("regimes", *app.target, "--rebaseline", "pump").returncode == 0
        replica.until(lambda: not replica.metric("drifted_streams"), "the recovery")
        send(app, LIFE[260 * LENGTH :])
        replica.reaches("segments_total", 100)
        replica.kill()
        replica = app.start()  # it reads the request again, and must not act on it again
        send(app, LIFE[290 * LENGTH :])
        replica.reaches("segments_total", 10)
        assert [each["type"] for each in wear_events(app)] == ["stream_drifted", "stream_recovered"]
        deviations = [each["deviation"] for each in app.records("labels")]
        assert (deviations[210], deviations[-1] < 3) == (None, True)
