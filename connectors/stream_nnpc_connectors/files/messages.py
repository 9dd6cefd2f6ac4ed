"""Encodes blocks as the default JSON messages."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from stream_nnpc_connectors.blocks import Block, later

MAX_VALUES = 1 << 15  # at up to 25 bytes each, these stay under Kafka's default limit of 1 MiB
MAX_BREAK_SAMPLES = 1 << 16  # missing samples that are sent in place of a break


def messages(block: Block) -> Iterator[bytes]:
    """One message, or several if one would be too large."""
    samples = block.samples
    if block.skipped and block.time is None:  # Without a timestamp, only missing samples can show the break.
        samples = np.concatenate([np.full((min(block.skipped, MAX_BREAK_SAMPLES), samples.shape[1]), np.nan), samples])
    size = max(1, MAX_VALUES // samples.shape[1])
    for start in range(0, len(samples), size):
        part = samples[start : start + size]
        values: Any
        if part.shape[1] == 1:
            values = part[:, 0].tolist()
        else:
            values = dict(zip(block.channels, part.T.tolist(), strict=True)) if block.channels else part.tolist()
        time = later(block.time, start, block.rate)
        fields = {"stream": block.stream, "time": time, "rate": block.rate, "values": values}
        yield msgspec.json.encode({name: value for name, value in fields.items() if value is not None})
