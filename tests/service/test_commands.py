"""Naming, `export`, `reset`, and what `run` refuses."""

import numpy as np
import pytest
from click.testing import CliRunner
from kafka import KafkaAdminClient
from kafka.errors import CoordinatorLoadInProgressError, GroupAuthorizationFailedError, KafkaConnectionError

from stream_nnpc import Model
from stream_nnpc.cli.main import cli
from stream_nnpc.service.kafka.admin import read_model, send_request
from stream_nnpc.service.kafka.stored import NameRequest
from stream_nnpc_connectors.kafka.options import KafkaOptions
from tests.service.checks import QUICK, assert_exactly_once, refusal
from tests.service.harness import App
from tests.service.sensors import FLAGS, LENGTH, USUAL, Sensors, signal


def invoke(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)))


def test_a_command_asks_again_if_its_first_request_meets_a_broker_that_has_just_stopped(broker, tmp_path, monkeypatch):
    refusals, list_topics = [KafkaConnectionError("111 ECONNREFUSED")], KafkaAdminClient.list_topics

    def refusing_once(admin):
        if refusals:
            raise refusals.pop()
        return list_topics(admin)

    monkeypatch.setattr(KafkaAdminClient, "list_topics", refusing_once)
    result = invoke("export", tmp_path / "out", "--bootstrap-servers", broker.servers, "--app-id", "never-run")
    assert (refusals, "no app never-run" in result.output) == ([], True)


@pytest.mark.parametrize(
    ("error", "words"), [(CoordinatorLoadInProgressError, "is running"), (GroupAuthorizationFailedError, "permission")]
)
def test_reset_does_not_take_a_group_that_it_cannot_see_for_a_stopped_app(broker, monkeypatch, error, words):
    answers = [{"error": str(error("")), "members": []}, {"error": None, "group_state": "Stable", "members": [{}]}]
    monkeypatch.setattr(KafkaAdminClient, "describe_groups", lambda _, ids: {ids[0]: answers.pop(0)})
    result = invoke("reset", "--yes", "--bootstrap-servers", broker.servers, "--app-id", "unseen")
    assert (result.exit_code, words in result.output) == (1, True)


def test_an_app_from_a_replayed_model_through_naming_and_export_to_reset(broker, tmp_path):
    for kind in USUAL:
        np.save(tmp_path / kind, signal(kind, 48 * LENGTH, np.random.default_rng(USUAL.index(kind))))
    assert invoke("replay", *sorted(tmp_path.iterdir()), *FLAGS, "--save-model", tmp_path / "saved").exit_code == 0
    kafka, saved = KafkaOptions(bootstrap_servers=broker.servers), Model.load(tmp_path / "saved")
    with App(broker, *QUICK, "--model", tmp_path / "saved") as app, Sensors(broker, app.topic, 6).flow() as sensors:
        assert "no app" in invoke("export", tmp_path / "out", *app.target).output
        replicas = app.start(), app.start()
        replicas[1].until(lambda: [each.metric("partitions") for each in replicas] == [1, 1], "an even share")
        replicas[0].reaches("model_version", saved.version + 1)
        assert send_request(kafka, app.id, NameRequest(1, 'bearing "wear"'), wait=120)
        with pytest.raises(ValueError, match="no regime 9"):
            send_request(kafka, app.id, NameRequest(9, "nothing"))
        for replica in replicas:
            replica.until(
                lambda r=replica: any(e.labels.get("name") == 'bearing "wear"' for e in r.samples()), "a name"
            )
        assert "is running (2 replicas)" in invoke("reset", "--yes", *app.target).output
        sensors.send(2)
        assert_exactly_once(app, sensors)
        assert "learning" not in {each["status"] for each in app.records("labels")}

        assert not send_request(kafka, app.id, NameRequest(0, "named while down"), wait=0)
        assert invoke("export", tmp_path / "out", *app.target).exit_code == 0
        assert [each.name for each in Model.load(tmp_path / "out").regimes] == [
            "named while down",
            'bearing "wear"',
            None,
        ]
        replica = app.start("--frozen")
        replica.until(lambda: "named while down" in replica.get("/metrics")[1], "the waiting name")
        before = sensors.segments
        sensors.send(1)
        replica.reaches("segments_total", sensors.segments - before)
        assert replica.stop() == 0
        assert {each["name"] for each in app.records("labels") if each["regime"] == 1} >= {'bearing "wear"'}
        assert read_model(kafka, app.id).regimes[0].name == "named while down"

        app.flags = ["--topic", app.topic, *QUICK, "--segment-length", 512]
        line = refusal(app.start())
        assert "--segment-length is 512, but the stored state has 256" in line
        assert f"stream-nnpc reset --app-id {app.id}" in line
        assert invoke("reset", *app.target).exit_code == 2
        assert invoke("reset", "--yes", "--outputs", *app.target).exit_code == 0
        app.start().reaches("samples_total", sum(sensors.sent.values()))
        assert {each["end"] - each["start"] for each in app.records("labels")} == {512}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "either --topic or --topic-pattern"),
        (["--topic", "a", "--topic-pattern", "b"], "either --topic or --topic-pattern"),
        (["--topic", "sensors.*"], "use --topic-pattern"),
        (["--topic-pattern", "("], "not a regular expression"),
        (["--topic", "a", "--app-id", "my app"], "--app-id takes"),
        (["--topic", "a", "--commit-interval", "nan"], "--commit-interval must be above 0"),
        (["--topic", "a", "--stream-metrics", "-1"], "--stream-metrics must be"),
    ],
)
def test_wrong_usage_is_named(arguments, words):
    result = invoke("run", "--bootstrap-servers", "127.0.0.1:1", *arguments)
    assert result.exit_code == 2
    assert words in result.output
