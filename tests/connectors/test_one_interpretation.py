"""The same documents give the same samples and labels, as a file and as messages."""

import json

import numpy as np
import pytest

from stream_nnpc import Engine, Settings
from stream_nnpc_connectors.blocks import Block
from tests.connectors.feed import T0, Feed
from tests.connectors.files.reading import read_text
from tests.connectors.forms import two_regimes
from tests.connectors.payloads import PAYLOADS


def both_ways(folder, documents, **options):
    """Each stream's samples from a file and from messages, in order of the streams' names."""
    file = read_text(folder, "".join(json.dumps(each) + "\n" for each in documents), "a.jsonl", **options)
    feed = Feed(1024, **options).send(*documents, key=b"a")
    assert not feed.rejected
    return file, feed


def labels(samples):
    return Engine(Settings(segment_length=32, hop=16)).push_blocks([Block("a", samples)])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", PAYLOADS)
def test_a_file_and_messages_give_what_was_written(tmp_path, name, seed):
    shape, rng = PAYLOADS[name], np.random.default_rng(seed)
    size = int(rng.choice([8, 16]))
    rows = two_regimes()[rng.integers(1000) :][:320]
    expected, times = rows.copy(), (1000 * T0 + 10 * np.arange(len(rows))).tolist()
    for at, channel in zip(rng.integers(1, len(rows), 4), rng.integers(3, size=4), strict=True):
        rows[at, channel], expected[at, channel] = rng.choice([-999, -9999, 9.99999999e37]), np.nan
    parts = [shape.write(rows[at : at + size].tolist(), times[at : at + size]) for at in range(0, len(rows), size)]
    documents = [each for part in parts for each in part]
    if shape.timed and seed and len(documents) >= 20:  # Two documents change places, and one comes twice.
        at = len(documents) * 3 // 4
        documents[at : at + 2] = documents[at + 1], documents[at]
        documents.insert(at - 2, documents[at - 3])
    file, feed = both_ways(tmp_path, documents, **shape.options)

    assert len(file) == len(feed.streams()) == (3 if shape.tags else 1)
    np.testing.assert_array_equal(np.hstack([file[each].samples for each in sorted(file)]), expected)
    np.testing.assert_array_equal(np.hstack([feed.samples(each) for each in sorted(feed.streams())]), expected)
    stream, block = next(iter(file.values())), feed.blocks[-1]
    assert shape.tags or stream.channels == block.channels
    if shape.timed:
        assert (stream.time, stream.rate) == (T0, 100)
        assert feed.blocks[0].time == T0
    assert "warning" not in file.said
    assert not feed.intake.report.warnings


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_troubled_stream_gets_the_same_labels_either_way(tmp_path, seed):
    rng, rows = np.random.default_rng(seed), two_regimes()
    rows[rng.integers(1, len(rows), 9), 0] = -999
    size = [1, 20][seed % 2]
    sent = [
        {"time": T0 + at / 100, "rate": 100, "values": dict(zip("xyz", rows[at : at + size].T.tolist(), strict=True))}
        for at in range(0, len(rows), size)
    ]
    for at in range(len(sent) - 12, 10, -len(sent) // 8):
        swapped, repeated, lost = [sent[at + 1], sent[at]], [*sent[at : at + 2], *sent[at - 2 : at + 2]], [sent[at]]
        sent[at : at + 2] = [swapped, repeated, lost][rng.integers(3)]
    file, feed = both_ways(tmp_path, sent, channels=1)
    np.testing.assert_array_equal(file.only.samples, feed.samples())
    assert len({each.regime for each in labels(feed.samples())} - {None}) >= 2
    assert labels(file.only.samples) == labels(feed.samples())


@pytest.mark.parametrize(
    ("document", "flag"),
    [
        (lambda at: {"values": [at % 7, 2, 3]}, "--channels 3"),
        (lambda at: list(np.sin(np.arange(40.0) + at)), "--channels"),
        (lambda at: {f"values_{k}": np.sin(k + at) for k in range(32)}, "--channels 32"),
        (lambda at: {f"values_{k}": np.sin(k + at) for k in range(8)}, "--channels 1"),
        (lambda at: {"battery": np.sin(at), "wave": "AQD+" * 40}, "--sample-type"),
        (lambda at: {"x": np.sin(at), "odometer": at * 3 + at % 2}, "--columns"),
        (lambda at: {"x": np.sin(at)} | ({"y": np.cos(at)} if at % 2 == 0 else {}), "--missing previous"),
    ],
)
def test_what_can_be_read_in_two_ways_names_the_flag(tmp_path, document, flag):
    file, feed = both_ways(tmp_path, [document(at) for at in range(200)])
    feed.drain()
    assert flag in file.said.partition("warning")[2]
    assert flag in " ".join(feed.intake.report.warnings)


def test_an_absent_value_can_stand_for_the_previous_one(tmp_path):
    sent = [{"ts": T0 + at, "x": at % 5} | ({"y": at % 7} if at % 10 == 0 else {}) for at in range(41)]
    file, feed = both_ways(tmp_path, sent, missing="previous")
    assert file.only.samples.tolist() == feed.samples().tolist() == [[at % 5, at // 10 * 10 % 7] for at in range(41)]


def test_a_tag_of_bad_quality_is_a_missing_sample(tmp_path):
    sent = [{"values": [{"id": "a.b", "v": at + 0.5, "q": at != 1, "t": T0 + at}]} for at in range(3)]
    file, feed = both_ways(tmp_path, sent)
    for samples in (file.only.samples, feed.samples()):
        np.testing.assert_array_equal(samples[:, 0], [0.5, np.nan, 2.5])


def test_line_protocol_is_read_from_a_file_too(tmp_path):
    text = "# DML\n" + "".join(
        f'acc,id={"ab"[at % 2]} x={at}i,y=0.5,s="ok" {T0 + at // 2}000000000\n' for at in range(8)
    )
    file, feed = read_text(tmp_path, text), Feed(format="influx").send(text)
    assert list(file) == feed.streams() == ["acc,id=a", "acc,id=b"]
    assert file["acc,id=b"].samples.tolist() == feed.samples("acc,id=b").tolist() == [[at, 0.5] for at in (1, 3, 5, 7)]


@pytest.mark.parametrize(
    ("options", "sent", "expected"),
    [
        ({}, ["1.5", " -2\n", '"3"'], [[1.5], [-2], [3]]),
        ({}, ["1.5,2,3", "4;5;6\n7;8;9"], [[1.5, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ({}, ["2025-12-21T00:00:00Z,1.5,2", f"{T0 + 1},3,4"], [[1.5, 2], [3, 4]]),
        ({}, ["x,y\n1,2\n3,4"], [[1, 2], [3, 4]]),
        ({"stream_field": "1", "time_field": "2"}, [f"a,{T0},1.5,2"], [[1.5, 2]]),
        ({"channels": 1}, ["[1, 2, 3]", "4,5"], [[1], [2], [3], [4], [5]]),
        ({"sample_type": "s16le"}, [{"values": "AQD+/w=="}], [[1], [-2]]),
    ],
)
def test_messages_without_fields(options, sent, expected):
    feed = Feed(**options).send(*sent, key=b"a")
    assert (feed.rejected, feed.streams(), feed.samples().tolist()) == ([], ["a"], expected)


def test_messages_without_a_key_are_one_stream_only_if_the_user_says_so():
    assert "--stream-field" in Feed().send("1.5").only_rejection().detail
    assert Feed(stream_field="none").send("1.5").streams() == ["unnamed"]


@pytest.mark.parametrize("field", ["values", "data"])
def test_base64_of_no_stated_type_asks_for_it(field):
    assert (
        "--sample-type"
        in Feed().send({"rssi": -70, field: "AQD+/wEA/v8BAP7/AQD+/wEA/v8="}, key=b"a").only_rejection().detail
    )
