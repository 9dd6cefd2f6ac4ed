"""Files of named signals that may differ in rate and length: EDF, TDMS, UFF and WFDB."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.files.binary.damage import reading_as
from stream_nnpc_connectors.files.gathering import gather
from stream_nnpc_connectors.files.recording import Recording
from stream_nnpc_connectors.files.request import ReadRequest
from stream_nnpc_connectors.input_options import listed
from stream_nnpc_connectors.interpret import names
from stream_nnpc_connectors.interpret.tables.table import Batch, Table, column_of
from stream_nnpc_connectors.report import InputReport, NoSamples, some

BATCH_VALUES = 1 << 19


class Signal(NamedTuple):
    name: str
    length: int
    rate: float | None
    source: Any  # The samples, or what a `ReadSlice` needs to find them.
    start: float | None = None
    group: str = ""  # Groups with the same signals are streams.


# The samples of some signals, from one index up to another.
ReadSlice = Callable[[Sequence[Signal], int, int], Sequence[Any]]


def _sliced(signals: Sequence[Signal], start: int, end: int) -> list[Any]:
    return [each.source[start:end] for each in signals]


def gather_signals(
    signals: Sequence[Signal], kind: str, request: ReadRequest, report: InputReport, read: ReadSlice = _sliced
) -> list[Recording]:
    """The signals that --columns names, or else those of the rate and length that hold most of the samples."""
    if not (signals := [each._replace(name=names.normalized(each.name)) for each in signals if each.length > 0]):
        raise NoSamples("it has no samples")
    titles = list(dict.fromkeys(each.name for each in signals))
    wanted = [titles[Table(titles, iter(())).find(each, "--columns")] for each in listed(request.options.columns)]
    compatible: dict[object, list[Signal]] = defaultdict(list)
    for each in signals:
        if not wanted or each.name in wanted or not each.rate:
            compatible[each.group, each.rate and f"{each.rate:.6g}", each.length].append(each)
    if not (fitting := [each for each in compatible.values() if set(wanted) <= set(_titles(each))]):
        spelled = some(f"{each.name} at {each.rate or 0:g} Hz" for each in signals if each.name in wanted)
        raise Unreadable(f"--columns asks for signals of different rates, lengths or groups: {spelled}")
    main = max(fitting, key=lambda own: sum(each.length for each in own if not names.is_label(each.name)))
    streams = [own for own in fitting if (_titles(own), own[0].rate) == (_titles(main), main[0].rate)]
    used = set(map(id, streams))
    if others := [each.name for own in compatible.values() if id(own) not in used and not wanted for each in own]:
        report.warn(f"left out {some(dict.fromkeys(others))}, of another rate, length or group; see --columns")

    def batches(own: list[Signal]) -> Iterator[Batch]:
        with reading_as(kind):
            for start in range(0, own[0].length, size := max(1, BATCH_VALUES // len(own))):
                columns = [column_of(each) for each in read(own, start, min(start + size, own[0].length))]
                if len({each.shape for each in columns}) > 1 or columns[0].ndim != 1:
                    raise ValueError("its signals are cut short")
                yield columns

    rate = main[0].rate if 1e-9 < (main[0].rate or 0) < 1e13 else None
    options = replace(
        request.options,
        columns=",".join(each.replace(",", r"\,") or str(at + 1) for at, each in enumerate(wanted)) or None,
        stream_field=request.options.stream_field or "none",
        time_field=request.options.time_field or ("none" if rate else None),
    )
    recordings = []
    for own in streams:
        table = Table(_titles(own), batches(own), rate=rate, start=own[0].start)
        for recording in gather(table, replace(request, options=options), report):
            recording.name = recording.name or names.normalized(own[0].group) * (len(streams) > 1)
            recordings.append(recording)
    return recordings


def _titles(signals: Sequence[Signal]) -> list[str]:
    return [each.name for each in signals]
