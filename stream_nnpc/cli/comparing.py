"""What the commands that compare whole recordings, `cluster` and `advise`, have in common."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_nnpc.cli.recordings import recordings
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.files.options import FileOptions

if TYPE_CHECKING:
    from stream_nnpc_connectors.blocks import Block

_RATE_TOLERANCE = 1.1  # rates found from timestamps are inexact


def comparable_recordings(files: Sequence[Path], reading: FileOptions, sample_rate: float | None) -> list[Block]:
    """Each recording whole. Spectra can be compared only if they are of the same channels at the same rate."""
    from stream_nnpc_connectors.files.rounds import whole

    blocks = whole(recordings(files, reading, Settings(sample_rate=sample_rate)))
    named = [block for block in blocks if block.channels and len(block.channels) > 1]
    for block in blocks:
        if (count := block.samples.shape[1]) != (expected := blocks[0].samples.shape[1]):
            raise click.ClickException(
                f"{block.stream} has {count} channels, but {blocks[0].stream} has {expected}; choose with --columns"
            )
    for block in named:
        if block.channels != named[0].channels:
            own, first = (", ".join(each.channels or ()) for each in (block, named[0]))
            raise click.ClickException(f"{block.stream} has the channels {own}, but {named[0].stream} has {first}")
    if rates := sorted((block.rate, block.stream) for block in blocks if block.rate):
        (low, slow), (high, fast) = rates[0], rates[-1]
        if high > _RATE_TOLERANCE * low:
            raise click.ClickException(f"{slow} is sampled at {low:g} Hz, but {fast} at {high:g} Hz; resample one")
    return blocks
