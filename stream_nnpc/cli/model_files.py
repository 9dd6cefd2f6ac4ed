"""Reading and writing saved models. Slow to import."""

import glob
import shutil
from dataclasses import fields, replace
from itertools import count
from pathlib import Path

import click
from click.core import ParameterSource

from stream_nnpc.regimes.model import Model, conflicts, following
from stream_nnpc.regimes.serialization import StoredDataError
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.files.options import FileOptions


def settings_not_given() -> frozenset[str]:
    """The fields of `Settings` that no flag, variable or config file has set."""
    source = click.get_current_context().get_parameter_source
    return frozenset(each.name for each in fields(Settings) if source(each.name) in (None, ParameterSource.DEFAULT))


def read_model_file(path: Path) -> Model:
    try:
        return Model.load(path)
    except FileNotFoundError:
        if not (kinds := sorted(path.parent.glob(f"{glob.escape(path.stem)}.*{glob.escape(path.suffix)}"))):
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
        settings = replace(settings, **{name: stored[name] for name in not_given & stored.keys()})
        model.require_fit(settings)
    except ValueError as error:
        raise click.UsageError(f"the settings do not fit {path}: {error}") from None
    return following(settings, model.shaping), model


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
