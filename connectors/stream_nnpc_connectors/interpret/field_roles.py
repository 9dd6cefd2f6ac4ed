"""What the fields of a record are for, by their names alone."""

from collections.abc import Sequence
from typing import NamedTuple

from stream_nnpc_connectors.interpret import names


class FieldRoles(NamedTuple):
    """Each is a list of dotted paths. The values decide which of them are used."""

    times: list[str]  # best first
    rates: list[str]
    sources: list[str]  # fields that may name the stream
    channels: list[str]
    others: list[str]  # counters, labels and metadata


def field_roles(
    fields: Sequence[str], samples: Sequence[str], *, declared: bool, stored: Sequence[str] = ()
) -> FieldRoles:
    """The arguments are the paths of a `FlatRecord`. Declared samples are channels unless they are counters.

    The `stored` channels of a model are channels whatever their names suggest.
    """
    leaves = {path: names.leaf(path) for path in (*fields, *samples)}
    candidates = fields if declared else leaves
    times = sorted((path for path, leaf in leaves.items() if names.is_timestamp(leaf)), key=_time_rank)
    rates = [path for path in candidates if names.states_rate(path)]
    sources = [path for path in candidates if names.names_a_stream(leaves[path]) or names.names_a_stream(path)]
    if not sources and not declared and "id" in candidates:
        sources = ["id"]
    tests = [names.is_counter] if declared else [names.is_counter, names.is_label, names.is_metadata]
    others = {path for path in samples if any(test(leaves[path]) for test in tests)}
    if not declared:
        others |= {path for path in samples if path in (*rates, "source") or names.is_identifier(leaves[path])}
    channels = [path for path in samples if path in stored or path not in others] or list(samples) * declared
    return FieldRoles(times, rates, sources, channels, [path for path in leaves if path not in channels])


def _time_rank(path: str) -> tuple[bool, bool, bool, int]:
    """Sorts "time" first, and times of arrival, plain dates and nested fields last."""
    words = names.words(path).split()
    arrival = not {"server", "received", "ingest", "sent"}.isdisjoint(words)
    return path != "time", arrival, "date" in words, path.count(".")
