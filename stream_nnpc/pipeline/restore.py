"""Puts a source's streams back into a pipeline, from their snapshots."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from stream_nnpc.pipeline.dormant import DormantStream
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.pipeline.stream_state import Snapshot, Source, StreamState
from stream_nnpc_connectors.errors import Rejected


def restore(pipeline: Pipeline, source: Source, snapshots: Mapping[str, bytes], messages: Iterable[Any]) -> None:
    """Load the snapshots, and replay the `messages` that some of them lack.

    Raises ValueError for a snapshot that cannot be read, and Unavailable.
    """
    pending = []
    for name, snapshot in sorted(
        ((name, Snapshot.from_bytes(data)) for name, data in snapshots.items()), key=lambda each: each[1].heard
    ):
        state = snapshot.heard, snapshot.partitions, snapshot.last_label, len(snapshots[name]), snapshot.rebaselined
        stream = StreamState(name, source, *state)
        if snapshot.baselines is None:
            pending.append((stream, snapshot))
        elif name in pipeline.streams or name in pipeline.dormant:  # another source has it too
            pipeline.output.moved.append(stream)
        else:
            pipeline.output.moved += pipeline.dormant.add(DormantStream(stream, snapshots[name]), pipeline.max_streams)
    pending.sort(key=lambda each: each[1].offset, reverse=True)
    pipeline.label(everything=True)
    pipeline.output.counts.update(pipeline.intake.take_counts())
    pipeline.restoring = True
    for message in messages:
        # A stream joins the replay at its snapshot's offset. Until then it is unknown, and is not admitted.
        while pending and pending[-1][1].offset <= message.offset:
            _load(pipeline, *pending.pop())
        with suppress(Rejected):
            pipeline.intake.add(source, message.key, message.value)
    for each in pending:
        _load(pipeline, *each)
    pipeline.restoring = False
    pipeline.label(everything=True)
    pipeline.intake.take_counts()  # these messages were counted when they were first read
    pipeline.rebaseline(pipeline.rebaselines)


def _load(pipeline: Pipeline, stream: StreamState, snapshot: Snapshot) -> None:
    name, moved = stream.name, pipeline.output.moved
    if dormant := pipeline.dormant.pop(name, None):
        moved.append(dormant.state)
    if namesake := pipeline.streams.get(name):  # two sources had this stream; keep the one that was heard last
        if namesake.heard >= stream.heard:
            moved.append(stream)
            return
        moved.append(pipeline.release(name))
    pipeline.load(stream, snapshot)
