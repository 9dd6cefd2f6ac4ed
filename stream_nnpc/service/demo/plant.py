"""Drives a pipeline with the simulated fleet, as the daemon does with a topic."""

import threading
import time
from collections.abc import Callable

from stream_nnpc.monitoring.monitor import Monitor
from stream_nnpc.monitoring.options import MonitoringOptions
from stream_nnpc.monitoring.serving import serving
from stream_nnpc.pipeline.pipeline import Pipeline
from stream_nnpc.service.background_learner import BackgroundLearner
from stream_nnpc.service.demo.fleet import Fleet
from stream_nnpc.service.demo.screen import Screen
from stream_nnpc.service.options import RunOptions
from stream_nnpc.settings import Settings

HEAD_START = 2.0  # seconds of samples that are there from the start


def run_demo(settings: Settings, monitoring: MonitoringOptions, seconds: float, stopped: Callable[[], bool]) -> None:
    pipeline, monitor, woken = Pipeline(settings), Monitor(settings, "demo"), threading.Event()
    learner = BackgroundLearner(settings, None, monitor.metrics, RunOptions.relabel_interval, woken.set)
    monitor.attach(pipeline)
    monitor.board.set_facts(source="a simulated fleet of pumps")

    def notify() -> None:
        monitor.notify(output := pipeline.take_output())
        monitor.report({("demo", 0): 0}, is_leader=True, reservoirs={"": learner.reservoir})
        screen.tell(output.events)

    with serving(monitor, monitoring, lambda: None, lambda: None) as server, Screen(monitor, server.url) as screen:
        fleet = Fleet(time.time() - HEAD_START, settings.seed)
        for blocks in fleet.live(HEAD_START + seconds, stopped):
            with monitor.metrics.processing.time():
                pipeline.push(blocks)
                for offers in pipeline.take_offers():
                    learner.offer(offers)
            pipeline.output.counts.update(messages=len(blocks), samples=sum(len(block.samples) for block in blocks))
            notify()
            while True:
                if update := learner.step()[1]:
                    pipeline.use(update, emit_events=True)
                    notify()
                if learner.allowance(behind=False) or stopped():
                    break
                woken.wait(0.05)
                woken.clear()
            screen.show(fleet)
