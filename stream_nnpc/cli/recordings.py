"""The FILE... argument of `replay`, `cluster`, `advise` and `produce`."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_nnpc.cli.progress import progress_bar
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.files.options import FileOptions

if TYPE_CHECKING:
    from stream_nnpc_connectors.blocks import Block
    from stream_nnpc_connectors.files.catalog import InputFile
    from stream_nnpc_connectors.files.recording import Recording


def files_argument(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds FILE..., which the command gets as `files`."""
    paths = click.Path(exists=True, allow_dash=True, path_type=Path)
    return click.argument("files", metavar="FILE...", nargs=-1, required=True, type=paths)(command)


def read_input(files: Sequence[Path], options: FileOptions, settings: Settings) -> list[InputFile]:
    """Each file with its recordings, which can be gone through again and again. Says what it found."""
    from stream_nnpc_connectors.files.catalog import list_files, read_files
    from stream_nnpc_connectors.files.request import ReadRequest
    from stream_nnpc_connectors.files.summary import summary

    length = Settings.segment_length if settings.auto_length else settings.segment_length
    request, entries = ReadRequest(options, settings.sample_rate, options.gap_limit(length)), list_files(files)
    total = sum(entry.size for entry in entries)
    with progress_bar() as show:
        read_files(entries, request, lambda done: show("reading", total and done / total))
    for line in summary(entries):
        click.echo(line, err=True)
    return entries


def recordings(files: Sequence[Path], options: FileOptions, settings: Settings) -> list[Recording]:
    return [each for entry in read_input(files, options, settings) for each in entry.recordings]


def rounds(streams: Sequence[Recording], step: int) -> Iterator[list[Block]]:
    """Round k holds samples k * step up to (k + 1) * step of every stream that has any."""
    from stream_nnpc_connectors.files import rounds as reading

    done, total = 0, sum(each.length for each in streams)
    # Labels that scroll by on the same terminal show the progress themselves, and would tear the bar.
    with progress_bar(hidden=_prints_labels()) as show:
        for blocks in reading.rounds(streams, step):
            yield blocks
            done += sum(len(block.samples) for block in blocks)
            show("streaming", done / total)


def _prints_labels() -> bool:
    context = click.get_current_context(silent=True)
    return sys.stdout.isatty() and context is not None and str(context.params.get("output", "")) in ("None", "-")
