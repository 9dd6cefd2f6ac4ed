"""Waiting that tells a stall from a busy machine."""

import os
import time
from collections.abc import Callable
from typing import Any

PATIENCE = 90.0  # seconds of a machine that is not overloaded
MAX_WAIT = 600.0  # seconds by the clock


class Stalled(Exception):
    """What was waited for did not come, though the machine had time for it."""


class Overloaded(Exception):
    """What was waited for did not come, but the machine was too busy to tell why."""


def wait_until(condition: Callable[[], Any], what: str) -> Any:
    """The condition's first true value. Time counts for less while more threads want to run than there are cores."""
    waited, pause, deadline = 0.0, 0.1, time.monotonic() + MAX_WAIT
    while True:
        began = time.monotonic()
        if value := condition():
            return value
        if waited > PATIENCE:
            raise Stalled(f"waited {PATIENCE:g} s, allowing for the machine's load, for {what}")
        if time.monotonic() > deadline:
            raise Overloaded(f"waited {MAX_WAIT:g} s for {what}, at a load of {os.getloadavg()[0]:.0f}")
        time.sleep(pause := min(1.2 * pause, 1.0))
        waited += (time.monotonic() - began) / max(1.0, os.getloadavg()[0] / (os.cpu_count() or 1))
