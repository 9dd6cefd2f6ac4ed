"""What the lines above a table say about it: its columns' names and units, and its rate."""

import itertools
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from stream_nnpc_connectors.blocks import round_rate
from stream_nnpc_connectors.files.text.cells import COMMENT, CellKind, kind_of, split
from stream_nnpc_connectors.interpret import names
from stream_nnpc_connectors.interpret.names import normalized

MAX_HEADER_DISTANCE = 8  # lines above the samples in which the names are looked for
# What follows a setting's name: a number, with an optional unit before or after it.
_VALUE = (
    r"(?:\s*[(\[](?P<before>[^)\]]{1,12})[)\]]|(?:[ _/]| in )(?P<unit>[km]?hz|[muµn]?s)\b)?"
    r"""["'\s]*[:=,;|\s][:="'\s,;]*(?:of |is )?(?P<value>NUMBER)[\s,;"(\[]*(?P<after>(?:[^\W\d][\w/]*)?)"""
)
_RATE = (
    r"(?:sampl(?:e|ing)[ _.-]?(?:rate|freq(?:uency|\.)?)|(?:update|output|data|scan|acquisition|recording|log(?:ging)?)"
    r"[ _]?rate|abtast(?:rate|frequenz)|[eé]chantillonnage|de muestreo|measurement frequency|samples per second"
    r"|^\W*(?:rate|sr|sps|sampling)|\b(?:fs|srate|sfreq|odr)|(?:\bat|@)(?= [\d.]+ ?k?hz))"
)
_PERIOD = r"(?:sampl(?:e|ing)[ _]?(?:interval|period)|^\W*(?:delta[ _]?[xt]|dt|interval|time step|x? ?increment))"
_PER_SECOND = re.compile(r"(?P<prefix>[kKMG]?)(?i:hz|hertz|1/s|sa?/s(ec)?|sps|samples?(/s(ec(ond)?)?)?)?")


class Header(NamedTuple):
    names: list[str]
    units: dict[int, str]
    line: int | None = None  # from 0


def find_header(lines: Sequence[str], separator: str, kinds: Sequence[CellKind], given: int | None) -> Header:
    """`lines` are those above the samples, and `kinds` those of the columns."""
    rows: dict[int, list[str]] = {}
    filled = [at for at, line in enumerate(lines) if re.search(r"\w", line)]
    for at in filled[-MAX_HEADER_DISTANCE:] if given is None else [at for at in filled if 0 < given <= at + 1]:
        if cells := _cells_if_aligned(lines[at], separator, kinds, is_nearest=at == filled[-1]):
            rows[at] = cells
    if given:
        chosen: int | None = given - 1
        rows.setdefault(given - 1, _cells(lines[given - 1], separator))
    else:
        chosen = max(
            (at for at in rows if _header_score(rows[at], kinds)),
            key=lambda at: (_header_score(rows[at], kinds), at),
            default=None,
        )
    if chosen is None:
        return Header([""] * len(kinds), {})
    below = next((rows[at] for at in rows if at > chosen), [])
    return Header((rows[chosen] + [""] * len(kinds))[: len(kinds)], dict(enumerate(below)), chosen)


def stated_rate(lines: Sequence[str], separator: str, decimal: str) -> float | None:
    number = r"\d+(?:[.,]\d+)?" if separator != "," else r"\d+(?:\.\d+)?"
    value = _VALUE.replace("NUMBER", number + r"(?:e[+-]?\d{1,3})?")
    # Some instruments put a setting's name in one line, and its value below.
    stacked = [
        f"{name},{cell}"
        for upper, lower in itertools.pairwise(lines[-MAX_HEADER_DISTANCE:])
        for name, cell in zip(split(upper, separator), split(lower, separator), strict=False)
    ]
    # "25,600 Hz" and "25 600 Hz" have thousands, unless the table has decimal commas.
    thousands = re.compile(rf"(?<=\d)[ '{',' * (decimal != ',')}](?=\d{{3}}(\.\d+)? ?(hz|s/s|sps))", re.IGNORECASE)
    for line in (thousands.sub("", normalized(line[:400])) for line in [*lines, *stacked]):
        rate: float | None = None
        if found := re.search(_RATE + value, line, re.IGNORECASE):
            if unit := _PER_SECOND.fullmatch(found["before"] or found["unit"] or found["after"]):
                rate = float(found["value"].replace(",", ".")) * 1000 ** " KMG".index(unit["prefix"].upper() or " ")
        elif found := re.search(_PERIOD + value, line, re.IGNORECASE):
            rate = _rate_from_period(found["value"], found["before"] or found["unit"] or found["after"])
        elif found := re.match(rf"({number}) (\w+)/sample", line):
            rate = _rate_from_period(found[1], found[2])
        if rate and 1e-9 <= rate <= 1e13:
            return rate
    return None


