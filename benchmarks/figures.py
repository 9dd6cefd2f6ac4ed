"""Choosing measures on the command line, and printing their figures beside their limits."""

import argparse
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    detail: str = ""
    least: float = -math.inf
    most: float = math.inf


def chosen(description: str | None, measures: list[Callable[..., Any]]) -> list[Callable[..., Any]]:
    by_name = {measure.__name__: measure for measure in measures}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", metavar="MEASURE", help=", ".join(by_name))
    names = parser.parse_args().names
    if unknown := set(names) - set(by_name):
        parser.error(f"there is no measure {unknown.pop()!r}")
    return [by_name[name] for name in names] or measures


def report(figures: Iterable[Figure]) -> bool:
    """Whether every figure is within its limit."""
    met = True
    for name, value, detail, least, most in figures:
        limit = f"≥ {least:g}" if least > -math.inf else f"≤ {most:g}" if most < math.inf else ""
        within = least <= value <= most
        met &= within
        print(f"{name:54}{value:8.2f}  {limit:8}{'' if within else 'MISSED '}{detail}", flush=True)
    return met
