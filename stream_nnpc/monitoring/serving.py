"""Serves a monitor over HTTP, for `run` and `demo`."""

import sys
from contextlib import closing

from stream_nnpc.monitoring.gauges import Gauges
from stream_nnpc.monitoring.http import Check, Server, serve
from stream_nnpc.monitoring.metrics import WithAppId
from stream_nnpc.monitoring.monitor import Monitor
from stream_nnpc.monitoring.options import MonitoringOptions


def serving(monitor: Monitor, options: MonitoringOptions, healthy: Check, ready: Check) -> closing[Server]:
    monitor.metrics.registry.register(Gauges(monitor, ready, options.stream_metrics))
    metrics = WithAppId(monitor.metrics.registry, monitor.board.app_id)
    # Labelling gives up the interpreter's lock at every kernel, and by default would wait 5 ms to get it back.
    sys.setswitchinterval(0.001)
    return closing(serve(options.listen, registry=metrics, board=monitor.board, healthy=healthy, ready=ready))
