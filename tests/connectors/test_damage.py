"""No bytes may crash the intake. fuzz/messages.py searches further, with the same check."""

import json
import random

import pytest

from stream_nnpc_connectors.errors import Rejected
from stream_nnpc_connectors.formats.json_format import Json
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.interpret.reading import Reading
from stream_nnpc_connectors.interpret.records import RecordSplitter
from stream_nnpc_connectors.report import InputReport
from tests.connectors.feed import T0, Feed
from tests.connectors.payloads import EVERY_FORM

PIECES = [b"", b"\0", b"\xff", b"\n", b"\\", b'"', b",", b" ", b"=", b"[", b"{", b"-", b"e999", b"9" * 30, b"\\ud800"]
ODD = [None, True, 0, -1, 7, 0.5, 1e308, -1e308, 1e-320, 10**400, float("nan"), float("inf"), T0, T0 * 10**9]
ODD += ["", "x", "1.5", "\ud800", "0001-01-01T00:00+23:59", [], {}, [None], [1], [1, 2], [[]], [{}], {"x": 1}, {"": []}]
FORMATS = [{"format": name} for name in ("json", "influx", "telegraf", "senml")]


def sound(form):
    return form.messages("a", [[at, 0.5, -2] for at in range(12)], [T0 + at / 100 for at in range(12)], 3)


def mutated(rng, data):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice([*PIECES, rng.randbytes(2), data[:at]]) + data[at + rng.choice([0, 1, 5, 999]) :]
    return data


def with_odd_values(rng, value):
    if rng.random() < 0.08:
        return rng.choice(ODD)
    if isinstance(value, dict):
        return {name: with_odd_values(rng, each) for name, each in value.items() if rng.random() > 0.03}
    return [with_odd_values(rng, each) for each in value] if isinstance(value, list) else value


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", EVERY_FORM)
def test_damaged_messages_are_used_or_rejected(name):
    rng, feed, messages = random.Random(name), Feed(16, **EVERY_FORM[name].options), sound(EVERY_FORM[name])
    for _ in range(250):
        data = rng.choice(messages)
        if data[:1] in b"{[" and name != "f32le" and rng.random() < 0.6:
            data = json.dumps(with_odd_values(rng, json.loads(data))).encode()
        else:
            data = mutated(rng, data)
        feed.send(data, key=rng.choice([b"a", b"a", None, mutated(rng, b"\0\0\0\0\1\2a")]))
    feed.require_sound()
    assert feed.rejected
    assert feed.blocks


@pytest.mark.parametrize("options", [{}, {"time_field": "none"}, {"time_unit": "ms", "stream_field": "stream"}])
def test_the_fast_path_reads_what_the_plain_one_does(options):
    def read(decode, data):
        try:
            parts = decode(b"key", data)
            parts = [parts] if isinstance(parts, Reading) else list(parts)
        except Rejected as error:
            parts = [error]
        return repr(parts)

    rng, decoder = random.Random(0), Json(FormatOptions(**options), InputReport())
    shapes = [{"value": 1.5}, {"values": [1, None, 3]}, {"values": {"y": 1, "x": 2}}, {"value": 1, "values": [2]}]
    shapes += [
        {"values": {"x": [1, None], "y": [2, 3]}},
        {"value": 2, "ts": T0, "note": "a"},
        {"values": {"x": 1, "seq": 2}, "fs": 5},
        {"value": 1, "device": "d"},
    ]
    for _ in range(1500):
        message = {"stream": "a", "time": T0 + 0.5, "rate": 100} | rng.choice(shapes)
        data = json.dumps(with_odd_values(rng, message)).encode()
        assert read(decoder.decode, data) == read(decoder.decode_any, data), data


@pytest.mark.parametrize("options", FORMATS, ids=str)
@pytest.mark.parametrize(
    ("value", "reason", "words"),
    [
        (None, "empty", "tombstone"),
        (b"", "empty", "empty"),
        (b" \r\n", "empty", "no samples"),
        (b'{"stream": "\xe9", "value": 1}', "malformed", "byte 12 is not UTF-8"),
        (b"[" * 100_000, "malformed", ""),
        (b'{"a":' * 100_000, "malformed", ""),
        (b"1" * (4 << 20) + b"1", "too_large", "--max-message-bytes is 4194304"),
        (b'{"\n' * 100_000, "malformed", "over 100 lines"),
    ],
    ids=["tombstone", "empty", "blank", "latin-1", "arrays", "objects", "huge", "lines"],
)
def test_unusable_messages_are_rejected_in_one_short_line(options, value, reason, words):
    feed = Feed(**options).send(value, key=b"a")
    assert feed.only_rejection().reason == reason
    assert words in feed.only_rejection().detail
    assert not feed.require_sound()


@pytest.mark.parametrize("options", [{}, {"value_field": "x,y", "time_field": "ts"}, {"sample_type": "u8"}], ids=str)
def test_a_record_of_a_known_shape_is_split_as_a_new_one_is(options):
    def splitter():
        return RecordSplitter(FormatOptions(**options), InputReport())

    rng, used = random.Random(0), splitter()
    for _ in range(600):
        record = {"id": "a", "ts": T0, "x": rng.random(), "y": 2} | rng.choice([{}, {"value": 1}, {"data": "AQID" * 8}])
        record = with_odd_values(rng, record)
        assert repr(list(used.split(record))) == repr(list(splitter().split(record))), record
