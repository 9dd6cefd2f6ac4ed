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


class Files(tuple[Path, ...]):
    """The paths given. They are parsed once however often they are gone through, so standard input can be too."""

    recordings: list[Recording] | None = None
    entries: Sequence[InputFile] = ()  # each file that was read, with its recordings


def files_argument(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds FILE..., which the command gets as `files`."""
    paths = click.Path(exists=True, allow_dash=True, path_type=Path)
    return click.argument(
        "files", metavar="FILE...", nargs=-1, required=True, type=paths, callback=lambda _, __, given: Files(given)
    )(command)


def rounds(
    files: Sequence[Path],
    options: FileOptions,
    *,
    step: int,
    segment_length: int | None,
    sample_rate: float | None,
) -> Iterator[list[Block]]:
    """Round k holds samples k * step up to (k + 1) * step of every stream that has any."""
    from stream_nnpc_connectors.files import rounds as reading

    streams = recordings(files, options, sample_rate=sample_rate, segment_length=segment_length)
    done, total = 0, sum(each.length for each in streams)
    # Labels that scroll by on the same terminal show the progress themselves, and would tear the bar.
    with progress_bar(hidden=_prints_labels()) as show:
        for blocks in reading.rounds(streams, step):
            yield blocks
            done += sum(len(block.samples) for block in blocks)
            show("streaming", done / total)


def with_chosen_length(settings: Settings, files: Sequence[Path], options: FileOptions) -> Settings:
    """The settings, with a segment length chosen from the start of the longest streams. Says which, and why."""
    from stream_nnpc.spectra.length import MAX_SAMPLES, MAX_STREAMS, choose_length
    from stream_nnpc_connectors.files import rounds as reading

    streams = sorted(recordings(files, options, sample_rate=settings.sample_rate), key=lambda each: -each.longest)
    starts = [reading.head(each, MAX_SAMPLES) for each in streams[:MAX_STREAMS] if each.length]
    rate = next((each.rate for each in streams if each.rate), None)
    choice = choose_length(settings, starts, rate, sum(each.length for each in streams))
    click.echo(f"stream-nnpc: {choice}", err=True)
    return choice.settings


def whole(files: Sequence[Path], options: FileOptions, *, sample_rate: float | None) -> list[Block]:
    """Each stream in one block, with gaps as missing samples, and channels of the same names in the same order."""
    from stream_nnpc_connectors.files import rounds as reading

    return reading.whole(recordings(files, options, sample_rate=sample_rate))


def recordings(
    files: Sequence[Path], options: FileOptions, *, sample_rate: float | None, segment_length: int | None = None
) -> list[Recording]:
    """The streams in the files. The first call reads them, and says on standard error what it found."""
    from stream_nnpc_connectors.files.catalog import list_files, read_files
    from stream_nnpc_connectors.files.request import ReadRequest
    from stream_nnpc_connectors.files.summary import summary

    files = files if isinstance(files, Files) else Files(files)
    if files.recordings is None:
        request = ReadRequest(options, sample_rate, options.gap_limit(segment_length or Settings.segment_length))
        entries = files.entries = list_files(files)
        total = sum(entry.size for entry in entries)
        with progress_bar() as show:
            files.recordings = read_files(entries, request, lambda done: show("reading", total and done / total))
        for line in summary(entries):
            click.echo(line, err=True)
    return files.recordings


def check_lengths(
    streams: Sequence[Recording], settings: Settings, *, has_model: bool = False, required: bool = True
) -> bool:
    """Warns of streams that are shorter than a segment. Returns whether any is not, which may be `required`."""
    from stream_nnpc.cli.hints import too_short

    usable = any(each.longest >= settings.segment_length for each in streams)
    if complaint := too_short(streams, settings, has_model=has_model):
        if required and not usable:
            raise click.ClickException(complaint)
        click.echo(f"warning: {complaint}", err=True)
    return usable


def _prints_labels() -> bool:
    context = click.get_current_context(silent=True)
    return sys.stdout.isatty() and context is not None and str(context.params.get("output", "")) in ("None", "-")
