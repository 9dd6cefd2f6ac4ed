"""The pipeline of `run --mixed`, with the test as its driver."""

import json
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest

from stream_nnpc import Settings
from stream_nnpc.pipeline.kind import KindLabeller
from stream_nnpc.pipeline.mixed import MixedPipeline
from stream_nnpc.pipeline.restore import restore
from stream_nnpc.regimes.kinds import kind_name
from stream_nnpc.regimes.layout import Layout
from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.formats.options import FormatOptions
from tests.wear import lives

LENGTH, HOP = 256, 64


class Log:
    topic, settled_partition_count, partition_count, offset = "in", 1, 1, 0

    def is_current(self, timeout):
        return True


class Driver:
    def __init__(self, length=LENGTH, max_kinds=16):
        self._settings, self._max_kinds = Settings(segment_length=length), max_kinds
        self.log, self.kinds, self.labels, self.events, self.rejections = Log(), [], [], [], []
        self._rng = np.random.default_rng(0)
        self._start()

    def _start(self):
        self.pipeline = MixedPipeline(self._settings, self._max_kinds, formats=FormatOptions(), max_streams=100)
        for kind in self.kinds:
            self.pipeline.open(*kind, from_model=self._max_kinds == 0)

    def send(self, stream, count, channels=1, **fields):
        values = self._rng.standard_normal((count, channels)).round(3).squeeze().tolist()
        value = json.dumps({"stream": stream, "values": values} | fields).encode()
        self.pipeline.add(self.log, SimpleNamespace(key=None, value=value))

    def commit(self, *, restart=False):
        self.pipeline.label(everything=True)
        for layout, choice in list(self.pipeline.new_kinds(but=())):
            self.kinds.append((kind_name(layout), layout, choice.settings))
            self.pipeline.open(*self.kinds[-1])
        self.pipeline.label(everything=True)
        output = self.pipeline.take_output()
        self.labels += output.labels
        self.events += output.events
        self.rejections += [error for _, error in output.rejections]
        if restart:
            snapshots = {name: self.pipeline.snapshot(stream) for name, stream in self.pipeline.streams.items()}
            snapshots |= {name: each.snapshot for name, each in self.pipeline.dormant.items()}
            self._start()
            restore(self.pipeline, self.log, snapshots, [])
        return output

    def of(self, stream):
        return [(each.kind, each.start) for each in self.labels if each.stream == stream]


