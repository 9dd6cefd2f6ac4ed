"""`stream-nnpc run`."""

import logging
import os
import sys
from dataclasses import replace
from pathlib import Path

import click

from stream_nnpc.cli.options import config_option, option, options_of, settings_not_given, settings_to_resume
from stream_nnpc.monitoring.options import MonitoringOptions
from stream_nnpc.pipeline.options import KindOptions
from stream_nnpc.service.options import AppOptions, RunOptions
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.kafka.errors import KafkaProblem
from stream_nnpc_connectors.kafka.options import KafkaOptions


@click.command()
@config_option
@options_of(KafkaOptions, "kafka")
@options_of(RunOptions, "options")
@options_of(AppOptions, "app")
@option(
    "--model",
    "model_file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A saved model for a new app to start from.",
)
@options_of(KindOptions, "kinds")
@options_of(Settings, "settings", make=settings_to_resume)
@options_of(FormatOptions, "formats")
@options_of(MonitoringOptions, "monitoring")
def run(
    kafka: KafkaOptions,
    options: RunOptions,
    app: AppOptions,
    model_file: Path | None,
    kinds: KindOptions,
    settings: Settings,
    formats: FormatOptions,
    monitoring: MonitoringOptions,
) -> None:
    """Label the streams in a Kafka topic, until stopped.

    Labels go to APP-ID.labels, events to APP-ID.events, and unusable messages to APP-ID.rejected.
    Start more replicas with the same --app-id to share the work.
    """
    if model_file and not (kinds.mixed or model_file.exists()):
        raise click.BadParameter(f"File '{model_file}' does not exist.", param_hint="'--model'")

    from stream_nnpc.service.stop import StopSignal

    stop = StopSignal()  # before the slow imports, so that a signal meanwhile ends the process cleanly too

    from stream_nnpc.cli.model_files import load_kind_models, load_model
    from stream_nnpc.monitoring import logs
    from stream_nnpc.monitoring.http import ListenError
    from stream_nnpc.service.kafka.bootstrap import AppConfig
    from stream_nnpc.service.kafka.daemon import Daemon
    from stream_nnpc_connectors.formats.decoders import decoder
    from stream_nnpc_connectors.kafka.clients import Clients

    config = AppConfig(app.app_id, settings, formats, kafka, options, None, settings_not_given(), kinds)
    if model_file and kinds.mixed:
        config = replace(config, kind_models=tuple(model for _, model in load_kind_models(model_file, settings)))
    elif model_file:
        settings, model = load_model(model_file, settings)
        not_given = config.not_given - set(model.shaping)  # an app with other spectra than --model is refused
        config = replace(config, settings=settings, seed_model=model, not_given=not_given)
    for model in filter(None, (config.seed_model, *config.kind_models)):
        if config.channels not in (None, model.layout.channels):
            raise click.UsageError(
                f"the settings give {config.channels} channels, but {model_file} has {model.layout.channels}"
            )
    try:
        Clients(kafka)
        decoder(formats)
    except (KafkaProblem, Unreadable) as mistake:
        raise click.UsageError(str(mistake)) from None
    logs.configure(monitoring)
    log, code = logging.getLogger(__name__), 1
    try:
        Daemon(config, monitoring, stop).run()
        code = 0
    except (KafkaProblem, Unreadable, ListenError) as problem:
        log.error("%s", problem)
    except Exception:
        log.exception("stopped by a fault in stream-nnpc itself; nothing committed is lost")
    sys.stderr.flush()
    os._exit(code)  # the Kafka clients' exit handlers would wait for a broker that may be away
