"""The verifier and the fault benchmark's judge pass a faultless run, and catch each fault that is planted in it."""

import json
from copy import deepcopy
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from benchmarks.chaos.judge import judge
from benchmarks.chaos.plant import signals_of
from benchmarks.chaos.requests import Requests
from stream_nnpc import Settings
from stream_nnpc.regimes.corrections import events_between
from stream_nnpc.regimes.labeller import Labeller
from stream_nnpc_connectors.blocks import Block
from tests.service.checks import learned_model
from tests.service.sensors import LENGTH

STEADY = "steady-0"
STREAMS = "switching-0", STEADY, "wearing-0"
BLOCK, ROUNDS = 2000, 36


@pytest.fixture(scope="module")
def faultless():
    """One labeller's records, with a name, a rebaseline and at last a merge."""
    labeller, rng = Labeller(Settings(segment_length=LENGTH), learned_model()), np.random.default_rng(0)
    run = SimpleNamespace(inputs=[], labels=[], events=[], requests=Requests(baselines_from={STEADY: 40 * LENGTH}))
    signals, ahead = {name: signals_of(name, rng) for name in STREAMS}, dict.fromkeys(STREAMS, (b"", []))
    for turn in range(ROUNDS):
        if turn == 10:
            labeller.use(labeller.model.named(regime := labeller.regime_of(STEADY), "idle"))
            run.requests.names[regime].append("idle")
            run.events += labeller.rebaseline(STEADY)
            run.requests.rebaselined[STEADY] += 1
        if turn == ROUNDS - 6:
            run.requests.merged.append(pair := tuple({0, 1, 2} - {regime}))
            run.events += events_between(labeller.model, merged := labeller.model.merged(*pair))
            labeller.use(merged)
        for name in STREAMS:
            truth, values = ahead[name] if ahead[name][1] else next(signals[name])
            ahead[name], value = (truth, values[BLOCK:]), json.dumps({"values": values[:BLOCK]})
            run.inputs.append(SimpleNamespace(key=name.encode(), value=value, headers=[("truth", truth)]))
            labels, events, _ = labeller.push([Block(name, np.array(values[:BLOCK], dtype=float)[:, None])])
            run.labels += labels
            run.events += events
    run.labels, run.events = msgspec.to_builtins((run.labels, run.events))
    return run


def faults_in(run):
    topics = {name: [SimpleNamespace(value=json.dumps(e)) for e in getattr(run, name)] for name in ("labels", "events")}
    return dict(+judge(topics | {"input": run.inputs, "rejected": []}, {None: 0}, run.requests))


@pytest.fixture
def run(faultless):
    return SimpleNamespace(**vars(faultless) | {"labels": [dict(each) for each in faultless.labels]})


def test_a_faultless_run_passes(run):
    assert faults_in(run) == {}


def test_a_lost_or_doubled_label_is_caught(run):
    label = run.labels.pop()
    assert faults_in(run) == {"labels lost": 1}
    run.labels += [label, label]
    assert faults_in(run) == {"labels duplicated": 1}


@pytest.mark.parametrize("kind", ["stream_changed", "stream_drifted", "stream_recovered", "regime_merged"])
def test_a_lost_or_doubled_event_is_caught(run, kind):
    events = run.events
    event = next(each for each in events if each["type"] == kind)
    run.events = [each for each in events if each is not event]
    assert "events lost" in faults_in(run)
    run.events = [*events, event | {"start": event["start"] and event["start"] + 1}]  # work done again may differ
    assert faults_in(run).keys() == {"events duplicated"}


def test_a_regime_that_takes_another_id_is_caught(run):
    regime, named = next((each["regime"], each["model"]) for each in run.labels if each["name"])
    for label in run.labels:
        if label["regime"] == regime and label["model"] >= named:
            label["regime"] = 7
    assert faults_in(run)["regimes renumbered"] == 1


def test_a_baseline_that_starts_again_unasked_is_caught_but_one_outlier_is_no_fault(run):
    for count, faults in ((4, {}), (128, {"baselines lost": 1})):
        for label in [each for each in run.labels if each["stream"] == STEADY][-count:]:
            label["deviation"] = None
        assert faults_in(run) == faults


def test_requests_that_had_no_effect_are_caught(run):
    run.requests = deepcopy(run.requests)
    run.requests.rebaselined[STEADY] += 1
    next(iter(run.requests.names.values())).append("renamed")
    run.requests.forgotten.append(7)
    assert faults_in(run) == {"requests lost": 2, "events lost": 1}
