"""Reads the numbers of a table, whose decimal mark may be a point or a comma."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from math import sqrt
from statistics import median

from service.schemas.written_numbers import OTHER_MARK, ambiguity, decimals


class AmbiguousNumberError(ValueError):
    """The table does not show what a number such as 1,234 or 12% means."""


class NumberReader:
    """Reads the cells of one column. The table's unambiguous numbers settle the others."""

    def __init__(self, column: Sequence[str], marks: "DecimalMarks") -> None:
        self._column, self._marks = column, marks

    def read(self, cell: str) -> float | None:
        """Return None if the cell is not a number."""
        values = sorted(set(_readings(cell).values()), key=abs)
        if values and "%" in cell and self._has_bare_percentages:
            raise AmbiguousNumberError(
                f"{cell!r} means {values[0]:g}, but the column's numbers without a percent sign "
                "mostly lie between 1 and 100. Write the sign in all its cells, or in none"
            )
        if len(values) <= 1:
            return next(iter(values), None)
        (fraction, whole), mark = values, "." if "." in cell else ","
        if self._own_marks.decimal == {mark} and mark == self._marks.usual:
            return fraction
        # One number that was typed with the other mark must not change all these a thousandfold.
        seems_whole = mark != self._marks.usual and self._usual_size > sqrt(fraction * whole)
        if self._marks.is_decimal(mark) and (mark in self._own_marks.decimal or not seems_whole):
            return fraction
        if self._marks.is_decimal(OTHER_MARK[mark]) and (seems_whole or self._marks.groups(mark)):
            return whole
        raise AmbiguousNumberError(
            f"{ambiguity(cell, fraction, whole)} Use one decimal mark throughout, and do not "
            "separate thousands"
        )

    @cached_property
    def _own_marks(self) -> "DecimalMarks":
        return DecimalMarks(self._column, self._marks.delimiter)

    @cached_property
    def _plain_numbers(self) -> list[float]:
        values = (set(_readings(cell).values()) for cell in self._column if "%" not in cell)
        return [found.pop() for found in values if len(found) == 1] or [0]

    @cached_property
    def _usual_size(self) -> float:
        return median(map(abs, self._plain_numbers))

    @cached_property
    def _has_bare_percentages(self) -> bool:
        return 1 < median(self._plain_numbers) <= 100


class DecimalMarks:
    """What some cells' numbers show about the meaning of a point and of a comma."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        self.delimiter, self.decimal, self._grouping = delimiter, set[str](), set[str]()
        # A spreadsheet puts semicolons between its cells if its numbers have decimal commas.
        self.usual = "," if delimiter == ";" else "."
        for cell in cells:
            if len(readings := _readings(cell)) == 1:
                (mark,) = readings
                self.decimal.add(mark)
                self._grouping.update({OTHER_MARK[mark]} & set(cell))

    def is_decimal(self, mark: str) -> bool:
        return self.decimal == {mark} if self.decimal else mark == self.usual == "."

    def groups(self, mark: str) -> bool:
        """Return whether more than the use of the other mark says that this groups thousands."""
        return mark in self._grouping or (mark == self.delimiter and bool(self.decimal))


def last_place(cell: str, number: float) -> float:
    """Return what the last digit of a cell that was read as this number counts: 0.01 for 1.50."""
    written = next(each for each in decimals(cell).values() if float(each) == number)
    return float(f"1e{written.as_tuple().exponent}")


def _readings(cell: str) -> dict[str, float]:
    """Return the number that a cell holds under each decimal mark."""
    return {mark: float(number) for mark, number in decimals(cell).items()}
