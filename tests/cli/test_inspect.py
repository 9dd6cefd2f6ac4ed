import json

import numpy as np
import pytest
from click.testing import CliRunner
from kafka import KafkaProducer

from stream_nnpc.cli import inspection
from stream_nnpc.cli.main import cli
from tests.connectors.files.saving import npy

T0 = 1_766_275_200


def inspect(*arguments):
    return CliRunner().invoke(cli, ["inspect", *map(str, arguments)], catch_exceptions=False)


def test_each_file_is_described_even_if_another_is_rejected(tmp_path):
    (tmp_path / "a.csv").write_text("x;y\n1,234;1\n987;2\n")
    (tmp_path / "b.csv").write_text("ts,x,label\n" + "".join(f"{T0 + at / 50},{at % 7}.5,0\n" for at in range(2000)))
    (tmp_path / "c.npy").write_bytes(npy(np.zeros((2000, 2))))
    (tmp_path / "d.pdf").write_text("")
    result = inspect(tmp_path)
    assert result.exit_code == 1
    for words in [
        "rejected  '1,234' may have decimals or thousands; give --decimal",
        "stream    b: 2,000 samples at 50 Hz, from 2025-12-21 00:00:00 UTC",
        "channels  x (0.5 to 6.5)",
        "read      time from ts",
        "read      left out label (labels)",
        "'c' does not fit: the stream has 2 channels",
        "passed over d.pdf",
    ]:
        assert words in result.stdout
    assert inspect(tmp_path / "b.csv").exit_code == 0


def test_only_the_start_of_a_long_table_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(inspection, "MAX_VALUES", 1000)
    (tmp_path / "a.csv").write_text("0.125\n0.525\n" * 100_000)
    said = inspect(tmp_path / "a.csv").stdout
    assert "only its first" in said
    assert "200,000 samples" not in said


@pytest.mark.parametrize("arguments", [[], ["--topic", "a"]])
def test_it_needs_files_or_a_topic(arguments):
    assert inspect(*arguments).exit_code == 2


def test_a_topic_is_described_and_nothing_is_created(broker):
    topic = broker.create_topic(partitions=3)
    on_topic = ["--bootstrap-servers", broker.servers, "--topic", topic]
    assert "holds no committed message" in inspect(*on_topic).stderr

    producer = KafkaProducer(bootstrap_servers=broker.servers)
    for at in range(299):
        message = {"schema": {}, "payload": {"ts": 1000 * T0 + 10 * at, "x": at % 7, "y": -0.5, "seq": at}}
        producer.send(topic, json.dumps(message).encode(), b"pump-7", partition=0)
    late = message | {"payload": message["payload"] | {"ts": 1000 * T0 + 9000}}  # held, until a next one explains it
    producer.send(topic, json.dumps(late).encode(), b"pump-7", partition=0)
    producer.send(topic, b"acc x=1 1766275200", b"gw", partition=1)
    producer.close()
    admin = broker.admin()
    before = set(admin.list_topics()), str(admin.list_groups())

    result = inspect(*on_topic, "--messages", 400)
    assert result.exit_code == 0
    for words in [
        f"{topic}: 201 messages, 1 stream, 1 rejected",
        "pump-7: 200 samples at 100 Hz, from 2025-12-21 00:00:01 UTC",
        "x (0 to 6), y (-0.5 to -0.5)",
        "left out seq",
        "set --format influx",
        "partition 1, offset 0",
    ]:
        assert words in result.stdout
    assert inspect(*on_topic, "--format", "senml").exit_code == 1
    assert f"did you mean {topic}?" in inspect(*on_topic[:-1], topic + "x").stderr
    assert (set(admin.list_topics()), str(admin.list_groups())) == before
    admin.close()
