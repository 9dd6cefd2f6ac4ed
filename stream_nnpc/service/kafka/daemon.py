"""Runs the processing loop: connects again when it fails, answers the probes, and stops in time."""

import gc
import logging
import socket
import threading
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
from kafka import errors

from stream_nnpc.engine import Engine
from stream_nnpc.monitoring.logs import Throttled
from stream_nnpc.monitoring.monitor import Monitor
from stream_nnpc.monitoring.options import MonitoringOptions
from stream_nnpc.monitoring.serving import serving
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.service.kafka.bootstrap import AppConfig
from stream_nnpc.service.kafka.connection import Connection
from stream_nnpc.service.kafka.loop import ProcessingLoop
from stream_nnpc.service.kafka.stored import IncompatibleState
from stream_nnpc.service.stop import StopSignal
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.errors import Unavailable
from stream_nnpc_connectors.kafka.errors import KafkaProblem, Refused
from stream_nnpc_connectors.kafka.transactional_id import TransactionalId
from stream_nnpc_connectors.kafka.transactions import CommitBudget

_log = logging.getLogger(__name__)
_warnings = Throttled(_log, 30.0)

STUCK_AFTER = 120.0  # seconds; longer than any wait that has a limit
SAVE_WITHIN, STOP_WITHIN = 4.0, 7.0  # seconds after the signal
RETRY_AFTER, MIN_BACKOFF, MAX_BACKOFF = 1.0, 0.25, 8.0  # seconds


class Daemon:
    def __init__(self, config: AppConfig, monitoring: MonitoringOptions, stop: StopSignal) -> None:
        self._config, self._monitoring, self._stop = config, monitoring, stop
        self._monitor = Monitor(config.settings.provisional(), config.app_id, frozen=config.run.frozen)
        self._transactional_id = TransactionalId(f"{config.app_id}.")
        self._budget = CommitBudget()
        self._loop: ProcessingLoop | None = None
        self._problem: str | None = "starting"
        self._heartbeat = time.monotonic()
        self._backoff = MIN_BACKOFF
        self._failure: BaseException | None = None

    def run(self) -> None:
        """Until stopped. Raises Refused for what only the user can fix. Threads may be left, so exit afterwards."""
        config = self._config
        _reuse_large_buffers()
        with serving(self._monitor, self._monitoring, self.why_not_healthy, self.why_not_ready) as server:
            self._monitor.board.set_facts(source=config.run.source, replica=socket.gethostname())
            _log.info("app %s reads %s; status at %s", config.app_id, config.run.source, server.url)
            # On a thread, so that no call into Kafka can keep the process from ending.
            thread = threading.Thread(target=self._keep_running, name="loop", daemon=True)
            thread.start()
            while thread.is_alive() and not self._stop.asked:
                thread.join(0.1)
            thread.join(STOP_WITHIN if self._loop else 0)
        if self._failure:
            raise self._failure
        if thread.is_alive() and self._loop:
            _log.warning("stopped without a last commit; its work will be done again")
        else:
            _log.info("stopped")

    def why_not_healthy(self) -> str | None:
        stuck = time.monotonic() - self._heartbeat
        return f"the labelling loop has been stuck for {stuck:.0f} s" if stuck > STUCK_AFTER else None

    def why_not_ready(self) -> str | None:
        loop = self._loop
        if self._stop.asked:
            return "stopping"
        return self.why_not_healthy() or (loop.why_not_ready() if loop else self._problem)

    def _keep_running(self) -> None:
        try:
            _warm_up(self._config.settings, learn=not self._config.run.frozen)
            while not self._stop.asked:
                self._heartbeat = time.monotonic()
                self._attempt()
        except BaseException as failure:
            self._failure = failure

    def _note_waiting(self) -> None:
        """An app that waits for its first samples is as ready as one whose input is idle."""
        self._heartbeat, self._problem = time.monotonic(), None

    def _attempt(self) -> None:
        """Connect and run the loop, until it is stopped or fails."""
        began, woken = time.monotonic(), threading.Event()
        with ExitStack() as stack:
            try:
                connection = Connection(
                    self._config, self._transactional_id, stack, woken.set, self._budget, self._note_waiting
                )
                self._loop = ProcessingLoop(connection, self._monitor, stack, woken)
                while not self._stop.asked:
                    self._heartbeat = time.monotonic()
                    self._loop.step()
                self._loop.finish(time.monotonic() + SAVE_WITHIN)
                return
            except (KafkaProblem, Unavailable, errors.KafkaError) as problem:
                # Once the app has worked, a refusal may be temporary, as from a broker that is starting.
                has_worked = self._monitor.metrics.total("commits")
                if isinstance(problem, IncompatibleState) or (isinstance(problem, Refused) and not has_worked):
                    raise
                self._problem, was_connected, self._loop = str(problem), self._loop is not None, None
                if was_connected:
                    self._monitor.metrics.add("reconnects")
                    _log.warning("%s; going back to the last commit", problem)
                else:
                    _warnings.warn("connecting", "%s; trying again", problem)
                self._monitor.attach(Pipeline(self._config.settings.provisional()))  # frees the failed loop's streams
        if was_connected:
            gc.collect()  # the clients have reference cycles, which keep their buffers alive
            # Each reconnection starts a rebalance. Back off, so that a failing replica does not stall the others.
            soon = time.monotonic() < began + MAX_BACKOFF
            self._backoff = min(2 * self._backoff, MAX_BACKOFF) if soon else MIN_BACKOFF
        time.sleep(self._backoff if was_connected else RETRY_AFTER)


def _warm_up(settings: Settings, *, learn: bool) -> None:
    """Compile and import now what would otherwise hold up the partitions at first use."""
    small = replace(settings, segment_length=64, hop=None, lags=None, clusters=None, sample_rate=None)
    Engine(small).push("noise", np.random.default_rng(0).standard_normal(2048 if learn else 128))
    gc.freeze()  # the collector would otherwise walk all these modules again and again


def _reuse_large_buffers() -> None:
    """Keeps each fetch from mapping fresh pages, which would take up to a fifth of the time in a backlog.

    glibc reuses blocks up to the size of the largest that has been freed, to at most 32 MiB. So free one of that size.
    """
    bytes(31 << 20)
