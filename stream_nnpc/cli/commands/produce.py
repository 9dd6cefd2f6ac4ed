"""`stream-nnpc produce`: sends recordings to Kafka."""

import math
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import click

from stream_nnpc.cli.options import config_option, options_of
from stream_nnpc.cli.recordings import files_argument, recordings, rounds
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.files.options import FileOptions
from stream_nnpc_connectors.input_options import setting
from stream_nnpc_connectors.kafka.options import KafkaOptions

_BLOCK_SIZE = 1024
_PACED_BLOCK_SECONDS = 0.1


@dataclass(frozen=True, kw_only=True)
class _Delivery:
    topic: str = field(metadata={"help": "The topic to write to. It is created if missing.", "metavar": "TOPIC"})
    partitions: int | None = setting(None, "Partitions of the topic, if it has to be created. Default: the broker's.")
    speed: float | None = setting(None, "Send at this multiple of real time, such as 1. Default: at full speed.")
    block_size: int | None = setting(None, "Samples in a message. Default: 1024, or fewer to keep up with --speed.")

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", self.topic) or self.topic in (".", ".."):
            raise ValueError(f"--topic takes one name of letters, digits, '.', '_' and '-', not {self.topic!r}")
        for name in ("partitions", "block_size"):
            if (value := getattr(self, name)) is not None and not 1 <= value < 1 << 31:
                raise ValueError(f"{name} must be a whole number from 1 up, not {value}")
        if self.speed is not None and not 1e-6 <= self.speed < math.inf:
            raise ValueError(f"speed must be above 0, not {self.speed:g}; leave it out for full speed")


@click.command()
@files_argument
@options_of(_Delivery, "delivery")
@options_of(KafkaOptions, "kafka")
@options_of(Settings, "settings", only=["sample_rate"])
@options_of(FileOptions, "reading")
@config_option
def produce(
    files: Sequence[Path], delivery: _Delivery, kafka: KafkaOptions, settings: Settings, reading: FileOptions
) -> None:
    """Send recordings to Kafka, as JSON blocks keyed by stream.

    Streams are named, and advance together, as in `replay`.
    """
    from stream_nnpc.cli.sending import ensure_topic, open_sender
    from stream_nnpc_connectors.files.messages import messages
    from stream_nnpc_connectors.kafka.clients import Clients

    streams = recordings(files, reading, settings)
    pace = _pace({each.name: each.rate for each in streams}, delivery.speed)
    step = delivery.block_size or max(1, int(min(_BLOCK_SIZE, pace * _PACED_BLOCK_SECONDS)))
    clients = Clients(kafka)
    if ensure_topic(clients, delivery.topic, delivery.partitions):
        click.echo(f"created topic {delivery.topic}", err=True)
    with open_sender(clients, delivery.topic) as sender:
        began, longest = time.monotonic(), max(each.length for each in streams)
        for count, blocks in enumerate(rounds(streams, step), 1):
            # A sensor sends a block once its last sample has been taken.
            time.sleep(max(0.0, began + min(count * step, longest) / pace - time.monotonic()))
            for block in blocks:
                for message in messages(block):
                    sender.send(block.stream.encode(), message)
    sent = f"{sum(each.length for each in streams):,} samples of {len(streams):,} stream{'s' * (len(streams) > 1)}"
    click.echo(f"sent {sent} to {delivery.topic} in {sender.acknowledged:,} messages", err=True)


def _pace(rates: dict[str, float | None], speed: float | None) -> float:
    """Samples a second to send of each stream. They advance together, so the fastest sets the pace."""
    if speed is None:
        return math.inf
    for name, rate in rates.items():
        if rate is None:
            raise click.UsageError(f"--speed needs a rate, and {name} has none; give --sample-rate")
    return speed * max(rate or 0.0 for rate in rates.values())