def every_segment(kind, samples, first=0, length=LENGTH):
    return [(kind, first + start) for start in range(0, samples - length + 1, length // 4)]


@pytest.mark.parametrize("restart", [False, True])
def test_samples_that_wait_for_a_rate_or_a_segment_length_are_all_labelled(restart):
    driver = Driver("auto")
    for turn in range(40):
        driver.send("stated", 1000, rate=2000)
        driver.send("stamped", 50, 2, time=1.7e9 + turn)
        driver.send("plain", 1000, 3)
        driver.commit(restart=restart)
    assert driver.rejections == []
    assert driver.of("stated") == every_segment("1ch@2kHz", 40_000, length=1024)
    assert driver.of("stamped") == every_segment("2ch@50Hz", 2000)
    assert driver.of("plain") == every_segment("3ch", 40_000, length=1024)
    assert all(each.time for each in driver.labels if each.stream == "stamped")
    assert len(driver.kinds) == 3


@pytest.mark.parametrize("restart", [False, True])
def test_a_stream_that_changes_its_rate_goes_on_in_the_other_kind(restart):
    driver = Driver()
    for rate in (1000, 1000, 4000, 4000, 1000):
        driver.send("pump", 200 if rate == 4000 else 400, rate=rate)
        driver.commit(restart=restart)
    parts = ("1ch@1kHz", 800, 0), ("1ch@4kHz", 400, 800), ("1ch@1kHz", 400, 1200)
    assert driver.of("pump") == [each for part in parts for each in every_segment(*part)]


@pytest.mark.parametrize("timing", [lambda turn: {"rate": 100}, lambda turn: {"time": 1.7e9 + turn}, lambda turn: {}])
def test_every_message_of_one_kind_too_many_is_rejected_and_no_other(timing):
    driver = Driver(max_kinds=2)
    for turn in range(10):
        for stream, channels in {"a": 1, "b": 1, "c": 2, "d": 3, "e": 2}.items():
            driver.send(stream, 100, channels, **timing(turn))
        driver.commit()
    assert [each.reason for each in driver.rejections] == ["too_many_kinds"] * 10
    assert all(each.detail.startswith("'d' is of a new kind, 3ch") for each in driver.rejections)
    assert [len(driver.of(stream)) for stream in "abcde"] == [12, 12, 12, 0, 12]


def test_samples_beyond_a_kinds_allowance_wait_in_snapshots_and_hold_up_no_other_kind():
    driver = Driver()
    for turn in range(2):
        driver.send("held", 1000, rate=100, time=1.7e9 + 10 * turn)
        driver.send("free", 1000, rate=900)
        driver.commit()
        driver.pipeline.kinds["1ch@100Hz"].allowance = iter([5, 0, 0]).__next__
    assert (len(driver.of("held")), driver.of("free")) == (12 + 5, every_segment("1ch@900Hz", 2000))
    driver.pipeline.expire(-1.0)
    assert list(driver.pipeline.streams) == ["held"]
    driver.pipeline.kinds["1ch@100Hz"].allowance = lambda: 0
    driver.commit(restart=True)
    driver.commit()
    assert driver.of("held") == every_segment("1ch@100Hz", 2000)
    assert [each.time for each in driver.labels if each.stream == "held"][-1] == "2023-11-14T22:13:39.840000Z"


def test_a_frozen_app_gives_a_stream_the_only_model_that_it_can_use_and_rejects_the_others():
    driver, settings = Driver(max_kinds=0), Settings(segment_length=LENGTH)
    layouts = Layout(1, ("current",), 50.0), Layout(1, ("torque",), 50.0), Layout(1, ("vibration",), 900.0)
    driver.kinds = [(kind_name(each), each, settings) for each in layouts]
    driver.commit(restart=True)
    for _ in range(2):
        driver.send("unnamed", 300, rate=900)
        driver.send("named", 1, rate=50, values={"torque": list(range(300))})
        driver.send("of two", 300, rate=50)
        driver.send("other name", 1, rate=900, values={"sound": list(range(300))})
        driver.send("no rate", 300)  # its first message is taken, since timestamps might yet give a rate
        driver.commit()
    assert {each.stream: each.kind for each in driver.labels} == {"unnamed": "vibration@900Hz", "named": "torque@50Hz"}
    assert [each.detail.split("'")[1] for each in driver.rejections] == [*["of two", "other name"] * 2, "no rate"]
    assert "--frozen learns no model for it" in driver.rejections[0].detail


def test_baselines_outlast_expiry_and_a_restart_and_a_rebaseline_ends_one_streams_drift():
    driver, life = Driver(lives.LENGTH), lives.wearing(100, 200, 8).round(3).reshape(-1, lives.LENGTH)
    rates = {"pump": 1024, "fan": 100}

    def live(part):
        for stream, rate in rates.items():
            driver.send(stream, 1, rate=rate, values=part.ravel().tolist())
        driver.commit()
        return [(each.type, each.stream, each.kind) for each in lives.of_wear(driver.events)]

    assert live(life[:100]) == []
    driver.pipeline.expire(-1.0)
    driver.commit(restart=True)
    assert driver.pipeline.dormant.keys() == rates.keys()
    drifts = live(life[240:])
    assert sorted(drifts) == [("stream_drifted", "fan", "1ch@100Hz"), ("stream_drifted", "pump", "1ch@1.02kHz")]
    for _ in range(2):  # a new owner reads the request again
        driver.pipeline.rebaseline({"fan": "first"})
        driver.commit(restart=True)
    assert live(life[260:]) == [*drifts, ("stream_recovered", "fan", "1ch@100Hz")]
    last = {each.stream: each.deviation for each in driver.labels}
    assert (last["fan"] or 0) < 3 < last["pump"]


def test_a_block_that_takes_several_rounds_keeps_its_times_though_only_its_kind_knows_the_rate():
    kind = KindLabeller("pumps", Layout(1, None, 100.0), Settings(segment_length=LENGTH))
    kind.allowance = lambda: 2
    samples = np.random.default_rng(0).standard_normal((10 * LENGTH, 1))
    kind.queue([Block("a", samples[:HOP], time=0.0, rate=100.0), Block("a", samples[HOP:], time=HOP / 100)])
    labels = [label for _ in range(30) for label in kind.label_round().labels]
    assert len(labels) == 37
    times = [datetime.fromisoformat(label.time).timestamp() for label in labels]
    assert times == pytest.approx([label.end / 100 for label in labels])
