"""The limit on how much a file may expand, so that a small one cannot fill the disk or the memory."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import TypeVar

from stream_nnpc_connectors.errors import Unreadable

T = TypeVar("T")

MIN_ALLOWED_BYTES = 128 << 20  # Any file may expand to this.
MAX_EXPANSION = 200  # the default of --max-expansion
VALUE_BYTES = 8


class ExpansionLimit:
    """Refuses a file whose unpacked bytes, rows or samples exceed `ratio` times its size."""

    def __init__(self, ratio: int = MAX_EXPANSION, file_size: int = 0) -> None:
        self._ratio, self.file_size = ratio, file_size  # A pipe's size is what has been read from it so far.
        self._totals: Counter[str] = Counter()

    def add(self, stage: str, size: int) -> None:
        """Counts bytes at one stage of reading. Each stage has the whole allowance."""
        self._totals[stage] += size
        if self._totals[stage] > (allowed := max(MIN_ALLOWED_BYTES, self._ratio * self.file_size)):
            raise Unreadable(
                f"it expands to over {allowed >> 20:,} MiB, more than {self._ratio} times its size; "
                "if that is right, raise --max-expansion"
            )

    def counted(self, stage: str, items: Iterator[T], values_in: Callable[[T], int]) -> Iterator[T]:
        """Passes the items through, and counts the values in each against the limit."""
        for item in items:
            self.add(stage, VALUE_BYTES * values_in(item))
            yield item
