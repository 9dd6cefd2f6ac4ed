"""docs/records.md says what the code writes."""

import json
import re
from types import SimpleNamespace
from typing import get_args

import msgspec
import numpy as np
import pytest

from stream_nnpc import Settings
from stream_nnpc.monitoring.gauges import Gauges
from stream_nnpc.monitoring.metrics import PREFIX
from stream_nnpc.monitoring.monitor import Monitor
from stream_nnpc.pipeline.output import ModelUpdate, Output
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.regimes.records import Event, EventType, Label, Status
from stream_nnpc.service.kafka.app_topics import Topics
from stream_nnpc.service.kafka.checkpoint import Checkpoint
from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Reason, Rejected
from stream_nnpc_connectors.kafka.transactions import CommitBudget
from tests.service.checks import learned_model
from tests.service.harness import ROOT
from tests.service.sensors import LENGTH, signal

SECTIONS = dict(part.split("\n", 1) for part in (ROOT / "docs" / "records.md").read_text().split("\n## ")[1:])


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def rows(section, title):
    table = re.search(rf"^\| {title} \|.*\n.*\n((?:\|.*\n)+)", SECTIONS[section], re.MULTILINE)[1]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()]


def listed(section, title):
    return sorted(name for first, *_ in rows(section, title) for name in quoted(first))


@pytest.mark.parametrize(("section", "kind"), [("Labels", Label), ("Events", Event)])
def test_every_field_is_listed_and_the_example_is_a_whole_record(section, kind):
    assert listed(section, "Field") == sorted(kind.__struct_fields__)
    example = re.search(r"```json\n(.*?)```", SECTIONS[section], re.DOTALL)[1]
    assert msgspec.json.encode(msgspec.json.decode(example, type=kind)) == msgspec.json.encode(json.loads(example))


def test_every_status_event_type_and_reason_is_listed():
    assert quoted(dict(rows("Labels", "Field"))["`status`"]) == list(get_args(Status))
    assert listed("Events", "Type") == sorted(get_args(EventType))
    assert listed("Rejected messages", "Reason") == sorted(get_args(Reason))


def test_a_message_too_large_for_the_rejected_topic_is_cut_and_has_every_listed_header():
    topics, value = Topics.of("app"), bytes(range(256)) * 100
    checkpoint = Checkpoint(topics, dict.fromkeys(topics, 1), 20_000, CommitBudget(), Pipeline(Settings()))
    message = SimpleNamespace(key=b"k", value=value, headers=[("own", b"1")], topic="in", partition=0, offset=7)
    checkpoint.add_output(Output(rejections=[(message, Rejected("too_large", "so it is"))]))
    (((_, kept, headers),),) = checkpoint.records.values()
    assert sorted(dict(headers)) == listed("Rejected messages", "Header")
    assert value.startswith(kept)
    assert 10_000 < len(kept) < 20_000


def test_every_metric_is_listed_with_its_type_and_labels():
    settings, model = Settings(segment_length=LENGTH, sample_rate=1000), learned_model()
    monitor, pipeline = Monitor(settings, "app"), Pipeline(settings)
    pipeline.use(ModelUpdate(model, 0.0, []), emit_events=True)
    pipeline.push([Block("pump", signal("hum", 40 * LENGTH, np.random.default_rng(0))[:, None], None, None, None)])
    monitor.notify(pipeline.take_output())
    monitor.report({("in", 0): 0}, is_leader=True, reservoirs={"": (0, 32)})
    monitor.metrics.registry.register(Gauges(monitor, lambda: None, 1))
    exported = {
        family.name.removeprefix(PREFIX) + "_total" * (family.type == "counter"): family
        for family in monitor.metrics.registry.collect()
        if not family.name.startswith("process_")
    }
    assert listed("Metrics", "Metric") == sorted(exported)
    explained_above = {*get_args(Status), *get_args(EventType), *get_args(Reason)}
    for name, kind, labels, meaning in rows("Metrics", "Metric"):
        family = exported[name.strip("`")]
        assert family.name.startswith(PREFIX)
        assert (kind, quoted(labels)) == (family.type, [each for each in family.samples[0].labels if each != "le"])
        if kind == "counter" and len(quoted(labels)) == 1:
            values = {value for sample in family.samples for value in sample.labels.values()}
            assert values <= explained_above or values == set(quoted(meaning))
