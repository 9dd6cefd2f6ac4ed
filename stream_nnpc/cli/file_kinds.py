"""Sorts recordings into kinds of sensor, for `replay` and `teach`. Slow to import."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import click

from stream_nnpc.cli.hints import misfit, moving_mean, too_short
from stream_nnpc.cli.recordings import rounds
from stream_nnpc.pipeline.options import KindOptions
from stream_nnpc.regimes.kinds import is_of_kind, kind_name, may_use_model
from stream_nnpc.regimes.labeller import Labeller
from stream_nnpc.regimes.layout import Layout, Mismatch
from stream_nnpc.regimes.length import MAX_SAMPLES, MAX_STREAMS, choose_length
from stream_nnpc.regimes.model import Model
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.files.recording import Recording
from stream_nnpc_connectors.files.rounds import head
from stream_nnpc_connectors.report import some


class FileKind(NamedTuple):
    """Recordings that share their regimes. Without `--mixed` that is all of them, and the name is empty."""

    name: str
    streams: list[Recording]
    settings: Settings
    model: Model | None = None

    def chosen_settings(self, *, required: bool) -> Settings | None:
        """With a number for the segment length. None if every stream is too short, unless the kind is `required`."""
        settings, streams = self.settings, self.streams
        if self.name:
            click.echo(f"stream-nnpc: kind {self.name}: {some(each.name for each in streams)}", err=True)
        if settings.auto_length:
            longest = sorted(streams, key=lambda each: -each.longest)
            starts = [head(each, MAX_SAMPLES) for each in longest[:MAX_STREAMS] if each.length]
            rate = next((each.rate for each in longest if each.rate), None)
            choice = choose_length(settings, starts, rate, sum(each.length for each in streams))
            click.echo(f"stream-nnpc: {choice}", err=True)
            settings = choice.settings
        usable = any(each.longest >= settings.segment_length for each in streams)
        if complaint := too_short(streams, settings, has_model=self.model is not None):
            if required and not usable:
                raise click.ClickException(complaint)
            click.echo(f"warning: {complaint}", err=True)
        if usable and self.model is None and (hint := moving_mean(streams, settings)):
            click.echo(f"stream-nnpc: {hint}", err=True)
        return settings if usable else None

    def rounds(
        self, labeller: Labeller, step: int, *, frozen: bool = False, can_filter: bool = True
    ) -> Iterator[list[Block]]:
        """One pass over the streams, which must fit the labeller."""
        for blocks in rounds(self.streams, step):
            for block in blocks:
                try:
                    labeller.check(block.samples.shape[1], block.channels, block.rate)
                except Mismatch as error:
                    layout = self.model.layout if self.model else None
                    way_out = misfit(self.streams, layout, can_mix=not (self.name or frozen), can_filter=can_filter)
                    raise click.ClickException(f"{block.stream!r} does not fit: {error}; {way_out}") from None
            yield blocks


def kinds_of(
    streams: list[Recording],
    given: Settings,
    sorting: KindOptions,
    models: Sequence[tuple[Settings, Model]] = (),
    *,
    frozen: bool = False,
) -> list[FileKind]:
    """Each model comes with its own settings. `given` are for the kinds that have none."""
    if sorting.mixed:
        kinds = _sorted_into_kinds(streams, given, sorting.max_kinds)
        return _with_models(kinds, models, frozen=frozen) if models else list(kinds.values())
    if not frozen:  # a frozen model is meant for all of them
        _warn_of_pooling(streams)
    return [FileKind("", streams, *models[0]) if models else FileKind("", streams, given)]


def _sorted_into_kinds(streams: Sequence[Recording], settings: Settings, max_kinds: int) -> dict[Layout, FileKind]:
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
    return {layout: FileKind(kind_name(layout), own, settings) for layout, own in groups.items()}


def _with_models(
    kinds: dict[Layout, FileKind], models: Sequence[tuple[Settings, Model]], *, frozen: bool
) -> list[FileKind]:
    """The kinds that have a model come first."""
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


def _warn_of_pooling(streams: Sequence[Recording]) -> None:
    """Streams of one channel fit each other whatever it is called."""
    names = list(dict.fromkeys(each.channels[0] for each in streams if each.channels and each.width == 1))
    if len(names) > 1:
        pooled = f"channels with different names ({some(names)}) share one set of regimes"
        click.echo(f"warning: {pooled}; if they are different kinds of sensor, add --mixed", err=True)
