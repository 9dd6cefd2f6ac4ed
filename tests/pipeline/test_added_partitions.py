"""What a stream keeps when added partitions move its key, as docs/delivery.md tells it."""

import json
from types import SimpleNamespace

import pytest

from stream_nnpc import Engine
from stream_nnpc.pipeline.output import ModelUpdate
from stream_nnpc.pipeline.pipeline import Pipeline
from tests.wear.lives import LENGTH, SETTINGS, of_wear, wearing

LIFE = wearing(60, 120, 12).round(3)  # the warning comes after about 120 segments
BEFORE, AFTER = LIFE[: 140 * LENGTH + 100], LIFE[140 * LENGTH + 100 :]


class Partition:
    topic, offset, settled_partition_count, partition_count = "sensors", 0, 1, 1


@pytest.fixture(scope="module")
def model():
    engine = Engine(SETTINGS)
    engine.push("pump", LIFE[: 60 * LENGTH])
    return engine.model


def replica(model):
    pipeline = Pipeline(SETTINGS)
    pipeline.use(ModelUpdate(model, 0.0, []), emit_events=False)
    return pipeline


def output_of(pipeline, partition, samples):
    pipeline.add(partition, SimpleNamespace(key=b"pump", value=json.dumps({"values": samples.tolist()}).encode()))
    pipeline.label(everything=True)
    return pipeline.take_output()


def move(model, *, same_replica):
    """The replicas of the old and the new partition, and the output from the new one."""
    old, new, first = Partition(), Partition(), replica(model)
    assert [each.type for each in of_wear(output_of(first, old, BEFORE).events)] == ["stream_drifted"]
    old.partition_count = new.partition_count = 2
    second = first if same_replica else replica(model)
    return first, second, output_of(second, new, AFTER)


def test_within_a_replica_a_stream_keeps_its_place_and_its_baselines(model):
    _, _, moved = move(model, same_replica=True)
    unmoved = output_of(replica(model), Partition(), LIFE).labels[140:]
    assert [each.start for each in moved.labels] == [each.start for each in unmoved]
    assert [each.deviation for each in moved.labels] == pytest.approx([each.deviation for each in unmoved], abs=0.02)


def test_on_another_replica_it_is_a_new_stream_and_its_warning_stays_behind(model):
    first, second, moved = move(model, same_replica=False)
    # The 100 samples that the first replica had buffered are in no segment.
    assert [each.start for each in moved.labels] == list(range(0, len(AFTER) - LENGTH + 1, LENGTH))
    assert {each.deviation for each in moved.labels[:32]} == {None}
    assert moved.labels[-1].deviation < 5  # of the 12 dB, since the new baseline is a worn one
    assert (of_wear(moved.events), second.labeller.drift_of("pump")) == ([], None)
    assert first.labeller.drift_of("pump") > 3
    first.rebaseline({"pump": "request"})
    assert [each.type for each in first.take_output().events] == ["stream_recovered"]
