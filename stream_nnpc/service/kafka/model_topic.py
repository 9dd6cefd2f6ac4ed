"""The compacted topic that holds an app's fixed settings, its model, and what `stream-nnpc regimes` requests."""

import threading
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from kafka import TopicPartition

from stream_nnpc.pipeline.output import ModelUpdate
from stream_nnpc.regimes.kinds import is_of_kind
from stream_nnpc.regimes.model import Model
from stream_nnpc.regimes.serialization import DamagedData, StoredDataError
from stream_nnpc.service.kafka.stored import (
    Correction,
    FixedSettings,
    KindClaim,
    NameRequest,
    Publication,
    RebaselineRequest,
    RelabelNotice,
    Request,
    unreadable,
)
from stream_nnpc_connectors.kafka.errors import Unreachable
from stream_nnpc_connectors.kafka.reader import MAX_WAIT, PartitionReader
from stream_nnpc_connectors.kafka.transactions import ProducerRecord, in_parts, joined, whole_key

# These keys are stored, so they cannot be respelled.
SETTINGS_KEY, NOTICE_KEY, NAME_PREFIX, MODEL_KEY = b"charter", b"pace", b"naming/", b"model"
CORRECTION_PREFIX = b"correction/"  # a release that does not know a key passes over its record
REBASELINE_PREFIX = b"rebaseline/"
CLAIM_PREFIX, KIND_PREFIX = b"claim/", b"kind/"


def unique_key(prefix: bytes) -> bytes:
    """For a record that must not replace an earlier one: compaction keeps only a key's last value."""
    return prefix + uuid.uuid4().hex.encode()


def model_records(update: ModelUpdate) -> list[ProducerRecord]:
    return in_parts(MODEL_KEY, Publication(update.made, update.model.to_bytes(), update.events).to_bytes())


class ModelTopicState(NamedTuple):
    fixed: FixedSettings | None = None
    latest: ModelUpdate | None = None
    notice: RelabelNotice | None = None  # a new object after every relabel
    requests: tuple[tuple[bytes, Request], ...] = ()  # each with its key, oldest first
    offset: int = 0
    rebaselines: Mapping[str, str] = {}  # the latest request's id, by stream; a new object after each request


class ModelTopic:
    """`state` is replaced whole, so any thread may read it. So is `kinds`.

    In a mixed app each kind has a topic of its own within this one: the records whose keys start with its `prefix`.
    """

    def __init__(self, reader: PartitionReader, topic: str, prefix: bytes = b"") -> None:
        self.prefix = prefix
        self.kinds: dict[str, tuple[KindClaim, ModelTopic]] = {}
        self._reader, self._partition = reader, TopicPartition(topic, 0)
        self._parts: dict[bytes, bytes] = {}
        self.state = ModelTopicState()
        self.problem: Exception | None = None
        self._closed = False

    def load(self) -> ModelTopicState:
        """Read on to the end, past any transaction that is open now."""
        end = self._reader.end(self._partition)
        try:
            self._apply(self._reader.read(self._partition, self.state.offset, end), end)
        except StoredDataError as error:
            raise unreadable(self._partition.topic, error) from None
        return self.state

    def follow(self, wake: Callable[[], None]) -> None:
        """Keep reading on another thread, which closes the reader in the end."""
        threading.Thread(target=self._run, args=(wake,), name="models", daemon=True).start()

    def catch_up(self) -> None:
        """While following: wait until all that has been written so far is in `state`."""
        end, deadline = self._reader.end(self._partition), time.monotonic() + MAX_WAIT
        while self.state.offset < end:
            if self._closed or self.problem or time.monotonic() > deadline:
                raise Unreachable(f"cannot read topic {self._partition.topic} to its end")
            time.sleep(0.01)

    def close(self) -> None:
        self._closed = True

    def _run(self, wake: Callable[[], None]) -> None:
        try:
            with self._reader as reader:
                reader.seek(self._partition, self.state.offset)
                while not self._closed:
                    messages, offset = reader.poll(0.25)
                    self._apply(messages, offset)
                    if messages:
                        wake()
        except DamagedData:
            # Compaction may have removed a part of an old model. Loading the topic afresh shows whether it is damaged.
            self.problem = Unreachable(f"cannot follow topic {self._partition.topic}")
        except StoredDataError as error:
            self.problem = unreadable(self._partition.topic, error)
        except Exception as error:
            self.problem = error

    def _apply(self, messages: Iterable[Any], offset: int) -> None:
        fixed, latest, notice, waiting, _, rebaselines = self.state
        requests, model_bytes, asked = dict(waiting), None, {}
        of_kinds, claimed = [], dict(self.kinds)
        for message in messages:
            if not (key := message.key or b"").startswith(self.prefix):
                continue
            key, value = key.removeprefix(self.prefix), message.value
            if key.startswith(KIND_PREFIX):
                of_kinds.append(message)
            elif value is None:
                requests.pop(key, None)
            elif key.startswith(CLAIM_PREFIX):
                self._settle(KindClaim.from_bytes(value), claimed)
            elif key.startswith(MODEL_KEY):
                self._parts[key] = value
                model_bytes = joined(self._parts, MODEL_KEY) if whole_key(key) else model_bytes
            elif key.startswith(NAME_PREFIX):
                requests[key] = NameRequest.from_bytes(value)
            elif key.startswith(CORRECTION_PREFIX):
                requests[key] = Correction.from_bytes(value)
            elif key.startswith(REBASELINE_PREFIX):
                stream = key.removeprefix(REBASELINE_PREFIX).decode(errors="replace")
                asked[stream] = RebaselineRequest.from_bytes(value).id
            elif key == SETTINGS_KEY:
                fixed = FixedSettings.from_bytes(value)
            elif key == NOTICE_KEY:
                notice = RelabelNotice.from_bytes(value)
        if model_bytes is not None:
            stored = Publication.from_bytes(model_bytes)
            latest = ModelUpdate(Model.from_bytes(stored.model), stored.made, stored.events)
        rebaselines = {**rebaselines, **asked} if asked else rebaselines
        for _, topic in claimed.values():
            topic._apply(of_kinds, offset)
        self.kinds = claimed
        self.state = ModelTopicState(fixed, latest, notice, tuple(requests.items()), offset, rebaselines)

    def _settle(self, claim: KindClaim, kinds: dict[str, tuple[KindClaim, "ModelTopic"]]) -> None:
        """Every replica reads the claims in the same order, and so accepts the same ones."""
        if len(kinds) < claim.max_kinds and not any(
            is_of_kind(claim.layout, each.layout) for each, _ in kinds.values()
        ):
            topic = ModelTopic(self._reader, self._partition.topic, KIND_PREFIX + claim.name.encode() + b"/")
            topic.state = ModelTopicState(FixedSettings(claim.shaping, None, 0, mixed=True), offset=self.state.offset)
            kinds[claim.name] = claim, topic
