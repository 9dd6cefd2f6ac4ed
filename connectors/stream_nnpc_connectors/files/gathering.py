"""Turns a table into one recording for each of its streams."""

import itertools
from collections.abc import Iterator

import numpy as np

from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Unreadable, shown
from stream_nnpc_connectors.files.recording import Recording, spooled
from stream_nnpc_connectors.files.request import ReadRequest
from stream_nnpc_connectors.files.stream_rows import StreamRows, split_by_stream
from stream_nnpc_connectors.files.timing import Timing
from stream_nnpc_connectors.input_options import InputOptions
from stream_nnpc_connectors.interpret import names
from stream_nnpc_connectors.interpret.fill_values import MIN_PRESENT, OFTEN_MISSING, Levels, forward_filled
from stream_nnpc_connectors.interpret.tables.roles import Roles, find_roles
from stream_nnpc_connectors.interpret.tables.stream_columns import Key, distinguishing_columns
from stream_nnpc_connectors.interpret.tables.table import Batch, Table, unflattened
from stream_nnpc_connectors.report import InputReport, NoSamples, counted, some

MAX_HEAD_ROWS, MAX_HEAD_VALUES = 20_000, 1 << 19  # The columns' roles are found from this much of the table.
MIN_VALUE_SHARE = 0.25  # relative to the fullest channel; a sparser one would leave every segment without a signal


def gather(table: Table, request: ReadRequest, report: InputReport) -> list[Recording]:
    """A recording has no name unless the table gives it one."""
    # Overflow and NaN are expected from bad input. They become missing samples or an error, so numpy need not warn.
    with np.errstate(all="ignore"):
        options = request.options
        if not options.columns and (arrays := names.flattened_arrays(table.names, options, report)):
            table = unflattened(table, arrays)
        table.batches = request.limit.counted("rows", table.batches, lambda batch: len(batch) * len(batch[0]))
        if request.max_values:
            table.batches = _truncated(table.batches, request.max_values, report)
        head = _head(table)
        roles = find_roles(table, head, options, request.sample_rate, report)
        timing = Timing(table, roles.clock, request, report)
        streams = split_by_stream(itertools.chain([head], table.batches), table, roles, timing.faults)
        streams = {key: stream for key, stream in streams.items() if stream.value_counts.any()}
        if not streams:
            raise NoSamples("it has no samples: every value is missing")
        recordings: list[Recording] = []
        for name, stream in _name_streams(table, roles, streams, request, report):
            kept = _kept_channels(table, roles, stream, request, report)
            titles = [table.title(roles.channels[at]) for at in kept]
            blocks = request.limit.counted("samples", timing.blocks(stream, kept), lambda block: block.samples.size)
            recording = spooled(request.spool, _filled(blocks, titles, options, report))
            recording.name, recording.channels = name, table.channel_names([roles.channels[at] for at in kept])
            recordings.append(recording)
            if (fact := f"channels {some(titles)}") not in report.facts:
                report.facts.insert(0, fact)
    timing.describe()
    return recordings


def _filled(blocks: Iterator[Block], titles: list[str], options: InputOptions, report: InputReport) -> Iterator[Block]:
    """Applies --missing, and warns of a channel that is still missing often."""
    previous: Levels = ()
    missing, length = np.zeros(len(titles)), 0
    for block in blocks:
        if options.missing == "previous":
            block.samples, previous = forward_filled(block.samples, previous)
        missing += np.isnan(block.samples).sum(axis=0)
        length += len(block.samples)
        yield block
    if length >= 32 and missing.max() > (1 - MIN_PRESENT) * length:
        report.warn(f"channel {shown(titles[missing.argmax()])} {OFTEN_MISSING}")


def _truncated(batches: Iterator[Batch], max_values: int, report: InputReport) -> Iterator[Batch]:
    rows = 0
    for batch in batches:
        if rows * len(batch) > max_values:
            report.note(f"only its first {counted(rows, 'row')} were looked at")
            return
        rows += len(batch[0])
        yield batch


def _head(table: Table) -> Batch:
    batches, rows = [], 0
    for batch in table.batches:
        batches.append(batch)
        rows += len(batch[0])
        if rows >= MAX_HEAD_ROWS or rows * len(batch) >= MAX_HEAD_VALUES:
            break
    if not rows:
        raise NoSamples("it has no rows of numbers")
    return [np.concatenate(parts) for parts in zip(*batches, strict=True)]


def _name_streams(
    table: Table, roles: Roles, streams: dict[Key, StreamRows], request: ReadRequest, report: InputReport
) -> list[tuple[str, StreamRows]]:
    titles = [table.title(at) for at in roles.streams]
    parts = list(range(len(titles))) if request.options.stream_field else distinguishing_columns(list(streams), titles)
    if parts:
        report.facts.append("streams from " + " and ".join(titles[at] for at in parts))
    nameless = sum(stream.trimmed_length for key, stream in streams.items() if not all(key[at] for at in parts))
    if nameless and len(streams) > 1:
        rows = counted(nameless, "row")
        report.warnings.append(f"its stream is left empty in {rows}; these make a stream of their own")
    return [("/".join(filter(None, (key[at] for at in parts))), stream) for key, stream in streams.items()]


def _kept_channels(
    table: Table, roles: Roles, stream: StreamRows, request: ReadRequest, report: InputReport
) -> list[int]:
    """The positions in `roles.channels` of the channels that hold enough values in this stream."""
    counts = dict(zip(roles.channels, stream.value_counts.tolist(), strict=True))
    empty = [column for column, count in counts.items() if not count]
    if request.options.columns and empty:
        raise Unreadable(f"--columns asks for {shown(table.title(empty[0]))}, which is empty")
    keeps_sparse = request.options.columns or request.options.missing == "previous"
    min_count = 1 if keeps_sparse else MIN_VALUE_SHARE * max(counts.values())
    sparse = [table.title(column) for column, count in counts.items() if 0 < count < min_count]
    report.leave_out((table.title(column) for column in empty if table.names[column]), "empty")
    report.leave_out(sparse, "mostly empty; if only changed values are written, give --missing previous")
    return [at for at, count in enumerate(counts.values()) if count >= min_count]
