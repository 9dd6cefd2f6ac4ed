"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from stream_nnpc_connectors.errors import Unreadable, shown
from stream_nnpc_connectors.interpret.names import normalized

DIGIT_SHAPE = str.maketrans("23456789", "1" * 8)  # Maps 1-9 to 1, so that cells of one format are tested once.
_MISSING = re.compile(
    r"|-+|\.|\?+|\*+|—|na|n/a|n\.a\.?|<na>|nat|null|none|nil|missing|undefined|\\n|err(or)?|[+-]?(over(load)?|ovf|∞)"
    r"|-?nan\(\w*\)|-?1[.,]#(ind|inf|qnan)\d*|#+|#(n/a|nv|[\w/]+[!?])",
    re.IGNORECASE,
)
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_FORTRAN = re.compile(r"(?<=\d)[dD](?=[+-]\d+$)")


class Notation(NamedTuple):
    """`grouping` is the mark between thousands. Any other comma or point is a decimal mark."""

    decimal: str = "."
    grouping: str | None = None

    def number(self, cell: str) -> float | None:
        """NaN if the cell marks a missing value, and None if it is not a number."""
        if self.grouping != "." and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        text = _plain(cell)
        if _MISSING.fullmatch(text):
            return math.nan
        for mark, pattern in _GROUPED.items():
            if (mark == self.grouping or text.count(",") + text.count(".") > 1) and pattern.fullmatch(text):
                text = text.replace(mark, "")
                break
        try:
            return None if "_" in text else float(text.replace(",", "."))
        except ValueError:
            return None


parse_number = Notation().number  # For a cell whose file's notation is unknown.


def find_notation(columns: Iterable[Sequence[str]], separator: str, given: str | None) -> Notation:
    """Infers the decimal and thousands marks from the numeric columns, unless --decimal is `given`."""
    if given:
        return Notation(",", ".") if given == "comma" else Notation(".", ",")
    decimal: set[str] = set()
    ambiguous: dict[str, str] = {}  # cells such as 1,234 in a column that also has cells such as 987
    for column in columns:
        cells = [_plain(cell) for cell in {cell.translate(DIGIT_SHAPE): cell for cell in column}.values()]
        has_hundreds = any(len(digits := cell.lstrip("+-")) == 3 and digits.isdigit() for cell in cells)
        for mark, other in (",.", ".,"):
            marked = [cell for cell in cells if mark in cell and parse_number(cell) is not None]
            if any(other in cell or cell.count(mark) > 1 for cell in marked if _GROUPED[mark].fullmatch(cell)):
                return Notation(other, mark)
            if marked and not (has_hundreds and all(map(_GROUPED[mark].fullmatch, marked))):
                decimal.add(mark)
            elif marked:
                ambiguous[mark] = marked[0]
    if len(decimal) == 2:
        return Notation(",")
    if "," in decimal:
        return Notation(",", ".")
    if decimal or (separator == "," and "." in ambiguous):
        return Notation(".", "," if "," in ambiguous else None)
    if ambiguous:
        cell = next(iter(ambiguous.values()))
        raise Unreadable(f"{shown(cell)} may have decimals or thousands; give --decimal point or --decimal comma")
    return Notation()


def _plain(cell: str) -> str:
    """Rewrites forms such as (1.5), 1.5-, 1 234 and 1.5D+03 as `float` expects them."""
    text = cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", normalized(cell)).replace("−", "-")
    text = text.replace("–", "-").removesuffix(";").strip("'")
    if text[:1] == "(" and text[-1:] == ")" and text[1:2].isdigit():
        text = "-" + text[1:-1]
    elif text[-1:] == "-" and text[:1].isdigit():
        text = "-" + text[:-1]
    return re.sub(r"[ '\u2019]", "", text) if _SPACED.fullmatch(text) else _FORTRAN.sub("e", text)
