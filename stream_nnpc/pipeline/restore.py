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
    decoded = {name: Snapshot.from_bytes(data) for name, data in snapshots.items()}
    live = []
    for name in sorted(decoded, key=lambda name: decoded[name].heard):  # dormant streams are kept oldest first
        snapshot = decoded[name]
        stream = StreamState(
            name,
            source,
            heard=snapshot.heard,
            partition_count=snapshot.partitions,
            last_label=snapshot.last_label,
            snapshot_bytes=len(snapshots[name]),
            rebaselined=snapshot.rebaselined,
        )
        if snapshot.baselines is None:
            live.append((stream, snapshot))
        else:
            _load_dormant(pipeline, DormantStream(stream, snapshots[name]))
    # Label and count the other sources' input now. The replayed messages were counted when they were first read.
    pipeline.label(everything=True)
    pipeline.output.counts.update(pipeline.intake.take_counts())
    _replay(pipeline, source, live, messages)
    pipeline.label(everything=True)
    pipeline.intake.take_counts()
    pipeline.rebaseline(pipeline.rebaselines)


def _replay(
    pipeline: Pipeline, source: Source, streams: list[tuple[StreamState, Snapshot]], messages: Iterable[Any]
) -> None:
    """A stream joins the replay at its snapshot's offset. Until then it is unknown, and is not admitted."""
    pending = sorted(streams, key=lambda each: each[1].offset, reverse=True)
    pipeline.restoring = True
    for message in messages:
        while pending and pending[-1][1].offset <= message.offset:
            _load(pipeline, *pending.pop())
        with suppress(Rejected):
            pipeline.intake.add(source, message.key, message.value)
    for stream, snapshot in pending:
        _load(pipeline, stream, snapshot)
    pipeline.restoring = False


def _load_dormant(pipeline: Pipeline, dormant: DormantStream) -> None:
    name = dormant.state.name
    if name in pipeline.streams or name in pipeline.dormant:  # another source has it too
        pipeline.output.stale_snapshots.append(dormant.state)
    else:
        pipeline.output.stale_snapshots += pipeline.dormant.add(dormant, pipeline.max_streams)


def _load(pipeline: Pipeline, stream: StreamState, snapshot: Snapshot) -> None:
    name, stale = stream.name, pipeline.output.stale_snapshots
    if dormant := pipeline.dormant.pop(name, None):
        stale.append(dormant.state)
    if other := pipeline.streams.get(name):  # two sources had this stream; keep the one that was heard last
        if other.heard >= stream.heard:
            stale.append(stream)
            return
        stale.append(pipeline.release(name))
    pipeline.load(stream, snapshot)
