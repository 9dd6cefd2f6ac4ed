"""`stream-nnpc teach`: a model from recordings whose regimes are known."""

from __future__ import annotations

import os
import sys
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_nnpc.cli.options import config_option, option, options_of
from stream_nnpc.cli.recordings import Files, check_lengths, recordings, rounds, with_chosen_length
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.files.options import FileOptions

if TYPE_CHECKING:
    from stream_nnpc.regimes.teaching import Taught

_ROUND = 1 << 15  # samples of each stream taken at a time
MIN_RIGHT = 0.9  # A regime with less of its held-out segments labelled rightly gets a warning.


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@option("--save-model", type=click.Path(dir_okay=False, path_type=Path), required=True, help="Write the model here.")
@options_of(Settings, "settings")
@options_of(FileOptions, "reading")
@config_option
def teach(folder: Path, save_model: Path, settings: Settings, reading: FileOptions) -> None:
    """Make a model from examples.

    FOLDER has a subfolder of recordings for each regime, which gives the regime its name. Prints how well the regimes
    are told apart on segments that were held out.
    """
    if not save_model.parent.is_dir():
        raise click.UsageError(f"--save-model {save_model}: there is no folder {save_model.parent}")

    from stream_nnpc.cli.hints import misfit
    from stream_nnpc.cli.model_files import save_model_file
    from stream_nnpc.regimes.layout import Mismatch
    from stream_nnpc.regimes.teaching import Teacher

    files = Files(_subfolders(folder))
    settings = with_chosen_length(settings, files, reading) if settings.auto_length else settings
    length, rate = settings.segment_length, settings.sample_rate
    streams = recordings(files, reading, sample_rate=rate, segment_length=length)
    if any(save_model.resolve() == entry.path.resolve() for entry in files.entries):
        raise click.UsageError(f"--save-model {save_model} is also an input; choose another name")
    regimes = {
        each.name: _name(entry.path.relative_to(folder).parts[0])
        for entry in files.entries
        for each in entry.recordings
    }
    if empty := [str(each) for each in files if _name(each.name) not in regimes.values()]:
        raise click.ClickException(f"no recording was read from {', '.join(empty)}")
    check_lengths(streams, settings)
    try:
        teacher = Teacher(settings, regimes)
        for blocks in rounds(files, reading, step=_ROUND, segment_length=length, sample_rate=rate):
            for block in blocks:
                try:
                    teacher.labeller.check(block.samples.shape[1], block.channels, block.rate)
                except Mismatch as error:
                    cause = f"{block.stream!r} does not fit the recordings before it: {error}"
                    raise ValueError(f"{cause}; {misfit(streams, None, can_mix=False)}") from None
            teacher.push(blocks)
        taught = teacher.finish()
    except ValueError as error:
        raise click.ClickException(str(error)) from None
    save_model_file(taught.model, save_model)
    _report(taught)


def _subfolders(folder: Path) -> list[Path]:
    from stream_nnpc.monitoring.status.views import natural_order

    listed = [each for each in folder.iterdir() if not each.name.startswith((".", "__MACOSX"))]
    listed.sort(key=lambda each: natural_order(each.name))
    if not (subfolders := [each for each in listed if each.is_dir()]):
        raise click.UsageError(f"{folder} needs a subfolder of recordings for each regime, such as {folder / 'idle'}")
    if loose := [_name(each.name) for each in listed if not each.is_dir()]:
        more = f" and {len(loose) - 1} more" * (len(loose) > 1)
        click.echo(f"{folder}: passed over {loose[0]!r}{more} (in no regime's subfolder)", err=True)
    return subfolders


def _name(subfolder: str) -> str:
    """The same under any locale, and on macOS, which stores accents apart from their letters."""
    return unicodedata.normalize("NFC", os.fsencode(subfolder).decode(errors="replace"))


def _report(taught: Taught) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    regimes, warnings = taught.model.regimes, []
    numbers = (Column(text, justify="right") for text in ("Held out", "Right", "Novel"))
    table = Table(Column("ID", justify="right"), "Name", *numbers, "Mistaken for", box=None, pad_edge=False)
    for regime, given in zip(regimes, taught.held_out, strict=True):
        if not (tested := given.total()):
            table.add_row(str(regime.id), regime.name, "0", "-", "-", "-")
            warnings.append(f"{regime.name!r} is too short to test; give more of it, or a shorter --segment-length")
            continue
        others = [(other, count) for other, count in given.most_common() if other not in (None, regime.id)]
        mistaken = ", ".join(f"{regimes[other or 0].name} {count / tested:.1%}" for other, count in others[:3])
        shares = (f"{given[each] / tested:.1%}" for each in (regime.id, None))
        table.add_row(str(regime.id), regime.name, str(tested), *shares, mistaken or "-")
        if given[regime.id] < MIN_RIGHT * tested:
            warnings.append(f"{regime.name!r} is often missed; try more examples, or a longer --segment-length")
    Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 1000).print(table)
    if tested := sum(given.total() for given in taught.held_out):
        right = sum(given[regime] for regime, given in enumerate(taught.held_out))
        click.echo(f"{right / tested:.1%} of {tested:,} held-out segments were labelled rightly.")
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)
