"""Sorts a table's rows by stream into a temporary file."""

from array import array
from collections.abc import Iterator

import numpy as np

from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.files.recording import Spool
from stream_nnpc_connectors.interpret.fill_values import without_fill_values
from stream_nnpc_connectors.interpret.tables.placing import TimingFaults
from stream_nnpc_connectors.interpret.tables.roles import Roles, rate_in
from stream_nnpc_connectors.interpret.tables.stream_columns import Key, factorize, factorize_rows
from stream_nnpc_connectors.interpret.tables.table import Batch, Numbers, Table, numbers_of

MAX_BUFFERED_VALUES = 1 << 19  # A larger buffer splits each of many interleaved streams into fewer parts.
_CHUNK = 1 << 17  # values that are written, and later read, at once
MAX_STREAMS = 100_000


class StreamRows:
    """One stream's rows: a stamp, which is NaN if there is none, and then the channels."""

    def __init__(self, spool: Spool, width: int) -> None:
        self._spool, self._width = spool, width
        self._parts = array("q")  # the offset in the spool and the number of rows of each chunk
        self.length = 0
        self.trimmed_length = 0  # rows up to the last that holds a value
        self.value_counts = np.zeros(width - 1, np.int64)  # values in each channel
        self.rate: float | None = None

    def append(self, rows: Numbers) -> None:
        present = np.isfinite(rows)
        self.value_counts += present[:, 1:].sum(axis=0)
        if len(nonempty := np.flatnonzero(present.any(axis=1))):
            self.trimmed_length = self.length + int(nonempty[-1]) + 1
        for start in range(0, len(rows), size := max(1, _CHUNK // self._width)):
            part = rows[start : start + size]
            self._parts.extend((self._spool.write(part.tobytes()), len(part)))
        self.length += len(rows)

    def chunks(self, *, backwards: bool = False) -> Iterator[Numbers]:
        """The rows, without the empty ones that spreadsheets leave at the end."""
        ends = np.cumsum(self._parts[1::2]).tolist()
        for part in reversed(range(len(ends))) if backwards else range(len(ends)):
            offset, count = self._parts[2 * part : 2 * part + 2]
            if (count := count - max(0, ends[part] - self.trimmed_length)) > 0:
                rows = np.frombuffer(self._spool.read(offset, count * self._width * 8)).reshape(count, self._width)
                yield rows[::-1] if backwards else rows


def split_by_stream(
    batches: Iterator[Batch], table: Table, roles: Roles, faults: TimingFaults
) -> dict[Key, StreamRows]:
    spool, width = Spool(), 1 + len(roles.channels)
    numbers: dict[Key, int] = {}
    streams: list[StreamRows] = []
    buffered: list[tuple[np.ndarray, Numbers]] = []
    for batch in batches:
        if not (count := len(batch[0])):
            continue
        stamps = roles.clock.stamps(batch) if roles.clock else np.full(count, np.nan)
        rows = np.column_stack([stamps, *(numbers_of(batch[at]) for at in roles.channels)])
        rows[np.isinf(rows)] = np.nan
        if not numbers:
            # Unlike a live stream, a file's first rows can be judged against the peaks of the whole batch.
            _, peaks = without_fill_values(rows[:, 1:], ())
        rows[:, 1:], peaks = without_fill_values(rows[:, 1:], peaks)
        if (events := _is_event(batch, rows, roles)).any():
            faults.events += int(np.count_nonzero(events))
            batch, rows = [column[~events] for column in batch], rows[~events]
            if not (count := len(rows)):
                continue
        codes, keys = factorize_rows([batch[at] for at in roles.streams], count)
        own = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        if len(numbers) > MAX_STREAMS:
            raise Unreadable(f"it seems to hold over {MAX_STREAMS:,} streams; see --stream-field")
        streams += (StreamRows(spool, width) for _ in range(len(numbers) - len(streams)))
        if roles.rate_column is not None:
            rates, title = batch[roles.rate_column], table.names[roles.rate_column]
            for code, number in enumerate(own):
                if streams[number].rate is None:
                    streams[number].rate = rate_in(rates[codes == code][:16], title)
        buffered.append((own[codes], rows))
        if len(streams) == 1 or sum(rows.size for _, rows in buffered) >= MAX_BUFFERED_VALUES:
            _flush(buffered, streams)
    _flush(buffered, streams)
    return dict(zip(numbers, streams, strict=True))


def _is_event(batch: Batch, rows: Numbers, roles: Roles) -> np.ndarray:
    """Marks the rows that log an event: they hold no value, and have a remark that no row of samples has."""
    empty = np.isnan(rows[:, 1:]).all(axis=1)
    events = np.zeros(len(rows), bool)
    for at in roles.remarks if empty.any() and not empty.all() else ():
        codes, texts = factorize(batch[at])
        usual = np.array([not text.strip() for text in texts])
        usual[codes[~empty]] = True
        if len(set(codes[~empty].tolist())) <= max(1, len(rows) / 8):  # Unlike an id, which differs in every row.
            events |= empty & ~usual[codes]
    return events


def _flush(buffered: list[tuple[np.ndarray, Numbers]], streams: list[StreamRows]) -> None:
    if not buffered:
        return
    numbers, rows = (np.concatenate(each) for each in zip(*buffered, strict=True))
    buffered.clear()
    order = np.argsort(numbers, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        streams[numbers[own[0]]].append(rows[own])
