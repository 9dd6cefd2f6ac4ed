"""Commits and restores, with a dict in place of the compacted topic."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from kafka import TopicPartition

from stream_nnpc import Settings
from stream_nnpc.pipeline.output import ModelUpdate
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.service.kafka.app_topics import Topics
from stream_nnpc.service.kafka.changelog import CURSOR_KEY, ReplayedMessage, StateLocation, StoredPartition
from stream_nnpc.service.kafka.checkpoint import Checkpoint
from stream_nnpc.service.kafka.state_store import StateStore
from stream_nnpc.service.kafka.stored import Cursor
from stream_nnpc_connectors.kafka.transactions import CommitBudget, joined, whole_key
from tests.service.checks import learned_model
from tests.service.sensors import LENGTH, USUAL, signal

TOPICS, INPUT = Topics.of("app"), TopicPartition("input", 0)


class StoredApp:
    def __init__(self, messages, model):
        self.messages, self.model, self.state, self.labels = messages, model, {}, []
        self.budget = CommitBudget()
        self.restart()

    def restart(self):
        """Drops all that is not committed."""
        self.pipeline = Pipeline(Settings(segment_length=LENGTH))
        self.pipeline.use(ModelUpdate(self.model, 0.0, []), emit_events=False)
        values = {key: joined(self.state, key) for part in self.state if (key := whole_key(part)) is not None}
        cursor = Cursor.from_bytes(values.pop(CURSOR_KEY)) if values else None
        first, end = (cursor.replay_from, cursor.offset) if cursor else (0, 0)
        stored = StoredPartition(INPUT, StateLocation(0, b""), end, end, cursor, values, self.messages[first:end])
        self.store = StateStore(self.pipeline)
        self.partition = self.store.restore(stored, SimpleNamespace(counts={"input": 1}))

    def process(self, count):
        for message in self.messages[self.partition.offset :][:count]:
            self.pipeline.add(self.partition, message)
            self.partition.offset += 1
        self.pipeline.label(everything=True)

    def commit(self, *, full=False):
        checkpoint = Checkpoint(TOPICS, dict.fromkeys(TOPICS, 1), 1 << 20, self.budget, self.pipeline)
        checkpoint.add_output(self.pipeline.take_output())
        checkpoint.size += checkpoint.budget.bytes if full else 0
        checkpoint.add_state(self.store.partitions.values(), everything=False)
        self.labels += [json.loads(value) for _, value in checkpoint.records[TOPICS.labels, 0]]
        self.state = {key: v for key, v in (self.state | dict(checkpoint.records[TOPICS.state, 0])).items() if v}


@pytest.fixture(scope="module")
def model():
    return learned_model()


def messages_of(rng, count):
    kinds, sizes = rng.choice(USUAL, count), rng.choice([3, 20, 150], count)
    values = (json.dumps({"values": signal(*each, rng).tolist()}) for each in zip(kinds, sizes, strict=True))
    return [ReplayedMessage(offset, kinds[offset].encode(), value.encode()) for offset, value in enumerate(values)]


@pytest.mark.parametrize("seed", range(3))
def test_crashes_between_any_commits_change_no_label(model, seed):
    rng = np.random.default_rng(seed)
    steady = StoredApp(messages := messages_of(rng, 120), model)
    steady.process(len(messages))
    steady.commit()
    crashing, replays = StoredApp(messages, model), 0
    while crashing.partition.checkpointed.offset < len(messages):
        crashing.process(rng.integers(1, 8))
        if rng.random() < 0.6:
            crashing.commit()
        else:
            crashing.restart()
            replays += crashing.partition.checkpointed.offset < crashing.partition.offset
    expected, given = (sorted((e["stream"], e["start"], e["regime"]) for e in app.labels) for app in (steady, crashing))
    assert given == expected != []
    assert replays


def test_an_expired_stream_leaves_only_the_cursor(model):
    app = StoredApp(messages_of(np.random.default_rng(0), 20), model)
    app.process(20)
    app.commit()
    assert len(app.state) == 1 + len(USUAL)
    app.partition.caught_up = True
    app.pipeline.expire(-1.0)
    app.commit()
    assert list(map(whole_key, app.state)) == [CURSOR_KEY]
    assert app.store.all_saved


@pytest.mark.parametrize("full", [False, True])
def test_a_restore_reads_a_bounded_number_of_messages_again_however_full_the_checkpoints_are(model, full, monkeypatch):
    monkeypatch.setattr("stream_nnpc.service.kafka.checkpoint.MAX_REPLAY_MESSAGES", 10)
    keys = [b"quiet", b"quiet", *[b"busy"] * 40]
    values = (json.dumps({"value": 0.5} if key == b"quiet" else {"values": [1, 2] * LENGTH}) for key in keys)
    app = StoredApp([ReplayedMessage(at, keys[at], value.encode()) for at, value in enumerate(values)], model)
    lags = []
    for _ in keys:
        app.process(1)
        app.commit(full=full)
        cursor = Cursor.from_bytes(joined(app.state, CURSOR_KEY))
        lags.append(cursor.offset - cursor.replay_from)
    assert (max(lags), lags[-1]) == (10, 0)


def test_the_overdue_snapshots_of_one_partition_do_not_keep_out_those_of_another(model, monkeypatch):
    app, names = StoredApp([], model), [b"%d" % number for number in range(8)]
    stored = StoredPartition(TopicPartition("input", 1), StateLocation(0, b"other/"), 0, 0, None, {}, [])
    other = app.store.restore(stored, SimpleNamespace(counts={"input": 2}))

    def commit_samples(partition, keys):
        for key in keys:
            app.pipeline.add(partition, ReplayedMessage(partition.offset, key, b'{"value": 0.5}'))
            partition.offset += 1
        app.pipeline.label(everything=True)
        app.commit(full=True)

    for _ in range(2):  # a new stream is saved at once
        commit_samples(other, [b"alone"])
        commit_samples(app.partition, names)
    assert other.unsaved
    monkeypatch.setattr("stream_nnpc.service.kafka.checkpoint.MAX_REPLAY_SECONDS", -1)
    app.budget.bytes = 4  # room for one snapshot
    commit_samples(app.partition, names)
    assert (len(other.unsaved), len(app.partition.unsaved)) == (0, len(names))
