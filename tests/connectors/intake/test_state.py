"""What comes out must not depend on when samples are drained, or streams stored and restored."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from tests.connectors.feed import T0, Feed, messages, upto

STORED = Path(__file__).with_name("stored")


def troubled(rng, size, stated):
    coarse = rng.random() < 0.3
    sent = messages(size, 400, stated=stated)
    shift, jitter, troubled = 0.0, rng.choice([0, 0.002, 0.3]), []
    for at, message in enumerate(sent):
        dice = rng.random()
        shift += rng.choice([-1e6, -5, -0.1, 0.1, 50, 1e6]) if dice < 0.01 else 0
        message["time"] += shift + rng.normal(0, jitter)
        message["time"] = int(message["time"]) if coarse else message["time"]
        if dice > 0.99:
            message["time"] = rng.choice([None, 0, 4e9])
        if dice < 0.95 or dice > 0.99:
            troubled.append(message)
        if 0.1 < dice < 0.13:
            troubled += sent[max(0, at - rng.integers(30)) : at][: rng.integers(30)]
    return troubled


def timed(blocks):
    """Each sample with its break and its time, which must not depend on how they are cut into blocks."""
    rows, times = [], []
    for block in blocks:
        for at, value in enumerate(block.samples[:, 0].tolist()):
            rows.append((str(value), None if at else block.skipped, block.rate))
            known = block.time is not None and block.rate
            times.append(block.time + at / block.rate if known else 0)
    return rows, times


@pytest.mark.parametrize("seed", range(24))
def test_drains_and_restores_at_any_moment_change_nothing(seed):
    rng = np.random.default_rng(seed)
    sent = troubled(rng, int(rng.choice([1, 1, 8, 70])), seed % 2)
    straight, restored, state = Feed(64).send(*sent), Feed(64), {}
    for message in sent:
        restored.send(message)
        restored.blocks += restored.intake.drain(everything=False)
        if rng.random() < 0.3:
            restored.drain()
            state |= {name: restored.intake.export_stream(name) for name in restored.intake.take_touched()}
            restored.intake = restored.make()
            for name, data in state.items():
                restored.intake.import_stream(0, name, data)
    (rows, times), (same_rows, same_times) = timed(straight.drain()), timed(restored.drain())
    assert rows == same_rows
    np.testing.assert_allclose(times, same_times, rtol=0, atol=2e-6)
    assert [each.detail for each in straight.rejected] == [each.detail for each in restored.rejected]
    assert len(rows) > 100


def carried_over(first, second):
    for name in first.streams():
        second.intake.import_stream(0, name, first.intake.export_stream(name))
    return second


def test_what_the_fill_rules_remember_is_stored():
    first = Feed(missing="previous").send({"stream": "a", "values": {"x": -900, "y": 7}})
    second = carried_over(first, Feed(missing="previous")).send({"stream": "a", "values": {"x": -999, "y": -999}})
    assert second.samples().tolist() == [[-999, 7]]


def line(at, fields):
    return f"m {fields} {T0 * 1000 + 10 * at}"


# Version 1 was stored after these, in the middle of a survey, with a reading held and half a sample waiting.
BEFORE = [*(line(at, f"x={at},y=0") for at in [*upto(20), 22]), line(23, "x=23")]


def test_state_stored_by_version_1_is_carried_on():
    feed = Feed(format="influx", sample_rate=100)
    feed.intake.import_stream(0, "m", (STORED / "stream-1.bin").read_bytes())
    feed.send(line(23, "y=0"), BEFORE[0], line(24, "x=24,y=0"))
    assert (feed.runs(), feed.counts.duplicates) == ([[None, None, 22, 23, 24]], 1)
    assert (feed.blocks[0].time, feed.blocks[0].rate) == (T0 + 0.2, 100)


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: b"\2" + data[1:], lambda data: data[:-5]])
def test_damaged_or_newer_state_is_refused(damage):
    with pytest.raises(ValueError, match="input state"):
        Feed().intake.import_stream(0, "m", damage((STORED / "stream-1.bin").read_bytes()))


@pytest.mark.parametrize("mend", [{"sample_rate": 50}, {"sample_rate": 100, "time_field": "none"}], ids=str)
def test_a_restart_with_the_mended_setting_ends_the_rejections(mend):
    sent = messages(1, 400, rate=50, stated=False)
    wrong = Feed(sample_rate=100).send(*sent[:200])
    assert wrong.rejected[-1].reason == "rate"
    mended = carried_over(wrong, Feed(**mend)).send(*sent[200:])
    assert (mended.runs()[-1], mended.rejected) == (upto(400, 200), [])


def test_a_stream_takes_under_3_kb_between_drains():
    feed, sent = Feed(admit=lambda *_: None), messages(1, 300, stated=False)
    feed.send(*sent).drain()
    tracemalloc.start()
    for number in range(10):
        feed.send(*(each | {"stream": f"pump-{number}"} for each in sent)).intake.drain(everything=True)
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size / 10 < 3000
