"""Writes results without destroying earlier ones."""

import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import click


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only if the block ends without an error or an interrupt."""
    target = path.resolve()
    # A device or a pipe cannot be replaced. For a file or folder that is read-only, `open` has the right outcome.
    replaceable = not path.exists() or (target.is_file() and os.access(target, os.W_OK))
    if not (replaceable and os.access(target.parent, os.W_OK)) or str(path).startswith(("/dev/fd", "/dev/std")):
        with path.open("wb") as file:
            yield file
        return
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def discard_stdout() -> None:
    """After its reader has gone, so that Python's last flush does not fail."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def check_outputs(files: Sequence[Path], outputs: dict[str, Path | None]) -> None:
    """Before the work, so that none is lost to a wrong path."""
    from stream_nnpc_connectors.files.catalog import list_files

    taken = {entry.path.resolve(): "an input" for entry in list_files(files)}
    for flag, path in outputs.items():
        if path is None:
            continue
        if not path.parent.is_dir():
            raise click.UsageError(f"{flag} {path}: there is no folder {path.parent}")
        if path.resolve() in taken:
            raise click.UsageError(f"{flag} {path} is also {taken[path.resolve()]}; choose another name")
        taken[path.resolve()] = flag
