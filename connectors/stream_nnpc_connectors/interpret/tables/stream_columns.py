"""Finds the columns that say which stream a row belongs to, and names the streams."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_nnpc_connectors.errors import Unreadable, shown
from stream_nnpc_connectors.input_options import InputOptions, listed
from stream_nnpc_connectors.interpret import names
from stream_nnpc_connectors.interpret.names import find_column, has_invalid_utf8, normalized
from stream_nnpc_connectors.interpret.tables.cadence import ticks_of
from stream_nnpc_connectors.interpret.tables.counters import MIN_MODULUS, counter_modulus, counts_up
from stream_nnpc_connectors.interpret.tables.table import Batch, Column, Numbers, Table, is_text, is_whole

Key = tuple[str, ...]
Codes = NDArray[np.intp]


def identifiers(columns: Sequence[str], options: InputOptions) -> set[int]:
    """The columns to keep as text, even if they hold digits."""
    given = (find_column(columns, each) for each in listed(options.stream_field))
    kept = {at for at, name in enumerate(columns) if names.is_identifier(name)} | {at for at in given if at is not None}
    return kept - {find_column(columns, each) for each in listed(options.columns)}


def find_by_name(table: Table, head: Batch, free: Collection[int]) -> list[int]:
    """The columns whose name and values both suggest that they name streams."""
    found = []
    for at in free:
        if not names.hints_at_stream(name := table.names[at]) or names.is_counter(name):
            continue
        codes, distinct = factorize(head[at])
        if "" in distinct and np.mean(codes == distinct.index("")) > 0.5:
            continue
        repeats = 4 * len(distinct) <= len(codes)
        if is_text(head[at]):
            fits = repeats or (names.words(name) not in ("id", "name") and not names.words(name).endswith(" id"))
            fits = fits or names.is_identifier(name)
        else:
            others = any(not is_text(head[other]) for other in free if other != at)
            in_runs = int(np.count_nonzero(np.diff(codes))) < min(2 * len(distinct), len(codes) / 16)
            fits = others and is_whole(head[at]) and repeats and (in_runs or _takes_turns(codes, len(distinct)))
        if fits:
            found.append(at)
    return [at for at in found if table.names[at].lower() == "stream"] or found


def find_by_values(table: Table, head: Batch, free: Collection[int], stamps: Numbers | None) -> list[int]:
    """A column of any name whose values take turns, or by which the rows split into series in order of time."""
    out_of_order = 0 if stamps is None else np.count_nonzero(np.diff(stamps) <= 0)
    for at in sorted(free, key=lambda at: not is_text(head[at])):
        if names.is_counter(table.names[at]) or not (is_text(head[at]) or (is_whole(head[at]) and len(free) > 1)):
            continue
        codes, distinct = factorize(head[at])
        if not 1 < len(distinct) <= len(codes) / 8:
            continue
        changes = np.diff(codes) != 0
        if not is_text(head[at]) and _counts_samples(head[at], stamps):
            continue
        if (is_text(head[at]) or out_of_order) and _takes_turns(codes, len(distinct)):
            return [at]
        if stamps is not None and out_of_order:
            order = np.argsort(codes, kind="stable")
            left = np.count_nonzero((np.diff(stamps[order]) <= 0) & (np.diff(codes[order]) == 0))
            restarts = np.array_equal(changes, np.diff(stamps) < 0)
            few = is_text(head[at]) or len(distinct) <= 2 * len(codes) / (len(codes) - out_of_order)
            if restarts or (few and left <= out_of_order / 20 and out_of_order > len(codes) / 20):
                return [at]
        elif stamps is None and is_text(head[at]) and changes.mean() > 0.3 and not names.is_label(table.names[at]):
            raise Unreadable(
                f"{shown(table.title(at))} changes from row to row, so it may name streams; "
                "give --stream-field with its name, or --stream-field none"
            )
    return []


def _counts_samples(column: Numbers, stamps: Numbers | None) -> bool:
    """Whether it is a counter. Stream numbers also cycle, but then all the rows of a cycle share one timestamp."""
    cycle = counter_modulus(column)
    if stamps is not None and cycle and np.mean(np.diff(ticks_of(stamps)) % cycle == 0) > 0.9:
        return False
    if cycle:
        return cycle >= MIN_MODULUS
    return counts_up(column) and stamps is not None and bool((np.diff(stamps) >= 0).all())


def factorize(column: Column) -> tuple[Codes, list[str]]:
    """Each row's index into the distinct values, and those values in order of appearance."""
    if is_text(column):
        cells = column.tolist()
        index = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        return np.fromiter(map(index.__getitem__, cells), np.intp, len(cells)), list(index)
    codes, values = _distinct(column.astype(np.float64))
    return codes, [f"{value:.17g}" if value == value else "" for value in values]


def factorize_rows(columns: Sequence[Column], rows: int) -> tuple[Codes, list[Key]]:
    """As `factorize`, for several columns at once."""
    codes: Codes = np.zeros(rows, np.intp)
    keys: list[Key] = [()]
    for column in columns:
        own, distinct = factorize(column)
        codes, pairs = _distinct(codes * len(distinct) + own)
        parts = [_name(value) for value in distinct]
        keys = [(*keys[pair // len(distinct)], parts[pair % len(distinct)]) for pair in pairs]
    return codes, keys


def distinguishing_columns(keys: Sequence[Key], titles: Sequence[str]) -> list[int]:
    """The fewest of the columns found that tell a file's streams apart. One named "stream" always counts."""
    kept = list(range(len(titles)))
    for part in sorted(kept, key=lambda at: (titles[at] != "table", -at)):  # InfluxDB's number for a series
        rest = [at for at in kept if at != part]
        if titles[part].lower() != "stream" and len({tuple(key[at] for at in rest) for key in keys}) == len(keys):
            kept = rest
    return kept


def _distinct(values: np.ndarray) -> tuple[Codes, list[Any]]:
    distinct, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return np.argsort(order)[codes], distinct[order].tolist()


def _name(cell: str) -> str:
    if has_invalid_utf8(cell):
        raise Unreadable(f"the stream name {shown(normalized(cell))} is not UTF-8; name the encoding with --encoding")
    name = normalized(cell)
    return name[1:-1].strip() if name[:1] == name[-1:] == '"' else name  # numpy sees no quotes after a space


def _takes_turns(codes: Codes, count: int) -> bool:
    """Whether the `count` distinct codes repeat in a fixed cycle, as in a, b, c, a, b, c."""
    return count > 1 and bool(np.mean(codes[count:] == codes[:-count]) > 0.95 and np.mean(np.diff(codes) != 0) > 0.95)
