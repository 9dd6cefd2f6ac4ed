"""Sorts recordings into kinds of sensor, for `replay`. Slow to import."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import click

from stream_nnpc.cli.hints import fits
from stream_nnpc.cli.recordings import Files
from stream_nnpc.regimes.kinds import is_of_kind, kind_name
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.model import Model
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.files.recording import Recording
from stream_nnpc_connectors.report import some


class FileKind(NamedTuple):
    """Recordings that share their regimes. Without `--mixed` that is all of them, and there is no name."""

    name: str | None
    files: Files
    settings: Settings
    model: Model | None = None


def sort_into_kinds(
    files: Sequence[Path], streams: Sequence[Recording], settings: Settings, max_kinds: int
) -> dict[Layout, FileKind]:
    groups: dict[Layout, list[Recording]] = {}
    for each in streams:
        layout = Layout(each.width, each.channels, each.rate or settings.sample_rate)
        layout = next((kind for kind in groups if is_of_kind(layout, kind)), layout)
        if layout not in groups and len(groups) == max_kinds:
            raise click.ClickException(
                f"{each.name!r} is of a new kind, {kind_name(layout)}, and --max-kinds is {max_kinds}; raise it, "
                f"or choose with --columns or --stream-filter. The others are {some(map(kind_name, groups))}"
            )
        groups.setdefault(layout, []).append(each)
    kinds = {layout: FileKind(kind_name(layout), Files(files), settings) for layout in groups}
    for layout, kind in kinds.items():
        kind.files.recordings = groups[layout]
    return kinds


def with_model(kinds: dict[Layout, FileKind], model: Model, settings: Settings, *, frozen: bool) -> list[FileKind]:
    """The model's kind first, since its ids are taken. `settings` are for that kind."""
    own = [layout for layout in kinds if is_of_kind(layout, model.layout)]
    own = own or [layout for layout in kinds if fits(layout, model.layout)]
    if len(own) != 1:
        names = some(str(kinds[layout].name) for layout in own or kinds)
        verdict = "fits several kinds" if own else "fits none of the kinds"
        raise click.ClickException(f"--model is of {kind_name(model.layout)}, and {verdict}: {names}")
    others = [kind for layout, kind in kinds.items() if layout != own[0]]
    if frozen and others:
        names = some(str(kind.name) for kind in others)
        raise click.ClickException(
            f"--frozen learns nothing, and --model does not cover {names}; choose with --stream-filter"
        )
    return [kinds[own[0]]._replace(settings=settings, model=model), *others]


def warn_of_pooling(streams: Sequence[Recording]) -> None:
    """Streams of one channel fit each other whatever it is called."""
    names = list(dict.fromkeys(each.channels[0] for each in streams if each.channels and each.width == 1))
    if len(names) > 1:
        pooled = f"channels with different names ({some(names)}) share one set of regimes"
        click.echo(f"warning: {pooled}; if they are different kinds of sensor, add --mixed", err=True)
