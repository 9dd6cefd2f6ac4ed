"""`stream-nnpc demo`."""

import math
import time
from dataclasses import replace

import click

from stream_nnpc.cli.options import config_option, option, options_of
from stream_nnpc.monitoring.options import MonitoringOptions
from stream_nnpc.service.stop import StopSignal
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.kafka.options import KafkaOptions, OptionalKafkaOptions

_PARTITIONS = 4


@click.command()
@config_option
@option("--duration", type=float, metavar="SECONDS", help="Stop after this many seconds. Default: at Ctrl-C.")
@options_of(MonitoringOptions, "monitoring", only=("listen", "stream_metrics"))
@options_of(Settings, "settings", only=("granularity", "clusters", "algorithm", "seed"))
@option("--topic", metavar="TOPIC", help="With --bootstrap-servers: only send the fleet's samples here, for `run`.")
@options_of(OptionalKafkaOptions, "kafka")
def demo(
    duration: float | None, monitoring: MonitoringOptions, settings: Settings, topic: str | None, kafka: KafkaOptions
) -> None:
    """Watch regimes being found in a simulated fleet of pumps. It needs no broker.

    After a few seconds one pump's bearing fails, and later another pump cavitates. A third slowly wears out.
    """
    if duration is not None and not duration > 0:
        raise click.UsageError(f"--duration must be above 0, not {duration:g}")
    if bool(topic) != bool(kafka.bootstrap_servers):
        raise click.UsageError("--bootstrap-servers and --topic go together")
    stop, seconds = StopSignal(), duration or math.inf
    if topic:
        _send(kafka, topic, settings.seed, seconds, stop)
        return
    from stream_nnpc.monitoring import logs
    from stream_nnpc.service.demo.plant import run_demo

    logs.configure(replace(monitoring, log_level="warning"))
    run_demo(settings, monitoring, seconds, lambda: stop.asked)


def _send(kafka: KafkaOptions, topic: str, seed: int, seconds: float, stop: StopSignal) -> None:
    import msgspec

    from stream_nnpc.cli.sending import ensure_topic, open_sender
    from stream_nnpc.service.demo.fleet import Fleet
    from stream_nnpc_connectors.kafka.clients import Clients

    clients = Clients(kafka)
    ensure_topic(clients, topic, _PARTITIONS)
    click.echo(f"Sending a simulated fleet of pumps to topic {topic}.", err=True)
    with open_sender(clients, topic) as sender:
        for blocks in Fleet(time.time(), seed).live(seconds, lambda: stop.asked):
            for block in blocks:
                values = block.samples[:, 0].round(4).tolist()
                message = {"stream": block.stream, "time": block.time, "rate": block.rate, "values": values}
                sender.send(block.stream.encode(), msgspec.json.encode(message))
