"""Feeds messages to an Intake and shows what came out."""

import json

import numpy as np

from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.intake import Intake, Rejected

T0 = 1_766_275_200


class Feed:
    def __init__(self, segment_length=256, sample_rate=None, check=None, **options):
        self.checks, self.blocks, self.rejected = [], [], []
        self.make = lambda: Intake(
            FormatOptions(**options),
            segment_length=segment_length,
            hop=segment_length // 4,
            sample_rate=sample_rate,
            check=check or (lambda *given: self.checks.append(given)),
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

    def only_rejection(self):
        (error,) = self.rejected
        return error
