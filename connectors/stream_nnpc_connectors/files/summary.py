"""Says what was read, in a few lines however many files there were."""

from collections.abc import Iterator, Sequence

from stream_nnpc_connectors.files.catalog import InputFile
from stream_nnpc_connectors.report import counted, some

MAX_LINES = 12
MAX_FACTS = 12


def summary(entries: Sequence[InputFile]) -> Iterator[str]:
    """A line for each file. Among many files, those that were read alike share one."""
    read = [entry for entry in entries if entry.recordings]
    groups: dict[object, list[InputFile]] = {}
    for at, entry in enumerate(read):
        groups.setdefault(tuple(entry.report.facts) if len(read) > MAX_LINES else at, []).append(entry)
    for group in list(groups.values())[:MAX_LINES]:
        facts = list(dict.fromkeys(group[0].report.facts))[:MAX_FACTS]
        title = group[0].title + (f" and {counted(len(group) - 1, 'more file')}" if len(group) > 1 else "")
        yield "; ".join([f"{title}: {_size_and_rate(group)}", *facts])
    if rest := [entry for group in list(groups.values())[MAX_LINES:] for entry in group]:
        yield f"{counted(len(rest), 'more file')}: {_size_and_rate(rest)}"
    yield from (f"warning: {line}" for each in entries for line in each.passed_over)
    warnings = [f"warning: {each.title}: {text}" for each in entries for text in dict.fromkeys(each.report.warnings)]
    yield from warnings[: 2 * MAX_LINES]
    if len(warnings) > 2 * MAX_LINES:
        yield f"and {counted(len(warnings) - 2 * MAX_LINES, 'more warning')}"


def _size_and_rate(entries: Sequence[InputFile]) -> str:
    recordings = [each for entry in entries for each in entry.recordings]
    extent = counted(sum(each.length for each in recordings), "sample")
    if len(recordings) > len(entries):
        extent += f" of {counted(len(recordings), 'stream')} ({some(each.name for each in recordings)})"
    if not (rates := [each.rate for each in recordings if each.rate]):
        return f"{extent}, rate unknown"
    low, high = (f"{each:.0f}" if each >= 1e5 else f"{each:.6g}" for each in (min(rates), max(rates)))
    return f"{extent} at {low} Hz" if low == high else f"{extent} at {low} to {high} Hz"
