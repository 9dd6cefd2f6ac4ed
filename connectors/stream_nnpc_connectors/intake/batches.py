"""Sorts the parts of one message by stream."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from stream_nnpc_connectors.errors import Rejected
from stream_nnpc_connectors.intake.sequencer import Sequencer
from stream_nnpc_connectors.interpret.reading import Part, Reading

MAX_ERRORS = 10_000  # so that a large message of nonsense is rejected quickly


class Batches:
    def __init__(self, parts: Iterable[Part]) -> None:
        self.by_stream: dict[str, list[Reading]] = {}
        self.errors = self.left_out = self._total = 0
        self._first: Rejected | None = None
        for each in parts:
            self._total += 1
            if isinstance(each, Reading):
                self.by_stream.setdefault(each.stream, []).append(each)
            elif each is None:
                self.left_out += 1
            elif self.errors < MAX_ERRORS:
                self.note(each)
            else:
                raise Rejected(each.reason, f"over {MAX_ERRORS} parts are unusable, so none was kept; one: {each}")
        if not self._total:
            raise Rejected("empty", "the message holds no samples")
        for batch in self.by_stream.values():
            if len(batch) > 2 and _is_newest_first(batch):
                batch.reverse()

    def note(self, error: Rejected) -> None:
        self.errors += 1
        self._first = self._first or error

    def raise_first(self) -> None:
        if self._first and self.errors == self._total:
            raise self._first
        if self._first:
            share = f"{self.errors} of {self._total} readings were unusable and the rest were kept"
            raise Rejected(self._first.reason, f"{share}; the first: {self._first}")


def as_block_if_early(batch: list[Reading], sequencer: Sequencer) -> list[Reading] | None:
    """Evenly spaced single samples as one block, if their message may have changed places with another.

    Only a whole block can be held until the next message, and then be put behind it.
    """
    first, phase = batch[0], sequencer.phase
    if first.time is None or not phase.period or phase.coarse or type(first.samples) is not list:
        return None
    offset, width = phase.offset(first.time), len(first.samples)
    holds_block = sequencer.held and sequencer.held.length_of(0) > 1
    if abs(offset - len(batch) * phase.period) > phase.period / 2 and not holds_block:
        return None
    for at, each in enumerate(batch):
        alike = type(each.samples) is list and each.channels == first.channels and len(each.samples) == width
        if not alike or each.time is None or abs(each.time - first.time - at * phase.period) > phase.period / 4:
            return None
    if first.sparse and sorted(first.channels or ()) != list(sequencer.buffer.channels or ()):
        return None
    return [Reading(first.stream, np.array([each.samples for each in batch]), first.channels, first.time, first.rate)]


def _is_newest_first(batch: list[Reading]) -> bool:
    return all(
        one.time is not None and next_.time is not None and one.time > next_.time for one, next_ in pairwise(batch)
    )
