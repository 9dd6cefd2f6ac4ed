"""Feeds messages to an Intake and shows what came out."""

import json
import math

import numpy as np

from stream_nnpc_connectors.errors import Rejected
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.intake.intake import Intake

T0 = 1_766_275_200


def messages(size, count, rate=100.0, stated=True, clock=lambda index, time: time):
    """Each sample's value is its index, so what comes out shows what was lost, doubled or moved."""
    sent = []
    for index in range(count):
        message = {"stream": "a", "time": clock(index, T0 + index * size / rate)}
        message |= {"value": index} if size == 1 else {"values": list(range(index * size, (index + 1) * size))}
        sent.append(message | ({"rate": rate} if stated else {}))
    return sent


def upto(end, start=0):
    return list(range(start, end))


class Feed:
    def __init__(self, segment_length=256, sample_rate=None, admit=None, try_move=lambda *_: False, **options):
        self.checks, self.blocks, self.rejected = [], [], []
        self.make = lambda: Intake(
            FormatOptions(**options),
            segment_length=segment_length,
            hop=segment_length // 4,
            sample_rate=sample_rate,
            admit=admit or (lambda *given: self.checks.append(given)),
            try_move=try_move,
        )
        self.intake = self.make()

    @property
    def counts(self):
        return self.intake.counts

    def send(self, *messages, key=None, source=0):
        for message in messages:
            if isinstance(message, dict | list):
                message = json.dumps(message)
            try:
                self.intake.add(source, key, message.encode() if isinstance(message, str) else message)
            except Rejected as error:
                self.rejected.append(error)
        return self

    def drain(self):
        self.blocks += self.intake.drain(everything=True)
        return self.blocks

    def streams(self):
        return list(dict.fromkeys(block.stream for block in self.drain()))

    def samples(self, stream=None):
        return np.concatenate([each.samples for each in self.drain() if stream in (None, each.stream)])

    def runs(self):
        """The first channel's values, a list for each stretch between breaks, with None for a missing sample."""
        runs = [[]]
        for block in self.drain():
            if block.skipped is not None:
                runs.append([])
            runs[-1] += [None if value != value else value for value in block.samples[:, 0].tolist()]
        return runs

    def breaks(self):
        return [block.skipped for block in self.drain() if block.skipped is not None]

    def rates(self):
        """Every rate that was put to the check."""
        return [rate for *_, rate in self.checks if rate]

    def require_sound(self):
        """What must hold whatever the input was. Returns the blocks."""
        for block in self.drain():
            assert block.stream.encode()
            assert block.samples.ndim == 2
            assert block.samples.size
            assert block.channels is None or len(block.channels) == block.samples.shape[1]
            assert block.time is None or math.isfinite(block.time)
            assert block.rate is None or 0 < block.rate < math.inf
            assert block.skipped is None or 0 <= block.skipped < 2**60
        for name in self.intake.take_touched():
            state = self.intake.export_stream(name)
            assert len(state) < 500_000
            self.intake.import_stream(0, name, state)
        for error in self.rejected:
            assert len(error.detail.encode()) < 4000
            assert "\n" not in error.detail
        return self.blocks

    def only_rejection(self):
        (error,) = self.rejected
        return error
