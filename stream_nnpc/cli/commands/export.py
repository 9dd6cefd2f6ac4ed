"""`stream-nnpc export`."""

from pathlib import Path

import click

from stream_nnpc.cli.options import config_option, option, options_of
from stream_nnpc.service.options import AppOptions
from stream_nnpc_connectors.kafka.options import KafkaOptions


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@option("--kind", metavar="KIND", help="Which kind of sensor, of an app that runs with --mixed.")
@config_option
@options_of(KafkaOptions, "kafka")
@options_of(AppOptions, "app")
def export(file: Path, kind: str | None, kafka: KafkaOptions, app: AppOptions) -> None:
    """Save an app's latest model to FILE, for --model. The app may be running or stopped."""
    from stream_nnpc.cli.model_files import save_model_file
    from stream_nnpc.service.kafka.admin import read_model

    model = read_model(kafka, app.app_id, kind)
    save_model_file(model, file)
    count = len(model.regimes)
    click.echo(f"Saved model {model.version}, with {count} regime{'s' * (count != 1)}, to {file}.", err=True)
