"""Finds the recordings in files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.files.recording import Recording, Spool, Spooled


def open_recordings(paths: Sequence[Path], sample_rate: float | None) -> list[Recording]:
    spool = Spool()
    recordings: list[Recording] = []
    for path in paths:
        try:
            data = np.load(path) if path.suffix == ".npy" else np.loadtxt(path, delimiter=",")
        except ValueError as error:
            raise Unreadable(f"{path}: {error}") from None
        block = Block(path.stem, data.astype(np.result_type(data, np.float32)).reshape(len(data), -1), rate=sample_rate)
        recordings.append(recording := Spooled(spool, block))
        recording.append(block)
    return recordings
