"""Reads recordings back: several in step with each other, each one whole, or only the start of one."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_nnpc_connectors.blocks import Block, later
from stream_nnpc_connectors.files.recording import Recording, starts_on_time

MAX_READ_AHEAD = 1 << 22  # values, over all recordings
MAX_PIECE_SAMPLES = 1 << 15
MAX_BREAK_SAMPLES = 256  # missing samples that `whole` puts in place of a break


def rounds(recordings: Sequence[Recording], step: int) -> Iterator[list[Block]]:
    """Round k holds samples k * step up to (k + 1) * step of every recording that has any."""
    ahead = min(MAX_PIECE_SAMPLES, MAX_READ_AHEAD // max(1, sum(each.width for each in recordings)))
    size = max(1, ahead // step) * step
    running = [_steps(each.pieces(size), step) for each in recordings]
    while True:
        steps = [(each, blocks) for each in running if (blocks := next(each, None))]
        if not steps:
            return
        running = [each for each, _ in steps]
        yield [block for _, blocks in steps for block in blocks]


def whole(recordings: Sequence[Recording]) -> list[Block]:
    """Each recording in one block. Channels of the same names come in the same order."""
    blocks = [_joined(each) for each in recordings]
    orders: dict[frozenset[str], tuple[str, ...]] = {}
    for block in blocks:
        if (own := block.channels) and (order := orders.setdefault(frozenset(own), own)) != own:
            block.samples, block.channels = block.samples[:, [own.index(name) for name in order]], order
    return blocks


def head(recording: Recording, count: int) -> NDArray[np.floating[Any]]:
    """The first `count` samples, or all if there are fewer. Breaks are ignored."""
    parts, held = [], 0
    for piece in recording.pieces(count):
        parts.append(piece.samples)
        if (held := held + len(piece.samples)) >= count:
            break
    return np.concatenate(parts)[:count]


def _joined(recording: Recording) -> Block:
    """One block, in which each break becomes up to MAX_BREAK_SAMPLES missing samples."""
    pieces = list(recording.pieces(max(1, recording.length)))
    arrays = [pieces[0].samples]
    for piece in pieces[1:]:
        if piece.skipped is not None:
            fill = min(piece.skipped or MAX_BREAK_SAMPLES, MAX_BREAK_SAMPLES, len(piece.samples))
            arrays.append(np.full((fill, recording.width), np.nan))
        arrays.append(piece.samples)
    samples = np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
    return Block(recording.name, samples, pieces[0].channels, pieces[0].time, pieces[-1].rate)


def _steps(pieces: Iterator[Block], step: int) -> Iterator[list[Block]]:
    """Regroups the pieces into lists of `step` samples. A list has several blocks only where the timing jumps."""
    blocks: list[Block] = []
    room = step
    for piece in pieces:
        start = 0
        while start < len(piece.samples):
            samples, skipped = piece.samples[start : start + room], None if start else piece.skipped
            time = later(piece.time, start, piece.rate)
            block = Block(piece.stream, samples, piece.channels, time, piece.rate, skipped)
            if blocks and skipped is None and starts_on_time(block, _end(blocks[-1])):
                blocks[-1].samples = np.concatenate([blocks[-1].samples, samples])
            else:
                blocks.append(block)
            start, room = start + len(samples), room - len(samples)
            if not room:
                yield blocks
                blocks, room = [], step
    if blocks:
        yield blocks


def _end(block: Block) -> float | None:
    return later(block.time, len(block.samples), block.rate)
