"""Readings with unexpected timestamps, held until later readings show the cause."""

import math

import msgspec
import numpy as np

from stream_nnpc_connectors.intake.sequencer_state import count_of
from stream_nnpc_connectors.interpret.reading import Samples

MAX_VALUES = 1 << 15  # keeps a stream's state well inside one Kafka message


class HeldReadings(msgspec.Struct, gc=False, array_like=True):
    times: list[float]
    values: list[list[float]]
    width: int
    ahead: bool  # of their time, as after a gap; otherwise behind it
    count: int = 0  # samples
    lowest: float = math.inf  # the least that any of them is ahead
    late_steps: int = 0  # consecutive steps in which the delay did not shrink

    def add(self, time: float, samples: Samples) -> None:
        self.times.append(time)
        self.values.append(samples if isinstance(samples, list) else samples.ravel().tolist())
        self.count += count_of(samples)

    def has_room(self, samples: Samples) -> bool:
        return (self.count + count_of(samples)) * self.width + len(self.times) <= MAX_VALUES

    def length_of(self, at: int) -> int:
        return len(self.values[at]) // self.width

    def readings(self) -> list[tuple[float, Samples]]:
        return [
            (time, values if len(values) == self.width else np.array(values).reshape(-1, self.width))
            for time, values in zip(self.times, self.values, strict=True)
        ]
