import json
from types import SimpleNamespace

import numpy as np
import pytest

from stream_nnpc import Engine, Settings
from stream_nnpc.pipeline.output import ModelUpdate
from stream_nnpc.pipeline.pipeline import SILENT_AFTER, Pipeline
from stream_nnpc_connectors.blocks import Block
from tests.service.checks import learned_model
from tests.service.sensors import LENGTH, signal

SETTINGS = Settings(segment_length=LENGTH)


class Log:
    topic, offset, settled_partition_count, partition_count, current = "input", 0, 1, 1, True

    def is_current(self, timeout):
        return self.current


def message(stream, values):
    return SimpleNamespace(key=stream.encode(), value=json.dumps({"values": np.asarray(values).tolist()}).encode())


def hum(count=LENGTH):
    return signal("hum", count, np.random.default_rng(0))


def process(pipeline, source, *messages):
    for each in messages:
        pipeline.add(source, each)
    pipeline.label(everything=True)
    return pipeline.take_output()


@pytest.fixture(scope="module")
def update():
    return ModelUpdate(learned_model(), 0.0, [])


def test_messages_give_the_labels_of_an_engine_and_a_bad_one_is_rejected(update):
    pipeline, samples = Pipeline(SETTINGS), hum(3 * LENGTH)
    pipeline.use(update, emit_events=True)
    first, second, bad = message("a", samples[:300]), message("a", samples[300:]), message("b", [[1, 2]] * 3)
    output = process(pipeline, Log(), first, bad, second)
    assert output.emitted == output.labels == Engine(model=update.model, learn=False).push("a", samples)
    assert [(each, error.reason) for each, error in output.rejections] == [(bad, "channels")]
    assert (+output.counts, output.must_snapshot, output.models) == (
        {"messages": 3, "samples": 3 * LENGTH},
        {"a"},
        [update],
    )
    assert pipeline.take_offers()
    assert (+pipeline.take_output().counts, pipeline.take_offers()) == ({}, [])


def test_with_an_engine_it_learns_and_reports_each_new_model():
    pipeline = Pipeline(SETTINGS, engine := Engine(SETTINGS))
    pipeline.push([Block("a", hum(40 * LENGTH)[:, None].astype(float))])
    output = pipeline.take_output()
    assert output.labels[-1].regime == 0
    assert [(each.model, each.events) for each in output.models] == [(engine.model, output.events)]


def test_silent_streams_expire_unless_their_source_has_a_backlog_and_sooner_when_room_is_short():
    now, source = 0.0, Log()
    pipeline = Pipeline(SETTINGS, max_streams=2, clock=lambda: now)
    process(pipeline, source, message("a", hum()))
    now = SILENT_AFTER + 1
    pipeline.expire(1000)
    output = process(pipeline, source, message("b", hum()), message("c", hum()))
    assert ([error.reason for _, error in output.rejections], output.removed) == (["too_many_streams"], [])
    source.current = False
    pipeline.expire(1000)
    assert list(pipeline.streams) == ["a", "b"]
    source.current = True
    pipeline.expire(1000)
    assert [each.name for each in pipeline.take_output().removed] == ["a"]
    assert list(pipeline.streams) == list(pipeline.labeller.streams) == ["b"]


def test_a_stream_may_change_its_source_once_for_each_addition_of_partitions():
    pipeline, old, new = Pipeline(SETTINGS), Log(), Log()
    process(pipeline, old, message("a", hum()))
    assert process(pipeline, new, message("a", hum())).rejections[0][1].reason == "partition"
    old.partition_count = new.partition_count = 2
    output = process(pipeline, new, message("a", hum()))
    assert ([each.source for each in output.stale_snapshots], output.labels[-1].end) == ([old], 2 * LENGTH)
    assert process(pipeline, old, message("a", hum())).rejections[0][1].reason == "partition"


def test_a_first_model_from_elsewhere_removes_the_streams_that_do_not_fit_it(update):
    pipeline, source = Pipeline(SETTINGS), Log()
    process(pipeline, source, message("labelled", [[1, 2]] * LENGTH))
    pipeline.add(source, message("buffered", [[1, 2]] * 3))
    pipeline.use(update, emit_events=False)
    output = process(pipeline, source)
    assert ([each.name for each in output.removed], output.heard) == (["labelled", "buffered"], {})
    assert pipeline.streams == {}
