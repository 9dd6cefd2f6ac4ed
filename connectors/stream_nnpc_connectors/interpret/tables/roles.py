"""Decides what each column of a table is for."""

import re
from dataclasses import dataclass

import numpy as np

from stream_nnpc_connectors.errors import Unreadable, shown
from stream_nnpc_connectors.input_options import InputOptions, listed
from stream_nnpc_connectors.interpret import names
from stream_nnpc_connectors.interpret.tables import stream_columns, time_columns
from stream_nnpc_connectors.interpret.tables.clock import Clock
from stream_nnpc_connectors.interpret.tables.counters import mostly_rises
from stream_nnpc_connectors.interpret.tables.table import Batch, Table, is_text, is_whole, numbers_of
from stream_nnpc_connectors.interpret.values import MAX_RATE, MIN_RATE
from stream_nnpc_connectors.report import InputReport, NoSamples, some

MAX_CLASSES = 32
_DECIMAL = re.compile(r"(?<![\d.:])\d+\.\d+(?![\d.])")


@dataclass
class Roles:
    """Columns are given by their index."""

    channels: list[int]
    streams: list[int]
    clock: Clock | None
    rate_column: int | None
    remarks: list[int]  # text and labels, which tell an event from a missing sample


def find_roles(
    table: Table, head: Batch, options: InputOptions, sample_rate: float | None, report: InputReport
) -> Roles:
    """`head` is the table's first rows. Each step takes its columns out of `free`, those that have no role yet."""
    chosen = _chosen(table, head, options)
    clocks = time_columns.find_by_name_or_format(table, head, options)
    free = [at for at in range(len(head)) if at not in clocks and at not in chosen]
    stored = [at for at in free if table.title(at) in options.stored_channels and not (chosen or is_text(head[at]))]
    free = [at for at in free if at not in stored]
    if options.rate_field:
        rate_column: int | None = table.find(options.rate_field, "--rate-field")
    else:
        named = (at for at in free if names.states_rate(table.names[at]))
        rate_column = next((at for at in named if _is_rate_setting(head, at, table)), None)
    free = [at for at in free if at != rate_column]
    streams = _stream_columns(table, head, free + chosen, free, clocks, options)
    if table.series is not None and table.series not in streams:
        streams.append(table.series)
    free = [at for at in free if at not in streams]

    largest = _largest_stream(head, streams)
    all_clocks, counters, suspects = time_columns.find_by_values(table, largest, free, options)
    all_clocks = time_columns.join_fraction_column(table, largest, clocks | all_clocks)
    labels = [at for at in free if _is_label(table, head, at) and at not in all_clocks]
    numeric = [at for at in free if not is_text(head[at]) and at not in labels and at not in table.ignored]
    channels = chosen or sorted(stored + [at for at in numeric if at not in all_clocks and at not in counters])
    # Suspected counters stay if they are the only channels, or if the model has just this many unnamed ones.
    if not chosen and set(channels) - set(suspects) and options.stored_channels != ("",) * len(channels):
        for at in (at for at in suspects if at in channels):
            channels.remove(at)
            report.warn(
                f"{some([table.title(at)])} rises like a clock or a counter, so it was left out; "
                "see --time-field and --columns"
            )
    if not channels and not any(table.names):  # With nothing else, a rising column is the signal.
        channels = numeric[-1:]
    if not channels:
        has = some(map(table.title, range(len(head))))
        raise NoSamples(f"none of its columns ({has}) holds samples; choose with --columns")
    clocks |= {at: clock for at, clock in all_clocks.items() if at in clocks or at not in channels}
    stated = table.rate if rate_column is None else rate_in(largest[rate_column], table.names[rate_column])
    clock = time_columns.choose(table, largest, clocks, options, sample_rate or stated, report)

    if clock:
        what = "order" if clock.counts else "time"
        report.facts.append(f"{what} from {' and '.join(table.title(at) for at in clock.columns)}")
    text = [at for at in free if is_text(head[at]) and any(cell.strip() for cell in head[at])]
    if not chosen:
        used = {*channels, *(clock.columns if clock else ())}
        rest = [at for at in free if at in table.ignored and at not in (*clocks, *counters, *labels, *text)]
        kinds = {"times or counters": [*clocks, *counters], "labels": labels, "text": text, "see --columns": rest}
        for why, columns in kinds.items():
            report.leave_out((table.title(at) for at in sorted(columns) if at not in used), why)
        for at in (at for at in text if at not in used and _has_numbers_in_text(head[at])):
            report.warnings.append(
                f"{shown(table.title(at))} was left out, but has numbers within text, as in {shown(head[at][0])}; "
                "if they are samples, give each a cell of its own"
            )
    remarks = [at for at in text + labels if not names.is_quality(table.names[at])]
    return Roles(channels, streams, clock, rate_column, remarks)


