"""The FILE... argument of `replay`, `cluster`, `advise` and `produce`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.files.options import FileOptions

if TYPE_CHECKING:
    from stream_nnpc_connectors.blocks import Block
    from stream_nnpc_connectors.files.recording import Recording


class Files(tuple[Path, ...]):
    """The paths given. They are parsed once however often they are gone through, so standard input can be too."""

    recordings: list[Recording] | None = None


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
    quiet: bool = False,
) -> Iterator[list[Block]]:
    """Round k holds samples k * step up to (k + 1) * step of every stream that has any."""
    from stream_nnpc_connectors.files import rounds as reading

    yield from reading.rounds(recordings(files, options, sample_rate=sample_rate), step)


def whole(files: Sequence[Path], options: FileOptions, *, sample_rate: float | None) -> list[Block]:
    """Each stream in one block, with gaps as missing samples."""
    from stream_nnpc_connectors.files import rounds as reading

    return [reading.whole(each) for each in recordings(files, options, sample_rate=sample_rate)]


def recordings(files: Sequence[Path], options: FileOptions, *, sample_rate: float | None) -> list[Recording]:
    from stream_nnpc_connectors.files.catalog import open_recordings

    files = files if isinstance(files, Files) else Files(files)
    if files.recordings is None:
        try:
            files.recordings = open_recordings(files, sample_rate)
        except Unreadable as error:
            raise click.ClickException(str(error)) from None
    return files.recordings
