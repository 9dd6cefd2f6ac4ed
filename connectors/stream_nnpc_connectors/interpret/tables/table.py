"""A table as file readers give it: named columns, in batches of rows."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_nnpc_connectors.errors import Unreadable, shown
from stream_nnpc_connectors.input_options import listed
from stream_nnpc_connectors.interpret.names import find_column
from stream_nnpc_connectors.interpret.notation import parse_number
from stream_nnpc_connectors.report import some

Numbers = NDArray[np.float64]
Column = NDArray[Any]  # of float64, of datetime64, or of objects that are all strings
Batch = list[Column]
MAX_COLUMNS = 4096
BATCH_VALUES = 1 << 17  # the number of cells that a reader should put in one batch


@dataclass
class Table:
    names: list[str]  # empty where a column has none
    batches: Iterator[Batch]
    units: dict[int, str] = field(default_factory=dict)
    rate: float | None = None  # in Hz, as the file states it
    start: float | None = None  # epoch seconds of the first row, as the file states it
    date_order: str | None = None
    in_blocks: bool = False  # Rows that share a timestamp are one block, and the timestamp is that of its first row.
    ignored: Collection[int] = ()  # These are channels only if --columns asks for them.
    series: int | None = None  # A column that always names streams, in addition to any that are found.

    def __post_init__(self) -> None:
        check_column_count(len(self.names))

    def title(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def channel_names(self, columns: Sequence[int]) -> tuple[str, ...] | None:
        """The columns' names, with duplicates numbered. None if the columns have no names."""
        if not any(self.names[at] for at in columns):
            return None
        seen: Counter[str] = Counter()
        unique = []
        for title in map(self.title, columns):
            seen[title] += 1
            unique.append(title if seen[title] == 1 else f"{title} ({seen[title]})")
        return tuple(unique)

    def find(self, wanted: str, flag: str) -> int:
        if (column := find_column(self.names, wanted)) is None:
            has = some(map(self.title, range(len(self.names))))
            raise Unreadable(f"{flag} asks for {shown(wanted)}, but the columns are {has}")
        return column

    def find_all(self, setting: str | None, flag: str) -> list[int]:
        """The columns that a comma-separated setting names. The setting "none" names no column."""
        return [] if setting == "none" else [self.find(each, flag) for each in listed(setting)]


def unflattened(table: Table, arrays: dict[str, list[int]]) -> Table:
    """Each row as a block of samples. `arrays` has the columns of each channel, in order of time."""
    if len(lengths := set(map(len, arrays.values()))) > 1:
        raise Unreadable(f"the flattened arrays {some(arrays)} differ in length; choose channels with --columns")
    (length,) = lengths
    items = {at for own in arrays.values() for at in own}
    rest = [at for at in range(len(table.names)) if at not in items]
    batches = (
        [np.repeat(batch[at], length) for at in rest]
        + [np.column_stack([numbers_of(batch[at]) for at in own]).ravel() for own in arrays.values()]
        for batch in table.batches
    )
    units = {place: table.units[at] for place, at in enumerate(rest) if at in table.units}
    series = None if table.series is None else rest.index(table.series)
    titles = [*(table.names[at] for at in rest), *arrays]
    return replace(
        table, names=titles, batches=batches, units=units, in_blocks=True, ignored=range(len(rest)), series=series
    )


def check_column_count(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise Unreadable(f"it has {columns:,} columns; each row must be one sample, so transpose it")


def is_text(column: Column) -> bool:
    return bool(column.dtype == object)


def is_whole(column: Column) -> bool:
    """Whether the column is numeric and its finite values are all integers."""
    return column.dtype.kind == "f" and not (column[np.isfinite(column)] % 1).any()


def numbers_of(column: Column) -> Numbers:
    """NaN where a cell is not a number."""
    if not is_text(column):
        return column.astype(np.float64, copy=False)
    return np.array(list(map(parse_number, column.tolist())), np.float64)


def column_of(values: np.ndarray) -> Column:
    """Converts an array of any plain type. Durations become seconds."""
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"))
    if values.dtype.kind == "U" and (values.astype(values.dtype.newbyteorder("=")).view(np.uint32) > 0x10FFFF).any():
        raise Unreadable("it is damaged: a field of text holds no characters")  # numpy would raise SystemError
    if values.dtype.kind in "SUO":
        cells = (
            "" if each is None else each.decode(errors="surrogateescape") if isinstance(each, bytes) else str(each)
            for each in values.tolist()
        )
        return np.array(list(cells), object)
    return values if values.dtype.kind == "M" else values.astype(np.float64)
