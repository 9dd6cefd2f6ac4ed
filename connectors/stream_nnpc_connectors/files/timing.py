"""Gives one stream's rows their rate and their times."""

from collections.abc import Iterator

import numpy as np

from stream_nnpc_connectors.blocks import Block, later, round_rate
from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.files.request import ReadRequest
from stream_nnpc_connectors.files.stream_rows import StreamRows
from stream_nnpc_connectors.interpret.dates import DAY
from stream_nnpc_connectors.interpret.fill_values import forward_filled
from stream_nnpc_connectors.interpret.tables.cadence import SamplePeriod, find_period
from stream_nnpc_connectors.interpret.tables.clock import Clock
from stream_nnpc_connectors.interpret.tables.counters import mostly_rises
from stream_nnpc_connectors.interpret.tables.placing import Placer, TimingFaults
from stream_nnpc_connectors.interpret.tables.rows import find_joining_span, in_order, joined_rows
from stream_nnpc_connectors.interpret.tables.table import Numbers, Table
from stream_nnpc_connectors.report import InputReport, counted

MAX_RATE_ROWS = 1 << 17  # rows from which the rate is found
MAX_RATE_MISMATCH = 0.1  # The measured rate may differ by this share from --sample-rate or the file's stated rate.


class Timing:
    """Times the streams of one table, and counts their faults together."""

    def __init__(self, table: Table, clock: Clock | None, request: ReadRequest, report: InputReport) -> None:
        self._table, self._clock, self._request, self._report = table, clock, request, report
        self.faults = TimingFaults()

    def blocks(self, stream: StreamRows, kept: list[int]) -> Iterator[Block]:
        """The stream's `kept` channels as evenly spaced samples. The caller names the stream and the channels."""
        stated, clock = stream.rate or self._table.rate, self._clock
        columns = [0, *(channel + 1 for channel in kept)]
        first = _first_rows(self._stamped(stream, columns, TimingFaults(), backwards=False) if clock else iter(()))
        steps = np.diff(first[:, 0])
        backwards = len(steps) > 1 and mostly_rises(first[::-1, 0])
        if backwards:
            first = first[::-1]
            self._report.note("read from the last row up, as its times run backwards")
        span = find_joining_span(first) if len(first) and not self._table.in_blocks else None

        def rows(faults: TimingFaults) -> Iterator[Numbers]:
            chunks = self._stamped(stream, columns, faults, backwards=backwards)
            return in_order(chunks if span is None else joined_rows(chunks, span, faults), faults)

        stamps = (first if span is None and not (steps < 0).any() else _first_rows(rows(TimingFaults())))[:, 0]
        _check_order(stamps)
        known_rate = self._request.sample_rate or stated
        expected = 1 / (known_rate * clock.unit) if known_rate and clock and clock.unit else None
        sampling = find_period(stamps, in_blocks=self._table.in_blocks, expected=expected) if len(stamps) else None
        if clock is None or sampling is None:
            rate, done = self._report.rate(stated, self._request.sample_rate), 0
            start = self._table.start
            if clock and clock.unit and len(stamps):
                start = float(stamps[0]) * clock.unit + clock.origin
            for chunk in stream.chunks():
                self.faults.missing += int(np.isnan(samples := chunk[:, columns[1:]]).sum())
                yield Block("", samples, None, later(start, done, rate), rate)
                done += len(chunk)
            return
        if not self._table.in_blocks and (sampling.tied or sampling.jitter > sampling.period):
            self._report.note("rows are spread evenly, as their timestamps are coarse or bunched")
        rate = self._rate(clock, sampling, stated)
        longest = DAY / clock.unit if clock.unit else sampling.period * (1 << 24)
        placer = Placer(sampling, self._request.gap_limit, longest, self.faults)
        due, slack = None, max(0.25 * sampling.period, sampling.jitter) * (clock.unit or 0)
        for run in placer.runs(rows(self.faults)):
            time = run.stamp * clock.unit + clock.origin if clock.unit else None
            if time is not None and due is not None and run.skipped is None and abs(time - due) <= slack:
                time = due
            yield Block("", run.samples, None, time, rate, run.skipped)
            due = later(time, len(run.samples), rate)

    def describe(self) -> None:
        """Adds the faults to the report."""
        faults, facts, warnings = self.faults, self._report.facts, self._report.warnings
        if faults.missing:
            facts.append(counted(faults.missing, "missing value"))
        if faults.events:
            facts.append(f"skipped {counted(faults.events, 'row')} between the samples that hold no value")
        if faults.reordered:
            facts.append(f"rows were put in order of time in {counted(faults.reordered, 'place')}")
        if faults.joined:
            warnings.append(
                "its rows take turns with the channels, so those that are close in time were joined; see --columns"
            )
        if faults.gaps:
            facts.append(f"{counted(faults.gaps, 'short gap')} kept as {counted(faults.filled, 'missing sample')}")
        if faults.breaks:
            facts.append(f"{counted(faults.breaks, 'break')} that no segment spans")
        if faults.repeats:
            facts.append(f"dropped {counted(faults.repeats, 'repeated row')}")
        if faults.unstamped:
            facts.append(f"{counted(faults.unstamped, 'row')} without a time")
        if faults.setbacks:
            back = f"its time goes back {counted(faults.setbacks, 'time')}"
            warnings.append(f"{back}; if it holds several streams, name their column with --stream-field")
        if faults.too_fast:
            warnings.append(
                f"about {counted(faults.too_fast, 'row')} come faster than the rest; split it where the rate changes"
            )

    def _rate(self, clock: Clock, sampling: SamplePeriod, stated: float | None) -> float | None:
        given = self._request.sample_rate
        title = self._table.title(clock.columns[0])
        if not clock.unit:
            if not (given or stated or clock.counts):
                self._report.warnings.append(
                    f"{title} moves by {sampling.period:.4g} a row in no known unit, so the rate is unknown; "
                    "give --time-unit or --sample-rate"
                )
            return self._report.rate(stated, given)
        found = round_rate(1 / (sampling.period * clock.unit), sampling.uncertainty)
        if not 1e-9 <= found <= 1e15:
            raise Unreadable(f"{title} gives a rate of {found:g} Hz; see --time-unit, or give --time-field none")
        if given and abs(found / given - 1) > MAX_RATE_MISMATCH:
            raise Unreadable(
                f"{title} gives a rate of {found:g} Hz, but --sample-rate is {given:g}; "
                "see --time-unit, or give --time-field none"
            )
        if not given and stated and abs(found / stated - 1) > MAX_RATE_MISMATCH:
            self._report.warnings.append(
                f"it states a rate of {stated:g} Hz, but {title} gives {found:g} Hz, which was used"
            )
            return found
        return given or stated or found

    def _stamped(
        self, stream: StreamRows, columns: list[int], faults: TimingFaults, *, backwards: bool
    ) -> Iterator[Numbers]:
        """The rows, with the clock's wrap-around undone. A row without a stamp gets that of the row before."""
        wrap = self._clock.wrap if self._clock else None
        last = np.nan
        for chunk in stream.chunks(backwards=backwards):
            rows = chunk[~np.isnan(chunk).all(axis=1)][:, columns]
            stamps = rows[:, 0]
            known = np.abs(stamps) < 1e30
            if not len(rows) or (np.isnan(last) and not known.any()):
                faults.unstamped += len(rows)
                continue
            last = stamps[known][0] if np.isnan(last) else last
            if not known.all():
                faults.unstamped += int(np.count_nonzero(~known))
                stamps[~known] = np.nan
                rows[:, :1], _ = forward_filled(rows[:, :1], (last,))
            if wrap:
                steps = np.diff(stamps, prepend=last % wrap)
                stamps += last // wrap * wrap + wrap * np.cumsum(steps < -0.75 * wrap)
            last = stamps[-1]
            yield rows


def _first_rows(chunks: Iterator[Numbers]) -> Numbers:
    taken, rows, values = [], 0, 0
    for chunk in chunks:
        taken.append(chunk)
        rows, values = rows + len(chunk), values + chunk.size
        if rows >= MAX_RATE_ROWS or values >= 16 * MAX_RATE_ROWS:
            break
    return np.concatenate(taken)[:MAX_RATE_ROWS] if taken else np.zeros((0, 2))


def _check_order(stamps: Numbers) -> None:
    """Refuses shuffled rows. Jitter also makes steps back, but only small ones."""
    steps = np.diff(stamps)
    moves = np.abs(steps[steps != 0])
    if np.count_nonzero(steps < 0) > max(3, len(moves) / 20) and np.median(moves) > 4 * np.ptp(stamps) / len(moves):
        raise Unreadable(
            "its rows are not in order of time; sort them, name the column that tells its streams apart "
            "with --stream-field, or give --time-field none"
        )
