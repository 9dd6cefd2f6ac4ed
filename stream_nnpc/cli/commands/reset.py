"""`stream-nnpc reset`."""

import sys

import click

from stream_nnpc.cli.options import config_option, option, options_of
from stream_nnpc.service.options import AppOptions
from stream_nnpc_connectors.kafka.options import KafkaOptions


@click.command()
@config_option
@options_of(KafkaOptions, "kafka")
@options_of(AppOptions, "app")
@option("--keep-offsets", is_flag=True, help="Go on from where the app stopped, not from the earliest offset.")
@option("--outputs", is_flag=True, help="Delete the labels, events and rejected topics too.")
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
def reset(kafka: KafkaOptions, app: AppOptions, keep_offsets: bool, outputs: bool, yes: bool) -> None:
    """Make a stopped app start afresh: delete its regimes, their names and its streams' state.

    Regime ids then start from 0 again, with new meanings. `export` saves the regimes first.
    """
    from stream_nnpc.service.kafka.admin import reset as reset_app

    what = f"the regimes, names and stream state{' and all output' * outputs} of app {app.app_id}"
    if not yes:
        if not sys.stdin.isatty():
            raise click.UsageError(f"this deletes {what}; add --yes to go ahead")
        click.confirm(f"Delete {what}?", abort=True, err=True)
    deleted = reset_app(kafka, app.app_id, keep_offsets=keep_offsets, outputs=outputs)
    click.echo(f"Deleted {', '.join(deleted)}." if deleted else f"App {app.app_id} has nothing stored.", err=True)
