import json
import random

import numpy as np
import pytest

from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.files.messages import messages
from stream_nnpc_connectors.files.text import decoding
from tests.connectors.files.reading import noise, read_text

SAMPLES = noise(200, 2)
EPOCH = 1_766_275_200


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def each(spell):
    return [spell(EPOCH + at / 50, x, y) for at, (x, y) in enumerate(SAMPLES.tolist())]


def blocks(spell):
    return [{"time": EPOCH + at / 50, **spell(SAMPLES[at : at + 25])} for at in range(0, 200, 25)]


FLAT = each(lambda t, x, y: {"t": t, "x": x, "y": y})
FORMS = {
    "flat records": lines(FLAT),
    "one array": json.dumps(FLAT),
    "an indented array": json.dumps(FLAT, indent=2),
    "indented records": "\n".join(json.dumps(record, indent=2) for record in FLAT),
    "an array a line": lines([FLAT[:100], FLAT[100:]]),
    "wrapped": json.dumps({"device": "w1", "data": FLAT}),
    "columns": json.dumps({name: [record[name] for record in FLAT] for name in "txy"}),
    "pandas": json.dumps({name: dict(enumerate(record[name] for record in FLAT)) for name in "txy"}),
    "with a legend": json.dumps({"sensors": [{"unit": "g"}, {"unit": "g"}], "data": FLAT}),
    "rows": json.dumps([list(record.values()) for record in FLAT]),
    "a row a line": lines(list(record.values()) for record in FLAT),
    "comments and commas": "// export\n" + lines(FLAT).replace("}", ",},"),
    "numbers as text": lines(each(lambda t, x, y: {"time": str(t), "x": str(x), "y": str(y)})),
    "nested": lines(each(lambda t, x, y: {"meta": {"ts": round(t * 1000)}, "acc": {"x": x, "y": y}})),
    "a vector": lines(each(lambda t, x, y: {"time": t, "acc": [x, y], "ok": True})),
    "messages": lines(each(lambda t, x, y: {"time": t, "battery": 3.3, "values": {"x": x, "y": y}})),
    "blocks without a rate": lines(blocks(lambda part: {"values": part.tolist()})),
    "blocks delivered twice": lines(2 * blocks(lambda part: {"rate": 50, "values": part.tolist()})),
}


@pytest.mark.parametrize("piece", [100, 1 << 18])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_samples(tmp_path, monkeypatch, form, piece):
    monkeypatch.setattr(decoding, "PIECE", piece)
    result = read_text(tmp_path, FORMS[form], "take.json")
    np.testing.assert_array_equal(result["take"].samples, SAMPLES)
    assert (result.only.rate, result.only.time) == (50, EPOCH)
    assert "warning" not in result.said


def test_the_users_own_fields_are_named_as_for_messages(tmp_path):
    records = each(lambda t, x, y: {"at": {"site": 4, "n": t}, "d": {"u": x, "v": y, "w": 1.5}})
    result = read_text(tmp_path, lines(records), stream_field="at.site", time_field="at.n", value_field="d.u,d.v")
    assert (result["4"].channels, result["4"].rate) == (("u", "v"), 50)
    np.testing.assert_array_equal(result["4"].samples, SAMPLES)


def test_a_broken_line_is_a_gap_and_a_warning(tmp_path):
    text = lines(FLAT[:80]) + '{"t": 17662\n' + lines(FLAT[81:])
    result = read_text(tmp_path, text)
    np.testing.assert_array_equal(result.only.samples, np.where(np.arange(200)[:, None] == 80, np.nan, SAMPLES))
    assert "1 record that cannot be parsed (line 81" in result.said


@pytest.mark.parametrize("values", [{"a": [1, 2], "b": [1]}, {"a": [], "b": []}, []])
def test_a_record_that_gives_no_samples_has_no_say_in_the_columns(tmp_path, values):
    np.testing.assert_array_equal(read_text(tmp_path, lines([{"values": values}, *FLAT])).only.samples, SAMPLES)


def test_a_repeated_block_is_dropped_even_with_another_array_beside_it(tmp_path):
    records = blocks(lambda part: {"values": part[:, 0].tolist(), "limits": [0, 1]})
    result = read_text(tmp_path, lines(record for record in records for _ in range(2)))
    np.testing.assert_array_equal(result.only.samples, SAMPLES[:, :1])
    assert "dropped 8 repeated blocks" in result.said


@pytest.mark.parametrize("other", [[], [1, 2, 3]])
def test_an_array_beside_the_samples_does_not_remove_the_channel_of_its_name(tmp_path, other):
    result = read_text(tmp_path, lines(each(lambda t, x, y: {"time": t, "values": {"x": x, "y": y}, "x": other})))
    np.testing.assert_array_equal(result.only.samples, SAMPLES)


def test_a_field_that_is_seldom_there_names_no_stream(tmp_path):
    assert list(read_text(tmp_path, lines([FLAT[0] | {"source": "checked"}, *FLAT[1:]]))) == ["take"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{'x': 1}\n" * 10, "10 records that cannot be parsed"),
        ('{"x": ' + "[" * 100_000, "cannot be parsed"),
        ('{"name": "only words"}', "none of its columns"),
        ('{"values": {"x": [1, 2], "y": [3]}}', "differ in length"),
        ('[{"bn": "a:", "n": "x", "v": 1}, {"n": "y", "v": 2}]', "SenML"),
    ],
    ids=lambda value: value[:20],
)
def test_json_without_usable_samples_says_why(tmp_path, text, message):
    with pytest.raises(Unreadable, match=message):
        read_text(tmp_path, text)


@pytest.mark.parametrize("seed", range(30))
def test_the_messages_that_produce_sends_round_trip(tmp_path, seed):
    pick = random.Random(seed).choice
    width, names = pick([(1, None), (3, None), (2, ("x", "y"))])
    start, rate = pick([(None, None), (None, 50.0), (EPOCH, 50.0), (EPOCH, 12_000.0)])
    samples, sent, at = noise(3000, width, seed), [], 0
    expected = samples.copy()
    expected[5] = samples[5] = np.nan
    while at < len(samples):
        size = pick([7, 100, 300])
        for name in "ab":
            sent += messages(Block(name, samples[at : at + size], names, start and start + at / rate, rate))
        at += size
        if start and at < 2900 and pick([True, False, False]):
            expected[at : (at := at + 3)] = np.nan
    result = read_text(tmp_path, b"\n".join(sent), "dump.jsonl")
    assert list(result) == ["a", "b"]
    for stream in result.values():
        np.testing.assert_array_equal(stream.samples, expected)
        assert (stream.time, stream.rate) == (start, rate)
        assert width == 1 or stream.channels == names
