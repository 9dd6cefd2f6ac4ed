"""`stream-nnpc regimes`: what the regimes are, and naming or correcting them."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from stream_nnpc.cli.options import Decorator, config_option, option, options_of
from stream_nnpc.service.options import AppOptions
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.kafka.options import KafkaOptions, OptionalKafkaOptions

if TYPE_CHECKING:
    from stream_nnpc.regimes.description import RegimeDescription
    from stream_nnpc.regimes.model import Model
    from stream_nnpc.service.kafka.stored import Request

Names = list[tuple[int, str]]

MAX_WAIT = 15.0  # seconds for an app to take up a request
MAX_STREAMS_SHOWN = 3


def _parse_names(_: click.Context, __: click.Parameter, given: Sequence[str]) -> Names:
    names = []
    for text in given:
        regime, equals, name = text.partition("=")
        if not (equals and regime.strip().isdecimal() and len(regime) < 20):
            raise click.UsageError(f'--name takes ID=NAME, such as --name 2="bearing wear", not {text!r}')
        names.append((int(regime), name))
    return names


def _parse_ids(_: click.Context, option: click.Parameter, given: Sequence[str]) -> list[tuple[int, ...]]:
    for text in given:
        if not all(each.strip().isdecimal() and len(each) < 19 for each in text.split(",")):
            raise click.UsageError(f"{option.opts[0]} takes regime ids, such as {option.opts[0]} 3,5, not {text!r}")
    return [tuple(map(int, text.split(","))) for text in given]


def _action(flag: str, name: str, metavar: str, description: str, parse: Any = None) -> Decorator:
    """Not a setting, so no variable or config file can change a regime by accident."""
    description += " Repeat it for more."
    return click.option(flag, name, metavar=metavar, multiple=True, callback=parse, help=description)


@click.command()
@option("--model", "model_file", type=click.Path(dir_okay=False, path_type=Path), help="A saved model.")
@_action("--name", "names", "ID=NAME", "Name a regime; ID= removes its name.", _parse_names)
@_action("--merge", "merges", "ID,ID", "Make these regimes one, for good.", _parse_ids)
@_action("--forget", "forgotten", "ID", "Remove a regime, so that it is novel if it returns.", _parse_ids)
@_action("--rebaseline", "repaired", "STREAM", "Learn a stream's baselines afresh, as after a repair.")
@option("--kind", metavar="KIND", help="Which kind of sensor, of an app that runs with --mixed.")
@option("--json", "as_json", is_flag=True, help="Print JSON lines, with the spectra, in place of the table.")
@options_of(Settings, "settings", only=["sample_rate"])
@options_of(AppOptions, "app")
@options_of(OptionalKafkaOptions, "kafka")
@config_option
def regimes(
    model_file: Path | None,
    names: Names,
    merges: list[tuple[int, ...]],
    forgotten: list[tuple[int, ...]],
    repaired: Sequence[str],
    kind: str | None,
    as_json: bool,
    settings: Settings,
    app: AppOptions,
    kafka: KafkaOptions,
) -> None:
    """List, name or correct the regimes of an app or of a saved model.

    \b
      stream-nnpc regimes --model plant.model
      stream-nnpc regimes --bootstrap-servers kafka:9092 --name 2="bearing wear"
      stream-nnpc regimes --model plant.model --merge 3,5 --forget 4
      stream-nnpc regimes --bootstrap-servers kafka:9092 --rebaseline pump-7
    """
    requests = _requests(merges, list(dict.fromkeys(regime for ids in forgotten for regime in ids)), names)
    if model_file is not None and _means_file(kafka):
        if repaired:
            raise click.UsageError("--rebaseline needs --bootstrap-servers: baselines are an app's, not a model's")
        model = _of_file(model_file, requests)
    elif kafka.bootstrap_servers:
        model = _of_app(kafka, app.app_id, kind, requests, repaired)
    else:
        raise click.UsageError("say whose regimes: --bootstrap-servers HOSTS for an app, or --model FILE")
    described = model.describe(model.layout.rate or settings.sample_rate)
    if as_json:
        import msgspec

        sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(described))
    else:
        _print_table(described)


def _means_file(kafka: KafkaOptions) -> bool:
    """A config file written for `run` may name both a model and brokers. Then only a typed --model counts."""
    source = click.get_current_context().get_parameter_source
    typed = source("model_file") is ParameterSource.COMMANDLINE
    if typed and source("bootstrap_servers") is ParameterSource.COMMANDLINE:
        raise click.UsageError("give --model or --bootstrap-servers, not both")
    return typed or not kafka.bootstrap_servers


def _requests(merges: Sequence[tuple[int, ...]], forgotten: Sequence[int], names: Names) -> list[Request]:
    from stream_nnpc.service.kafka.stored import Correction, NameRequest

    corrections = [Correction(merge=ids) for ids in merges] + [Correction(forget=regime) for regime in forgotten]
    return [*corrections, *(NameRequest(regime, name or None) for regime, name in names)]


def _of_file(path: Path, requests: Sequence[Request]) -> Model:
    from stream_nnpc.cli.model_files import read_model_file

    model, news = _changed(read_model_file(path), requests)
    if requests:
        model.save(path)
    _tell(news)
    return model


def _of_app(
    kafka: KafkaOptions, app_id: str, kind: str | None, requests: Sequence[Request], repaired: Sequence[str]
) -> Model:
    from stream_nnpc.service.kafka.admin import read_model, rebaseline, send_request

    try:
        model = read_model(kafka, app_id, kind)
        _, news = _changed(model, requests)  # so that one wrong request sends none
        if repaired:
            rebaseline(kafka, app_id, repaired)
            _tell([f"{app_id} will learn new baselines for {', '.join(repaired)}"])
        in_force = True
        for request in requests:
            in_force = send_request(kafka, app_id, request, MAX_WAIT if in_force else 0, kind)
        _tell(news + [f"stored, but not yet in force: it will be once {app_id} is running"] * (not in_force))
        return read_model(kafka, app_id, kind) if requests else model
    except ValueError as error:
        raise click.ClickException(str(error)) from None


def _changed(model: Model, requests: Sequence[Request]) -> tuple[Model, list[str]]:
    """The model after the requests, and what the user should be told of them."""
    from stream_nnpc.regimes.corrections import events_between
    from stream_nnpc.service.kafka.stored import NameRequest

    news, count = [], len(model.regimes)
    for request in requests:
        before = model
        try:
            model = request.apply(before)
        except ValueError as error:
            raise click.UsageError(str(error)) from None
        if isinstance(request, NameRequest) and (heir := model.current_id(request.regime)) != request.regime:
            news.append(f"regime {request.regime} was merged into regime {heir}, so the name goes to regime {heir}")
        names = {regime.id: f" ({regime.name})" if regime.name else "" for regime in before.regimes}
        for event in events_between(before, model):
            gone = event.regime if event.previous is None else event.previous
            fate = "retired" if event.previous is None else f"merged into regime {event.regime}"
            news.append(f"regime {gone}{names[gone or 0]} {fate}")
    if len(model.regimes) < min(count, clusters := model.tuning.get("clusters") or 0):
        news.append(f"--clusters is {clusters}, so a relabel will split another regime unless you lower it")
    return model, news


def _tell(news: Sequence[str]) -> None:
    for line in news:
        click.echo(f"stream-nnpc: {line}", err=True)


def _print_table(described: Sequence[RegimeDescription]) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    unit, several = described[0].unit, len(described[0].channels) > 1
    headings = ["ID", "Name", "Share", *["Strongest channel"] * several, "Level dB", f"Peaks, {unit}"]
    headings += ["Differs most from its nearest", "Mostly seen in", "First seen"]
    numbers = ("ID", "Share", "Level dB")
    columns = (Column(text, justify="right" if text in numbers else "left", overflow="fold") for text in headings)
    table = Table(*columns, box=None, pad_edge=False)
    for regime in described:
        table.add_row(*_cells(regime))
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 1000)
    console.print(table)


def _cells(regime: RegimeDescription) -> list[str]:
    loudest = max(regime.channels, key=lambda channel: -1e9 if channel.level_db is None else channel.level_db)
    several = len(regime.channels) > 1
    return [
        str(regime.id),
        regime.name or "-",
        "<0.1%" if 0 < regime.share < 0.001 else f"{regime.share:.1%}",
        *[_printable(loudest.name)] * several,
        "-" if loudest.level_db is None else f"{loudest.level_db:.1f}",
        ", ".join(map(_figure, loudest.peaks)) or "-",
        f"{regime.difference} vs {regime.nearest}" if regime.difference else "-",
        _main_streams(regime.streams),
        _moment(regime.first_seen) if regime.first_seen else f"segment {regime.first_segment}",
    ]


def _main_streams(shares: dict[str, float]) -> str:
    shown = list(shares.items())[:MAX_STREAMS_SHOWN]
    return ", ".join(f"{_printable(name)} {share:.0%}" for name, share in shown if share > 0.005) or "-"


def _moment(iso: str) -> str:
    """A clock that has no date counts from 1970, and is shown as its reading."""
    if not iso.startswith("1970"):
        return f"{iso[:19]}Z"
    seconds = int(datetime.fromisoformat(iso).timestamp())
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):.10g}"


def _printable(name: str) -> str:
    """Channel and stream names come from messages, and must not steer the terminal."""
    return name if name.isprintable() else repr(name)
