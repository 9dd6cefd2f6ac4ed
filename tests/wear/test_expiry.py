"""Baselines of streams that have expired, with a dict in place of the compacted topic."""

import json

import numpy as np
import pytest

from stream_nnpc.service.kafka.changelog import ReplayedMessage
from tests.service.checks import learned_model
from tests.service.sensors import LENGTH, signal
from tests.service.test_state_store import StoredApp


@pytest.fixture
def app():
    return StoredApp([], learned_model())


def run(app, stream, segments):
    value = json.dumps({"values": signal("hum", segments * LENGTH, np.random.default_rng(0)).tolist()})
    app.messages.append(ReplayedMessage(len(app.messages), stream.encode(), value.encode()))
    app.process(1)
    app.commit()


def expire(app):
    app.partition.caught_up = True
    app.pipeline.expire(-1.0)


@pytest.mark.parametrize("then", ["nothing", "commit", "restart"])
def test_a_stream_that_comes_back_has_its_baselines(app, then):
    run(app, "pump", 40)
    expire(app)
    assert not app.pipeline.streams
    if then != "nothing":
        app.commit()
    if then == "restart":
        app.restart()
    run(app, "pump", 1)
    app.restart()
    assert (app.labels[-1]["start"], app.labels[-1]["deviation"] is None) == (0, False)
    assert (list(app.pipeline.streams), app.pipeline.dormant) == (["pump"], {})


def test_a_rebaseline_reaches_a_stream_that_has_expired(app):
    run(app, "pump", 40)
    expire(app)
    app.pipeline.rebaseline({"pump": "first"})
    run(app, "pump", 1)
    assert app.labels[-1]["deviation"] is None


def test_no_more_than_max_streams_are_kept_and_the_longest_silent_go(app):
    app.pipeline.max_streams = 2
    for stream in "abc":
        run(app, stream, 40)
        expire(app)
        app.commit()
    app.restart()
    assert list(app.pipeline.dormant) == ["b", "c"]
