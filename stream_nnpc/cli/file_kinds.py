"""Sorts recordings into kinds of sensor, for `replay` and `teach`. Slow to import."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import click

from stream_nnpc.cli.recordings import Files
from stream_nnpc.regimes.kinds import is_of_kind, kind_name, may_use_model
from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.model import Model
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.files.recording import Recording
from stream_nnpc_connectors.report import some


class FileKind(NamedTuple):
    """Recordings that share their regimes. Without `--mixed` that is all of them, and the name is empty."""

    name: str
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


def with_models(kinds: dict[Layout, FileKind], models: list[tuple[Settings, Model]], *, frozen: bool) -> list[FileKind]:
    """The kinds that have a model first. Each model comes with its settings."""
    covered: dict[Layout, FileKind] = {}
    for settings, model in models:
        rivals = [other.layout for _, other in models if other is not model]
        own = [kind for kind in kinds if is_of_kind(kind, model.layout)] or [
            kind
            for kind in kinds
            if may_use_model(kind, model.layout) and not any(may_use_model(kind, e) for e in rivals)
        ]
        if len(own) > 1:
            names = some(map(kind_name, own))
            raise click.ClickException(f"--model is of {kind_name(model.layout)}, and fits several kinds: {names}")
        covered |= {kind: kinds[kind]._replace(settings=settings, model=model) for kind in own}
    others = some(kind_name(kind) for kind in kinds if kind not in covered)
    if not covered:
        names = some(kind_name(model.layout) for _, model in models)
        raise click.ClickException(f"--model is of {names}, and fits none of the kinds: {others}")
    if frozen and others:
        raise click.ClickException(
            f"--frozen learns nothing, and --model does not cover {others}; choose with --stream-filter"
        )
    return [*covered.values(), *(each for kind, each in kinds.items() if kind not in covered)]


def warn_of_pooling(streams: Sequence[Recording]) -> None:
    """Streams of one channel fit each other whatever it is called."""
    names = list(dict.fromkeys(each.channels[0] for each in streams if each.channels and each.width == 1))
    if len(names) > 1:
        pooled = f"channels with different names ({some(names)}) share one set of regimes"
        click.echo(f"warning: {pooled}; if they are different kinds of sensor, add --mixed", err=True)
