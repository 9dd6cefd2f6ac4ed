"""Reading and writing saved models. Slow to import."""

import glob
import shutil
from dataclasses import replace
from itertools import combinations, count
from pathlib import Path

import click

from stream_nnpc.cli.options import settings_not_given
from stream_nnpc.regimes.kinds import kind_name
from stream_nnpc.regimes.model import Model, conflicts, following
from stream_nnpc.regimes.serialization import StoredDataError
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.files.options import FileOptions


def read_model_file(path: Path) -> Model:
    try:
        return Model.load(path)
    except FileNotFoundError:
        if not (kinds := _beside(path)):
            raise
        raise click.ClickException(f"there is no {path}; give one of {', '.join(map(str, kinds))}") from None
    except StoredDataError as error:
        raise click.ClickException(str(error)) from None


def load_model(path: Path, settings: Settings) -> tuple[Settings, Model]:
    """The settings, with the model's own in place of those that were not given, and the model."""
    stored = (model := read_model_file(path)).settings_in_force()
    not_given = settings_not_given()
    try:
        for name, value, own in conflicts(settings, model.shaping):
            if name not in not_given:
                flag = "--no-demean" if (name, value) == ("demean", False) else f"--{name.replace('_', '-')}"
                raise ValueError(f"{name} is {value}, but the model was learned with {own}; leave out {flag}")
        settings = settings.resumed(not_given, stored)
        model.require_fit(settings)
    except ValueError as error:
        raise click.UsageError(f"the settings do not fit {path}: {error}") from None
    return following(settings, model.shaping), model


def load_kind_models(path: Path, settings: Settings) -> list[tuple[Settings, Model]]:
    """As `load_model`, for each kind's file that `--mixed --save-model` has written under this name."""
    files: dict[str, tuple[Path, Model]] = {}
    for each in sorted([*_beside(path), *[path] * path.exists()], key=lambda each: each.stat().st_mtime_ns):
        try:
            model = read_model_file(each)
        except click.ClickException as error:
            if each == path:
                raise
            click.echo(f"warning: {error.message}; it is passed over", err=True)
            continue
        if each in (path, path_of_kind(path, kind := kind_name(model.layout))):
            files[kind] = each, model  # the newest counts
    for (one, ours), (other, theirs) in combinations(files.values(), 2):
        if shared := {each.id for each in ours.regimes} & {each.id for each in theirs.regimes}:
            clash = f"{one} and {other} both have a regime {min(shared)}, so they were not saved together"
            raise click.ClickException(f"{clash}; remove the older, {one}")
    # --sample-rate is for the streams that state none.
    own = [
        (each, replace(settings, sample_rate=None) if model.layout.rate else settings) for each, model in files.values()
    ]
    return [load_model(*each) for each in own or [(path, settings)]]


def path_of_kind(path: Path, kind: str) -> Path:
    return path.with_name(f"{path.stem}.{kind}{path.suffix}")


def reading_for(model: Model, reading: FileOptions) -> FileOptions:
    return replace(reading, stored_channels=model.layout.names or ("",) * model.layout.channels)


def save_model_file(model: Model, path: Path) -> None:
    """If the file has named regimes that this model lacks, keep a copy of it first, and say so."""
    try:
        before = Model.load(path).regimes
    except (OSError, StoredDataError):
        before = ()
    if lost := {each.name for each in before if each.name} - {each.name for each in model.regimes}:
        copy = next(name for number in count(1) if not (name := Path(f"{path}.{number}.bak")).exists())
        shutil.copy2(path, copy)
        names = ", ".join(sorted(map(repr, lost)))
        click.echo(f"stream-nnpc: the new model lacks the names {names}, so the old one is kept as {copy}", err=True)
    model.save(path)


def _beside(path: Path) -> list[Path]:
    """The files that may be `path_of_kind` for some kind."""
    return sorted(filter(Path.is_file, path.parent.glob(f"{glob.escape(path.stem)}.*{glob.escape(path.suffix)}")))
