"""`stream-nnpc inspect`: how input is understood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import click

from stream_nnpc.cli.options import config_option, option, options_of
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.files.options import FileOptions
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.kafka.options import KafkaOptions, OptionalKafkaOptions


@dataclass(frozen=True, kw_only=True)
class AnyInputOptions(FileOptions, FormatOptions):
    """The settings for files, and those for messages."""


@click.command()
@click.argument("files", metavar="[FILE]...", nargs=-1, type=click.Path(exists=True, allow_dash=True, path_type=Path))
@option("--topic", metavar="A,...", help="The topics to take messages from.")
@option("--messages", type=click.IntRange(min=1), default=4000, help="How many of the latest messages to look at.")
@options_of(OptionalKafkaOptions, "kafka")
@options_of(Settings, "settings", only=["segment_length", "sample_rate"])
@options_of(AnyInputOptions, "reading")
@config_option
def inspect(
    files: Sequence[Path],
    topic: str | None,
    messages: int,
    kafka: KafkaOptions,
    settings: Settings,
    reading: AnyInputOptions,
) -> None:
    """Show how files, or the latest messages of a topic, are understood.

    It creates nothing and commits nothing. Exits with 1 if a file, or every message, would be rejected.

    \b
      stream-nnpc inspect pump-7.csv
      stream-nnpc inspect --bootstrap-servers kafka:9092 --topic vibration
    """
    if not files and not (topic and kafka.bootstrap_servers):
        raise click.UsageError("give files, or --bootstrap-servers and --topic")

    from stream_nnpc.cli import inspection
    from stream_nnpc.regimes.length import SHORT_LENGTH
    from stream_nnpc_connectors.input_options import listed

    if settings.auto_length:
        settings = replace(settings, segment_length=SHORT_LENGTH)
    if files:
        usable = inspection.show_files(files, reading, settings)
    else:
        from stream_nnpc_connectors.kafka.clients import Clients
        from stream_nnpc_connectors.kafka.sampling import latest_messages

        sample = latest_messages(Clients(kafka), listed(topic), messages)
        usable = inspection.show_messages(str(topic), sample, reading, settings)
    click.get_current_context().exit(0 if usable else 1)
