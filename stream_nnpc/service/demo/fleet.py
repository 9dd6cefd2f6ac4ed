"""A simulated plant: pumps that idle, run and labour, and now and then develop a fault. One wears out."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from stream_nnpc.arrays import Floats
from stream_nnpc_connectors.blocks import Block

RATE, BLOCK = 4096.0, 512
_PUMPS = 12
_SPELL = (15.0, 45.0)  # seconds that a pump stays at one duty


class _Condition(NamedTuple):
    tones: tuple[tuple[float, float], ...]  # Hz, amplitude in g
    flow: tuple[float, float, float]  # broad noise: centre and width in Hz, and level
    knocks: float = 0.0  # the strength of a damaged bearing's impacts


_RUNNING = ((49.0, 0.10), (98.0, 0.04), (343.0, 0.16))  # the shaft, its harmonic, and seven vanes passing
_CONDITIONS = {
    "idling": _Condition(((24.5, 0.01), (171.5, 0.06)), (200.0, 300.0, 0.015)),
    "running": _Condition(_RUNNING, (400.0, 700.0, 0.06)),
    "labouring": _Condition(((48.5, 0.15), (339.5, 0.22), (679.0, 0.30)), (800.0, 500.0, 0.14)),
    "bearing damage": _Condition(_RUNNING, (400.0, 700.0, 0.06), knocks=1.0),
    "cavitation": _Condition(_RUNNING, (1750.0, 500.0, 0.25)),
}
_DUTIES = ("idling", "running", "labouring")
_KNOCKS_HZ, _RINGING = 176.0, (1300.0, 160.0)  # balls passing the flaw, and the housing's resonance
_SENSOR_NOISE = 0.01
# In every cycle, each fault strikes another pump: (fault, from second, to second).
_CYCLE, _FAULTS = 150.0, (("bearing damage", 8.0, 70.0), ("cavitation", 40.0, 110.0))
# One pump runs all the time, and a resonance grows in it: from this second, by this many dB a second, up to this many.
WEARING_PUMP, _WEAR_START, _WEAR_RATE, _MAX_WEAR = "pump-04", 15.0, 0.25, 20.0
_WORN_RESONANCE, _WORN_LEVEL = (1050.0, 120.0), 0.015


class _Resonance:
    def __init__(self, centre: float, width: float) -> None:
        radius = np.exp(-np.pi * width / RATE)
        self._poles = [1.0, -2 * radius * np.cos(2 * np.pi * centre / RATE), radius**2]
        self._gain = 1 / np.linalg.norm(lfilter([1.0], self._poles, np.eye(1, 512)[0]))
        self._state = np.zeros(2)

    def __call__(self, drive: Floats) -> Floats:
        response, self._state = lfilter([self._gain], self._poles, drive, zi=self._state)
        return np.asarray(response)


class _Pump:
    def __init__(self, number: int, rng: np.random.Generator) -> None:
        self.name, self._rng = f"pump-{number + 1:02d}", rng
        self.condition = self._duty = _DUTIES[number % len(_DUTIES)]
        self._until = rng.uniform(5.0, _SPELL[1])
        self._mounting = rng.uniform(0.97, 1.03)
        self._flows = {name: _Resonance(*each.flow[:2]) for name, each in _CONDITIONS.items()}
        self._housing, self._worn = _Resonance(*_RINGING), _Resonance(*_WORN_RESONANCE)
        if self.name == WEARING_PUMP:
            self._duty, self._until = "running", np.inf

    def samples(self, seconds: Floats, fault: str | None) -> Floats:
        rng = self._rng
        if seconds[0] > self._until:
            self._duty = str(rng.choice([duty for duty in _DUTIES if duty != self._duty]))
            self._until = seconds[0] + rng.uniform(*_SPELL)
        self.condition = fault or self._duty
        tones, (*_, level), knocks = _CONDITIONS[self.condition]
        signal = level * self._flows[self.condition](rng.standard_normal(BLOCK))
        for frequency, amplitude in tones:
            signal += amplitude * np.sin(2 * np.pi * frequency * seconds)
        impacts = np.diff(np.floor(_KNOCKS_HZ * seconds), prepend=np.floor(_KNOCKS_HZ * (seconds[0] - 1 / RATE)))
        signal += self._housing(knocks * impacts * rng.normal(1.0, 0.3, BLOCK))
        if self.name == WEARING_PUMP and seconds[0] > _WEAR_START:
            gain = min(_MAX_WEAR, _WEAR_RATE * (seconds[0] - _WEAR_START))
            signal += _WORN_LEVEL * np.sqrt(10 ** (gain / 10) - 1) * self._worn(rng.standard_normal(BLOCK))
            self.condition = fault or "wearing out"
        return self._mounting * signal + _SENSOR_NOISE * rng.standard_normal(BLOCK)


class Fleet:
    """The same `seed` gives the same samples. `began` is the time of the first, in epoch seconds."""

    def __init__(self, began: float, seed: int = 0) -> None:
        self._pumps = [_Pump(number, np.random.default_rng([seed, number])) for number in range(_PUMPS)]
        self._began, self._position = began, 0

    @property
    def seconds(self) -> float:
        return self._position / RATE

    @property
    def conditions(self) -> dict[str, str]:
        """The truth, which the service is never told."""
        return {pump.name: pump.condition for pump in self._pumps}

    def advance(self) -> list[Block]:
        """The next block of every pump."""
        cycle, into = divmod(self.seconds, _CYCLE)
        faults = {
            (6 + 5 * int(cycle) + 3 * index) % _PUMPS: fault
            for index, (fault, start, end) in enumerate(_FAULTS)
            if start <= into < end
        }
        seconds, when = (self._position + np.arange(BLOCK)) / RATE, self._began + self.seconds
        self._position += BLOCK
        return [
            Block(pump.name, pump.samples(seconds, faults.get(number))[:, None], None, when, RATE)
            for number, pump in enumerate(self._pumps)
        ]

    def live(self, seconds: float, stopped: Callable[[], bool]) -> Iterator[list[Block]]:
        """That many seconds of blocks, as the clock reaches their ends. A reader that was held up gets them all."""
        zero = time.monotonic() - (time.time() - self._began)
        while self.seconds < seconds and not stopped():
            time.sleep(max(0.0, zero + self.seconds + BLOCK / RATE - time.monotonic()))
            yield self.advance()
