"""Dotted paths into a decoded record, as given in --value-field, --time-field and similar settings."""

from typing import Any

from stream_nnpc_connectors.input_options import listed

Fields = dict[str, Any]  # by dotted path

ABSENT: Any = object()


def find(record: Any, path: str) -> Any:
    """What a dotted path leads to, or ABSENT. In an array, a number picks an item; `*` or a name, every item.

    >>> find({"data": [{"x": 1}, {"x": 2}]}, "data.x"), find({"a.b": [5, 6]}, "a.b.1")
    ([1, 2], 6)
    """
    if isinstance(record, dict):
        if path in record:
            return record[path]
        dot = path.find(".")
        while dot >= 0:
            if path[:dot] in record:
                return find(record[path[:dot]], path[dot + 1 :])
            dot = path.find(".", dot + 1)
    elif isinstance(record, list):
        step, _, rest = path.partition(".")
        if step.isdecimal() and len(step) < 10:
            return ABSENT if int(step) >= len(record) else find(record[int(step)], rest) if rest else record[int(step)]
        if step == "*":
            found = [find(each, rest) if rest else each for each in record]
        else:
            found = [find(each, path) if isinstance(each, dict) else ABSENT for each in record]
        if any(each is not ABSENT for each in found):
            return [None if each is ABSENT else each for each in found]
    return ABSENT


def paths(setting: str | None) -> list[str]:
    """The dotted paths in a comma-separated setting. JSONPath such as `$.data[0]` becomes `data.0`."""
    return [each.removeprefix("$.").replace("[", ".").replace("]", "").lstrip(".") for each in listed(setting)]


def first_path(setting: str | None) -> str | None:
    return next(iter(paths(setting)), None)
