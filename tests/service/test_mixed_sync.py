"""The leader of a mixed app, with a list in place of the models topic."""

import json
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from stream_nnpc import Settings
from stream_nnpc.monitoring.metrics import Metrics
from stream_nnpc.pipeline.mixed import MixedPipeline
from stream_nnpc.pipeline.options import KindOptions
from stream_nnpc.regimes.kinds import kind_name
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.learner import Learner
from stream_nnpc.regimes.model import spectral_settings
from stream_nnpc.service.kafka.bootstrap import AppConfig
from stream_nnpc.service.kafka.mixed_sync import MixedSync
from stream_nnpc.service.kafka.model_topic import CLAIM_PREFIX, ModelTopic
from stream_nnpc.service.kafka.stored import KindClaim
from stream_nnpc.service.options import RunOptions
from stream_nnpc_connectors.formats.options import FormatOptions
from tests.pipeline.test_mixed_pipeline import Log
from tests.service.sensors import LENGTH, USUAL, signal

SETTINGS, SEGMENTS = Settings(segment_length=LENGTH), 4 * 90 - 3  # of each stream


def leader_with_input(rates):
    """Each stream has one long message, which visits every usual signal."""
    layouts, topic = [Layout(1, None, rate) for rate in set(rates.values())], ModelTopic(None, "models")
    claims = (KindClaim(kind_name(each), each, spectral_settings(SETTINGS), "", 9) for each in layouts)
    topic._apply([SimpleNamespace(key=CLAIM_PREFIX, value=claim.to_bytes()) for claim in claims], 1)
    config = AppConfig(
        "app", SETTINGS, FormatOptions(), None, RunOptions(topic=("in",)), None, kind_options=KindOptions(mixed=True)
    )
    pipeline = MixedPipeline(SETTINGS, 9)
    sync = MixedSync(config, pipeline, topic, Metrics(), lambda: None)
    sync.lead(0)
    for stream, rate in rates.items():
        rng = np.random.default_rng(len(stream))
        values = np.concatenate([signal(each, 30 * LENGTH, rng) for each in USUAL]).tolist()
        pipeline.add(
            Log, SimpleNamespace(key=stream.encode(), value=json.dumps({"rate": rate, "values": values}).encode())
        )
    return pipeline, sync


def labels_of_backlog(rates, until):
    """Runs until the streams in `until` have all their labels."""
    pipeline, sync = leader_with_input(rates)
    labels, deadline = [], time.monotonic() + 120
    while sum(label.stream in until for label in labels) < SEGMENTS * len(until):
        assert time.monotonic() < deadline
        sync.step()
        sync.allowance(behind=True)
        pipeline.label(everything=True)
        sync.collect_offers()
        labels += (new := pipeline.take_output().labels)
        time.sleep(0 if new else 0.005)
    return labels


def of_pump(labels):
    """With its regimes numbered in order of appearance."""
    own, ids = [each for each in labels if each.stream == "pump"], {None: None}
    return [(each.start, each.model, ids.setdefault(each.regime, len(ids)), each.distance) for each in own]


def test_a_kind_gets_the_same_labels_beside_a_larger_one_even_if_that_is_stuck_in_a_relabel(monkeypatch):
    alone = of_pump(labels_of_backlog({"pump": 100}, ["pump"]))
    assert len({regime for _, _, regime, _ in alone}) > len(USUAL)

    plant = {"pump": 100} | {"f" * (5 + number): 900 for number in range(6)}
    together = labels_of_backlog(plant, plant)
    assert of_pump(together) == alone
    ids = [{each.regime for each in together if (each.stream == "pump") == own} - {None} for own in (True, False)]
    assert min(map(len, ids)) >= len(USUAL)
    assert ids[0].isdisjoint(ids[1])

    over, relabel = threading.Event(), Learner.relabel
    monkeypatch.setattr(Learner, "relabel", lambda self: (self._layout.rate == 100 or over.wait()) and relabel(self))
    try:
        assert of_pump(labels_of_backlog(plant, ["pump"])) == alone
    finally:
        over.set()


@pytest.mark.parametrize("backlog", [True, False])
def test_queued_samples_wait_for_a_due_relabel_only_if_they_came_in_a_backlog(backlog):
    pipeline, sync = leader_with_input({"pump": 100})
    (kind,) = pipeline.kinds.values()
    sync.allowance(behind=backlog)
    pipeline.label(everything=True)
    sync.collect_offers()
    sync.allowance(behind=False)
    assert kind.queued
    assert (kind.allowance() == 0) == backlog
