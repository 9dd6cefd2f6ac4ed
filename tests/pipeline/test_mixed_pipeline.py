"""The pipeline of `run --mixed`, with the test as its driver."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from stream_nnpc import Settings
from stream_nnpc.pipeline.mixed import MixedPipeline
from stream_nnpc.pipeline.restore import restore
from stream_nnpc.regimes.kinds import kind_name
from stream_nnpc_connectors.formats.options import FormatOptions

LENGTH, HOP = 256, 64


class Log:
    topic, partitions, partitions_now, offset = "in", 1, 1, 0


class Driver:
    def __init__(self, length=LENGTH, max_kinds=16):
        self._settings, self._max_kinds = Settings(segment_length=length), max_kinds
        self.log, self.kinds, self.labels, self.rejections = Log(), [], [], []
        self._rng = np.random.default_rng(0)
        self._start()

    def _start(self):
        self.pipeline = MixedPipeline(self._settings, self._max_kinds, formats=FormatOptions(), max_streams=100)
        for kind in self.kinds:
            self.pipeline.open(*kind)

    def send(self, stream, count, channels=1, **fields):
        values = self._rng.standard_normal((count, channels)).round(3).squeeze().tolist()
        value = json.dumps({"stream": stream, "values": values, **fields}).encode()
        self.pipeline.add(self.log, SimpleNamespace(key=None, value=value))

    def commit(self, *, restart=False):
        self.pipeline.label(everything=True)
        for layout, choice in list(self.pipeline.new_kinds(but=())):
            self.kinds.append((kind_name(layout), layout, choice.settings))
            self.pipeline.open(*self.kinds[-1])
        self.pipeline.label(everything=True)
        output = self.pipeline.take_output()
        self.labels += output.labels
        self.rejections += [error for _, error in output.rejections]
        if restart:
            snapshots = {name: self.pipeline.snapshot(stream) for name, stream in self.pipeline.streams.items()}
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
