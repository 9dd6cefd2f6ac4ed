"""`stream-nnpc teach`: a model from recordings whose regimes are known."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_nnpc.cli.options import config_option, option, options_of
from stream_nnpc.cli.recordings import read_input
from stream_nnpc.cli.saving import check_outputs
from stream_nnpc.pipeline.options import KindOptions
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.files.options import FileOptions

if TYPE_CHECKING:
    from stream_nnpc.cli.file_kinds import FileKind
    from stream_nnpc.regimes.model import Model
    from stream_nnpc.regimes.teaching import Taught

_ROUND = 1 << 15  # samples of each stream taken at a time
MIN_RIGHT = 0.9  # A regime with less of its held-out segments labelled rightly gets a warning.


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@option("--save-model", type=click.Path(dir_okay=False, path_type=Path), required=True, help="Write the model here.")
@options_of(KindOptions, "sorting")
@options_of(Settings, "settings")
@options_of(FileOptions, "reading")
@config_option
def teach(folder: Path, save_model: Path, sorting: KindOptions, settings: Settings, reading: FileOptions) -> None:
    """Make a model from examples.

    FOLDER has a subfolder of recordings for each regime, which gives the regime its name. Prints how well the regimes
    are told apart on segments that were held out.
    """
    from stream_nnpc.cli.file_kinds import kinds_of
    from stream_nnpc.cli.model_files import path_of_kind, save_model_file
    from stream_nnpc_connectors.files.catalog import as_text

    check_outputs(files := _subfolders(folder), {"--save-model": save_model})
    entries = read_input(files, reading, settings)
    regimes = {
        each.name: as_text(entry.path.relative_to(folder).parts[0]) for entry in entries for each in entry.recordings
    }
    if empty := [str(each) for each in files if as_text(each.name) not in regimes.values()]:
        raise click.ClickException(f"no recording was read from {', '.join(empty)}")
    kinds = kinds_of([each for entry in entries for each in entry.recordings], settings, sorting)
    first_id = 0
    for kind, taught in [(kind, _taught(kind, regimes)) for kind in kinds]:  # so that an error saves none
        path = path_of_kind(save_model, kind.name) if len(kinds) > 1 else save_model
        save_model_file(_numbered_from(first_id, taught.model), path)
        if kind.name:
            click.echo(f"Kind {kind.name}, in {path}:")
        _report(taught, first_id)
        first_id += taught.model.next_id


def _taught(kind: FileKind, regimes: dict[str, str]) -> Taught:
    from stream_nnpc.regimes.teaching import Teacher

    settings = kind.chosen_settings(required=True) or kind.settings
    try:
        teacher = Teacher(settings, {each.name: regimes[each.name] for each in kind.streams})
        for blocks in kind.rounds(teacher.labeller, _ROUND, can_filter=False):  # a filter could empty a regime
            teacher.push(blocks)
        return teacher.finish()
    except ValueError as error:
        raise click.ClickException(f"kind {kind.name}: " * bool(kind.name) + str(error)) from None


def _numbered_from(first_id: int, taught: Model) -> Model:
    """No two kinds share a regime id."""
    from msgspec.structs import replace

    return replace(
        taught,
        regimes=tuple(replace(regime, id=first_id + regime.id) for regime in taught.regimes),
        next_id=first_id + taught.next_id,
        prototypes=replace(taught.prototypes, owners=first_id + taught.prototypes.owners),
        examples=replace(taught.examples, regimes=first_id + taught.examples.regimes),
        seen_in={first_id + regime: shares for regime, shares in taught.seen_in.items()},
    )


def _subfolders(folder: Path) -> list[Path]:
    from stream_nnpc.monitoring.status.views import natural_order
    from stream_nnpc_connectors.files.catalog import as_text

    listed = [each for each in folder.iterdir() if not each.name.startswith((".", "__MACOSX"))]
    listed.sort(key=lambda each: natural_order(each.name))
    if not (subfolders := [each for each in listed if each.is_dir()]):
        raise click.UsageError(f"{folder} needs a subfolder of recordings for each regime, such as {folder / 'idle'}")
    if loose := [as_text(each.name) for each in listed if not each.is_dir()]:
        more = f" and {len(loose) - 1} more" * (len(loose) > 1)
        click.echo(f"{folder}: passed over {loose[0]!r}{more} (in no regime's subfolder)", err=True)
    return subfolders


def _report(taught: Taught, first_id: int) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    regimes, warnings = taught.model.regimes, []
    numbers = (Column(text, justify="right") for text in ("Held out", "Right", "Novel"))
    table = Table(Column("ID", justify="right"), "Name", *numbers, "Mistaken for", box=None, pad_edge=False)
    for regime, given in zip(regimes, taught.held_out, strict=True):
        if not (tested := given.total()):
            table.add_row(str(first_id + regime.id), regime.name, "0", "-", "-", "-")
            warnings.append(f"{regime.name!r} is too short to test; give more of it, or a shorter --segment-length")
            continue
        others = [(other, count) for other, count in given.most_common() if other not in (None, regime.id)]
        mistaken = ", ".join(f"{regimes[other or 0].name} {count / tested:.1%}" for other, count in others[:3])
        shares = (f"{given[each] / tested:.1%}" for each in (regime.id, None))
        table.add_row(str(first_id + regime.id), regime.name, str(tested), *shares, mistaken or "-")
        if given[regime.id] < MIN_RIGHT * tested:
            warnings.append(f"{regime.name!r} is often missed; try more examples, or a longer --segment-length")
    Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 1000).print(table)
    if tested := sum(given.total() for given in taught.held_out):
        right = sum(given[regime] for regime, given in enumerate(taught.held_out))
        click.echo(f"{right / tested:.1%} of {tested:,} held-out segments were labelled rightly.")
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)
