"""Avro, with a stand-in for the schema registry on loopback."""

import base64
import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from stream_nnpc_connectors.errors import Unavailable, Unreadable
from tests.connectors.feed import T0, Feed
from tests.connectors.forms import SCHEMA_FILE, avro

RECORD = avro("a", [[1, 2, 3]], [T0])
WRAPPER = {"type": "record", "name": "Wrapper", "fields": [{"name": "inner", "type": "Reading"}]}
ALARM = {"type": "record", "name": "Alarm", "namespace": "plant", "fields": [{"name": "text", "type": "string"}]}
BOTH = [{"name": "plant.Alarm", "subject": "alarm", "version": 1}, {"name": "Reading", "subject": "a/b", "version": 2}]
ENTRIES = {
    "/schemas/ids/1": {"schema": SCHEMA_FILE.read_text()},
    "/schemas/ids/2": {"schemaType": "JSON", "schema": "{}"},
    "/schemas/ids/3": {"schemaType": "PROTOBUF", "schema": ""},
    "/schemas/ids/4": {
        "schema": json.dumps(WRAPPER),
        "references": [{"name": "Reading", "subject": "a/b", "version": 2}],
    },
    "/schemas/ids/5": {"schema": '["plant.Alarm", "Reading"]', "references": BOTH},
    "/schemas/ids/6": {"schema": '{"type": "array", "items": "Reading"}', "references": BOTH},
    "/schemas/ids/7": {"schema": '{"type": "array", "items": ["plant.Alarm", "Reading"]}', "references": BOTH},
    "/schemas/ids/8": {"schema": '"Reading"', "references": BOTH},
    "/subjects/alarm/versions/1": {"schema": json.dumps(ALARM)},
    "/subjects/a%2Fb/versions/2": {"schema": SCHEMA_FILE.read_text()},
}


class Answer(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append((self.path, self.headers["Authorization"]))
        status, body = (200, ENTRIES[self.path]) if self.path in ENTRIES else (404, {"error_code": 40403})
        status, body = self.server.fault or (status, body)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("STREAM_NNPC_SCHEMA_REGISTRY_AUTH", raising=False)
    with HTTPServer(("127.0.0.1", 0), Answer) as server:
        server.asked, server.fault = [], None
        server.feed = lambda **more: Feed(
            format="avro", schema_registry=f"http://127.0.0.1:{server.server_port}/", **more
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def framed(schema_id, body=RECORD):
    return b"\0" + schema_id.to_bytes(4, "big") + body


def test_each_schema_is_fetched_once_and_may_be_avro_or_json(registry):
    as_json = framed(2, b'{"stream": "b", "value": 4}')
    feed = registry.feed().send(framed(1), as_json, as_json, framed(1))
    assert (feed.samples("a")[0].tolist(), feed.samples("b").tolist()) == ([1, 2, 3], [[4], [4]])
    assert registry.asked == [("/schemas/ids/1", None), ("/schemas/ids/2", None)]


def test_references_are_followed(registry):
    feed = registry.feed(stream_field="inner.stream", value_field="inner.values").send(framed(4))
    assert feed.samples("a").tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("schema_id", "body"),
    [(5, b"\2" + RECORD), (6, b"\2" + RECORD + b"\0"), (7, b"\2\2" + RECORD + b"\0"), (8, RECORD)],
    ids=["union", "array", "array of a union", "name"],
)
def test_the_top_level_may_be_made_of_references(registry, schema_id, body):
    feed = registry.feed().send(framed(schema_id, body))
    assert (feed.rejected, feed.samples("a").tolist()) == ([], [[1, 2, 3]])


def test_another_event_type_of_a_union_is_rejected_for_its_fields(registry):
    feed = registry.feed().send(framed(5, b"\0\6hot"), framed(5, b"\2" + RECORD))
    assert (feed.only_rejection().reason, feed.samples("a").tolist()) == ("values", [[1, 2, 3]])


@pytest.mark.parametrize(
    ("schema_id", "words", "requests"), [(9, "does not have it", 1), (3, "PROTOBUF", 1), (2**31, "does not have", 0)]
)
def test_a_schema_that_cannot_be_used_rejects_its_messages(registry, schema_id, words, requests):
    feed = registry.feed().send(framed(schema_id), framed(schema_id))
    assert [(each.reason, words in each.detail) for each in feed.rejected] == [("schema", True)] * 2
    assert len(registry.asked) == requests


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ((503, {}), "answered 503"),
        ((401, {}), "check STREAM_NNPC_SCHEMA_REGISTRY_AUTH"),
        ((404, {"error_code": 404}), "check --schema-registry"),
        ((200, "Welcome"), "does not answer like a schema registry"),
    ],
)
def test_a_message_waits_for_a_registry_that_is_away(registry, fault, words):
    feed, registry.fault = registry.feed(), fault
    with pytest.raises(Unavailable, match=words):
        feed.send(framed(1))
    registry.fault = None
    assert feed.send(framed(1)).samples().tolist() == [[1, 2, 3]]


def test_the_password_comes_from_a_file(registry, tmp_path):
    (tmp_path / "auth").write_text("me:word\n")
    registry.feed(schema_registry_auth_file=tmp_path / "auth").send(framed(1))
    assert registry.asked == [("/schemas/ids/1", "Basic " + base64.b64encode(b"me:word").decode())]


@pytest.mark.parametrize("value", [RECORD[:-3], RECORD + b"\0", framed(1, RECORD * 2), b'{"value": 1}'])
def test_bytes_that_do_not_fit_the_schema_are_rejected(value):
    assert "does not fit its Avro schema" in Feed(format="avro", schema=SCHEMA_FILE).send(value).only_rejection().detail


def test_a_bare_record_may_start_as_a_frame_does():
    assert Feed(format="avro", schema=SCHEMA_FILE).send(avro("", [[1, 2, 3]], [T0]), key=b"k").streams() == ["k"]


@pytest.mark.parametrize(("text", "words"), [(None, "No such file"), ('{"type": "nothing"}', "not an Avro schema")])
def test_a_bad_schema_file_is_named(tmp_path, text, words):
    if text:
        (tmp_path / "s.avsc").write_text(text)
    with pytest.raises(Unreadable, match=words):
        Feed(format="avro", schema=tmp_path / "s.avsc")


def test_without_fastavro_the_extra_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "stream_nnpc_connectors.formats.avro", raising=False)
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(Unreadable, match=r"stream-nnpc\[avro\]"):
        Feed(format="avro", schema=SCHEMA_FILE)
