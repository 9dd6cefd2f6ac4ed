"""A small fleet on a real engine, under a clock that the test moves."""

import numpy as np
from msgspec.structs import replace

from stream_nnpc import Engine, Settings
from stream_nnpc.monitoring.status.board import Board
from stream_nnpc.regimes.records import Event, Label

SETTINGS = Settings(segment_length=256, sample_rate=1000)
HUM, WHINE, SHRIEK = 100, 300, 440  # Hz
MARKUP = """</script><img src=x onerror="document.title='run'"> & $data <!--"""


def tone(hertz, samples, rng):
    return np.sin(2 * np.pi * hertz / 1000 * np.arange(samples)) + 0.3 * rng.standard_normal(samples)


def label(stream, state, start=0):
    status, regime = ("known", state) if isinstance(state, int) else (state, None)
    return Label(stream, start, start + SETTINGS.segment_length, None, status, regime, None, None, 1)


def change(stream, state):
    verdict = label(stream, state)
    now = {"status": verdict.status, "regime": verdict.regime}
    return Event(type="stream_changed", stream=stream, start=0, previous_status="learning", model=1, **now)


class Fleet:
    def __init__(self, model=None):
        self.now = 1_800_000_000.0
        self.engine = Engine(SETTINGS, model, learn=model is None)
        self.board = Board(SETTINGS, app_id="plant", clock=lambda: self.now)
        self.board.labeller = self.engine.labeller
        self._rng = np.random.default_rng(0)
        if model:
            self.board.set_model(model)

    def play(self, stream, hertz, samples=1024):
        """A tone, or a flat line if `hertz` is None."""
        signal = np.zeros(samples) if hertz is None else tone(hertz, samples, self._rng)
        self.board.record(self.engine.push(stream, signal), self.engine.take_events())
        if self.engine.model is not self.board.model:
            self.board.set_model(self.engine.model)

    def regime(self, hertz):
        (found,) = (each.id for each in self.engine.model.describe() if abs(each.channels[0].peaks[0] - hertz) < 10)
        return found


def two_regimes():
    """A model of HUM and WHINE."""
    fleet = Fleet()
    for _ in range(12):
        fleet.play("a", HUM)
        fleet.play("b", WHINE)
    model = fleet.engine.relabel()
    assert [regime.id for regime in model.regimes] == [0, 1]
    return model


def first_seen_at(model, time):
    return replace(model, regimes=tuple(replace(regime, first_seen=time) for regime in model.regimes))