def _has_numbers_in_text(column: np.ndarray) -> bool:
    cells = column[:100].tolist()
    found = {tuple(_DECIMAL.findall(cell[:200])) for cell in cells}
    return len(found) > max(4, len(cells) / 4)


def rate_in(column: np.ndarray, name: str) -> float | None:
    """The first valid rate, in Hz, in a column of rates or of sample intervals."""
    rates = names.as_rate(name, numbers_of(column))
    return next(iter(rates[(rates >= MIN_RATE) & (rates <= MAX_RATE)].tolist()), None)


def _chosen(table: Table, head: Batch, options: InputOptions) -> list[int]:
    chosen = list(dict.fromkeys(table.find(each, "--columns") for each in listed(options.columns)))
    for at in chosen:
        if head[at].dtype.kind != "f" and (not is_text(head[at]) or np.isnan(numbers_of(head[at][:1000])).all()):
            raise Unreadable(f"--columns asks for {shown(table.title(at))}, which holds {shown(str(head[at][0]))}")
    return chosen


def _stream_columns(
    table: Table, head: Batch, others: list[int], free: list[int], clocks: dict[int, Clock], options: InputOptions
) -> list[int]:
    if options.stream_field:
        return table.find_all(options.stream_field, "--stream-field")
    streams = [at for at in stream_columns.find_by_name(table, head, others) if at in free]
    largest = _largest_stream(head, streams)
    timed = [clock.stamps(largest) for clock in clocks.values()] or [
        largest[at]
        for at in free
        if not is_text(largest[at]) and names.hints_at_time(table.names[at]) and mostly_rises(largest[at])
    ]
    if not timed and not is_text(largest[0]) and 0 in free and mostly_rises(largest[0]):
        timed = [largest[0]]
    stamps = max(timed, key=lambda each: len(np.unique(each)), default=None)
    rest = [at for at in free if at not in streams and largest[at] is not stamps]
    return streams + stream_columns.find_by_values(table, largest, rest, stamps)


def _largest_stream(head: Batch, streams: list[int]) -> Batch:
    if not streams:
        return head
    codes, _ = stream_columns.factorize_rows([head[at] for at in streams], len(head[0]))
    rows = codes == np.bincount(codes).argmax()
    return [column[rows] for column in head]


def _is_rate_setting(head: Batch, at: int, table: Table) -> bool:
    """Whether a column named like "rate" is constant. If not, it is a signal such as a heart rate."""
    rates = numbers_of(head[at])
    return table.in_blocks or bool((rates > 0).any() and np.nanmax(rates) <= 1.02 * np.nanmin(rates))


def _is_label(table: Table, head: Batch, at: int) -> bool:
    column = head[at]
    if not is_whole(column) or len(np.unique(column)) > MAX_CLASSES:
        return False
    if table.names[at]:
        return names.is_label(table.names[at])
    # Data sets without a header put a subject's or a class's number beside the measurements.
    measured = any(each.dtype.kind == "f" and not is_whole(each) for each in head)
    changes_rarely = 200 * int(np.count_nonzero(np.diff(column))) < len(column)
    return measured and changes_rarely and at in (0, len(head) - 1)
