"""What `stream-nnpc inspect` prints."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

import click
import numpy as np

from stream_nnpc.cli.hints import too_short
from stream_nnpc.pipeline.preview import FirstLayout, preview
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Rejected, Unreadable
from stream_nnpc_connectors.files.catalog import list_files, read_files
from stream_nnpc_connectors.files.options import FileOptions
from stream_nnpc_connectors.files.request import ReadRequest
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.interpret.values import MIN_DATE
from stream_nnpc_connectors.report import InputReport, counted, some

MAX_STREAMS, MAX_CHANNELS = 8, 12  # that are shown in full
MAX_VALUES = 1 << 21  # that are read of a table
FLAGS = "To read it differently: --stream-field, --time-field, --columns, --value-field, --channels, --sample-rate."


def show_files(paths: Sequence[Path], options: FileOptions, settings: Settings) -> bool:
    """Returns whether a replay could read them."""
    request = ReadRequest(options, settings.sample_rate, options.gap_limit(settings.segment_length), MAX_VALUES)
    layout, refused, read = FirstLayout(), False, False
    misfits: list[Rejected] = []
    for entry in list_files(paths):
        for line in entry.passed_over:
            click.echo(f"warning: {line}")
        click.echo(entry.title)
        try:
            recordings = read_files([entry], request, lambda _: None)
        except Unreadable as error:
            skipped = entry.in_folder and any(each.startswith("skipped") for each in entry.report.warnings)
            refused = refused or not skipped
            if skipped:
                _say("warning", entry.report.warnings[0])
            else:
                _say("rejected", str(error).removeprefix(f"{entry.title}: "))
            continue
        read = True
        for each in recordings[:MAX_STREAMS]:
            _show_stream(list(islice(each.pieces(1 << 12), 256)), each.length)
        _show_rest([each.name for each in recordings], entry.report)
        if complaint := too_short(recordings, settings):
            _say("warning", complaint)
        try:
            for each in recordings:
                layout.admit(each.name, None, each.width, each.channels, each.rate)
        except Rejected as error:
            misfits.append(error)
    if misfits:
        others = f" (and so in {counted(len(misfits) - 1, 'more file')})" * (len(misfits) > 1)
        click.echo(f"warning: {misfits[0]}{others}; choose with --columns or --stream-filter, or replay with --mixed")
    click.echo(FLAGS)
    return read and not refused


def show_messages(title: str, messages: Sequence[Any], options: FormatOptions, settings: Settings) -> bool:
    """Returns whether any of them gave samples."""
    if not messages:
        raise Unreadable(f"topic {title} holds no committed message; send some, and try again")
    intake = preview(options, settings)
    rejected: dict[str, list[tuple[Any, Rejected]]] = defaultdict(list)
    for message in messages:
        try:
            intake.add(f"{message.topic}:{message.partition}", message.key, message.value)
        except Rejected as error:
            rejected[error.reason].append((message, error))
    intake.interrupt(None)  # Releases the readings that wait for a next message.
    streams: dict[str, list[Block]] = defaultdict(list)
    for block in intake.drain(everything=True):
        streams[block.stream].append(block)

    unusable = sum(map(len, rejected.values()))
    click.echo(
        f"{title}: {counted(len(messages), 'message')}, {counted(len(streams), 'stream')}, {unusable:,} rejected"
    )
    _say("example", _example(messages[0]))
    for blocks in islice(streams.values(), MAX_STREAMS):
        _show_stream(blocks, sum(len(each.samples) for each in blocks))
    _show_rest(list(streams), intake.report)
    counts = intake.counts
    faults = {
        "gap": counts.gaps,
        "duplicate": counts.duplicates,
        "late reading": counts.late,
        "clock jump": counts.clock_jumps,
    }
    if any(faults.values()):
        _say("timing", ", ".join(counted(count, noun) for noun, count in faults.items() if count))
    if counts.filtered:
        _say("read", f"left out {counted(counts.filtered, 'reading')} (no samples, or not chosen by the settings)")
    if len(streams) > max(MAX_STREAMS, 0.9 * len(messages)) and counts.samples < 2 * len(streams):
        _say("warning", "nearly every message is a stream of its own; give --stream-field")
    for reason, ((message, first), *more) in rejected.items():
        _say("rejected", f"{counted(1 + len(more), 'message')} ({reason}): {first}")
        _say("", f"such as partition {message.partition}, offset {message.offset}: {_example(message)}")
    click.echo(FLAGS)
    return bool(streams)


def _show_stream(blocks: Sequence[Block], length: int) -> None:
    last = blocks[-1]
    blocks = [
        each for each in blocks if (each.channels, each.samples.shape[1]) == (last.channels, last.samples.shape[1])
    ]
    rate = f"at {last.rate:.6g} Hz" if last.rate else "at an unknown rate (see --sample-rate)"
    _say("stream", f"{some([last.stream])}: {counted(length, 'sample')} {rate}, {_start(blocks[0].time)}")
    ranges = list(islice(_ranges(np.concatenate([each.samples for each in blocks]), last.channels), MAX_CHANNELS))
    rest = last.samples.shape[1] - len(ranges)
    _say("channels", ", ".join(ranges) + (f" and {rest:,} more" if rest else ""))


def _show_rest(streams: Sequence[str], report: InputReport) -> None:
    if len(streams) > MAX_STREAMS:
        _say("streams", f"also {some(streams[MAX_STREAMS:])}")
    for fact in dict.fromkeys(each for each in report.facts if not each.startswith("channels ")):
        _say("read", fact)
    for warning in dict.fromkeys(report.warnings):
        _say("warning", warning)


def _ranges(samples: np.ndarray, names: tuple[str, ...] | None) -> Iterator[str]:
    for at, column in enumerate(samples.T):
        values = column[np.isfinite(column)]
        extent = f"{values.min():.4g} to {values.max():.4g}" if len(values) else "no value"
        missing = f", {len(column) - len(values):,} missing" * (0 < len(values) < len(column))
        yield f"{some([names[at]]) if names else at + 1} ({extent}{missing})"


def _start(time: float | None) -> str:
    if time is None:
        return "with no time"
    with suppress(ValueError, OverflowError, OSError):
        if time > MIN_DATE:
            return f"from {datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f"from {time:g} s"


def _example(message: Any) -> str:
    def spelled(data: bytes | None, size: int) -> str:
        return "none" if data is None else repr(data[:size])[1:] + "..." * (len(data) > size)

    return f"key {spelled(message.key, 40)}, value {spelled(message.value, 160)}"


def _say(kind: str, text: str) -> None:
    click.echo(f"  {kind:9} {text}")
