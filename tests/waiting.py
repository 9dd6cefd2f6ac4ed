"""Waiting for what another process does, with no guess at how long it takes."""

import time


def wait_for(condition, what, seconds=120):
    """The condition's first true value. `what` is words, or a function that gives them."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what() if callable(what) else what}"
        time.sleep(0.05)
    return value