def stated_date_order(lines: Sequence[str]) -> str | None:
    found = re.search(r"\b(?:(dd?)[-/.]mm?|mm?[-/.]dd?)[-/.]yy", "\n".join(lines), re.IGNORECASE)
    return found and ("dmy" if found[1] else "mdy")


def _rate_from_period(period: str, unit: str) -> float | None:
    """A period of 0.000977 s is 1024 Hz, rounded."""
    exact = Decimal(period.replace(",", "."))
    size = names.seconds_in(unit) if unit[:1].isalpha() else 1.0
    if not size or not 1e-15 < exact < 1e9:
        return None
    digits = int("".join(map(str, exact.normalize().as_tuple().digits)))
    return round_rate(1 / (float(exact) * size), 0.5 / digits if digits > 200 and digits % 5 else 1e-9)


def _cells(line: str, separator: str) -> list[str]:
    if mark := COMMENT.match(line) or (separator != ";" and re.match(";", line)):
        line = line if line[mark.end() :].startswith(separator) and separator != " " else line[mark.end() :]
    line = re.sub(r"^(labels|columns|channels):=? +", "", line, flags=re.IGNORECASE)
    if separator == " " and '"' not in line:
        return [normalized(cell) for cell in re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)]
    return [normalized(cell).strip("'") for cell in split(line, separator)]


def _cells_if_aligned(line: str, separator: str, kinds: Sequence[CellKind], *, is_nearest: bool) -> list[str] | None:
    """The line's cells, if it has one for each column."""
    used = [column for column, kind in enumerate(kinds) if kind is not CellKind.EMPTY]
    candidates = [_cells(line, separator)]
    if len(candidates[0]) == 1 < len(used) and is_nearest and not re.search("[:=]", line):
        others = [_cells(line, other) for other in ",;\t "] + [re.split(r"\s{2,}", line.strip("#% "))]
        candidates = [cells for cells in others if len(cells) == len(kinds)]
    elif separator == " " and len(candidates[0]) != len(kinds):
        candidates.insert(0, re.split(r"\s{2,}|\t", line.strip("#% ")))
    for cells in candidates:
        if len(cells) > used[-1] + 1 and re.fullmatch(r"(headers?|columns?|fields?|signals?):?", cells[0], re.I):
            cells = cells[1:]
        elif len(cells) == used[-1] > 0 and all(cells) and line.startswith('"'):  # R gives its row names no name
            cells = ["", *cells]
        named = [column for column in used if column < len(cells) and cells[column]]
        if named and len(named) >= len(used) - (not cells[0]) - len(used) // 4:
            return [normalized(cell) for cell in cells]
    return None


def _header_score(cells: Sequence[str], kinds: Sequence[CellKind]) -> int:
    """How much a row looks like names, and not like units or a setting with its value."""
    own = [cell for cell, kind in zip(cells, kinds, strict=False) if cell and kind is not CellKind.EMPTY]
    if not own:
        return 0
    has_clock = any(names.is_time(cell) or names.is_counter(cell) for cell in own) or own[0] == "x-axis"
    numbered = all(cell.isdigit() and len(cell) < 3 for cell in own[1:]) and names.hints_at_time(own[0])
    if any(kind_of(cell) in (CellKind.NUMBER, CellKind.TIME) for cell in own) and not numbered:
        return 0
    if sum(map(names.is_unit, own)) > len(own) / 2:
        return 1 + any(names.is_time(cell) and not names.is_unit(cell) for cell in own) * 3
    return 2 + (len(set(own)) == len(own)) + has_clock
