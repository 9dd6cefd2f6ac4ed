"""Advances recordings together."""

from collections.abc import Iterator, Sequence

import numpy as np

from stream_nnpc_connectors.blocks import Block
from stream_nnpc_connectors.files.recording import Recording, later

_READ_AHEAD = 1 << 22  # values, over all recordings
_LONGEST_PIECE = 1 << 16
_LONGEST_FILL = 256


def rounds(recordings: Sequence[Recording], step: int) -> Iterator[list[Block]]:
    """Round k holds samples k * step up to (k + 1) * step of every recording that has any."""
    ahead = min(_LONGEST_PIECE, _READ_AHEAD // max(1, sum(each.width for each in recordings)))
    size = max(1, ahead // step) * step
    running = [_steps(each.pieces(size), step) for each in recordings]
    while True:
        steps = [(each, blocks) for each in running if (blocks := next(each, None))]
        if not steps:
            return
        running = [each for each, _ in steps]
        yield [block for _, blocks in steps for block in blocks]


def whole(recording: Recording) -> Block:
    """All of a recording. A break becomes missing samples, though never so many that they crowd out the rest."""
    pieces = list(recording.pieces(max(1, recording.length)))
    arrays = [pieces[0].samples]
    for piece in pieces[1:]:
        if piece.skipped is not None:
            fill = min(piece.skipped or _LONGEST_FILL, _LONGEST_FILL, len(piece.samples))
            arrays.append(np.full((fill, recording.width), np.nan))
        arrays.append(piece.samples)
    samples = np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
    return Block(recording.name, samples, pieces[0].channels, pieces[0].time, pieces[-1].rate)


def _steps(pieces: Iterator[Block], step: int) -> Iterator[list[Block]]:
    blocks: list[Block] = []
    room = step
    for piece in pieces:
        start = 0
        while start < len(piece.samples):
            samples, skipped = piece.samples[start : start + room], None if start else piece.skipped
            if blocks and skipped is None:
                blocks[-1].samples = np.concatenate([blocks[-1].samples, samples])
            else:
                time = later(piece.time, start, piece.rate)
                blocks.append(Block(piece.stream, samples, piece.channels, time, piece.rate, skipped))
            start, room = start + len(samples), room - len(samples)
            if not room:
                yield blocks
                blocks, room = [], step
    if blocks:
        yield blocks
