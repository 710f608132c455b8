"""Reads the numbers of a table, whose decimal mark may be a point or a comma."""

import re
from collections.abc import Iterable
from decimal import Decimal

_SPELLINGS = str.maketrans(
    {"−": "-", "d": "e", "D": "e", "E": "e"} | dict.fromkeys(" \xa0\u202f'’")
)
# For each decimal mark: a number in which the other mark may only separate thousands.
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?(e[+-]?\d{{1,4}})?%?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


class AmbiguousNumberError(ValueError):
    """A number such as 1,234 is in a table that does not show which mark is the decimal one."""


class NumberReader:
    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        """`cells` are those of the numeric columns. The unambiguous ones show the decimal mark."""
        self._marks = {next(iter(found)) for found in map(_readings, cells) if len(found) == 1}
        # A table with decimal commas seldom has commas between its cells, or points and tabs.
        self._usual = "." if delimiter != ";" else None

    def read(self, cell: str) -> float | None:
        """Return None if the cell is not a number."""
        readings = _readings(cell)
        if len(set(readings.values())) <= 1:
            return next(iter(readings.values()), None)
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        if not self._marks and self._usual and self._usual in cell:
            return readings[self._usual]
        low, high = sorted(readings.values(), key=abs)
        raise AmbiguousNumberError(f"{cell!r} may mean {low:g} or {high:.0f}")


def _readings(cell: str) -> dict[str, float]:
    """Return the number that a cell holds under each decimal mark."""
    text = cell.strip().translate(_SPELLINGS)
    return {mark: _value(text, mark) for mark in _PATTERNS if _PATTERNS[mark].fullmatch(text)}


def _value(text: str, mark: str) -> float:
    plain = text.replace("," if mark == "." else ".", "").replace(mark, ".")
    return float(Decimal(plain[:-1]).scaleb(-2)) if plain.endswith("%") else float(plain)
