"""Tells a number that a spreadsheet has rounded from one that the user has changed."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from pso.problem.spec import ProblemSpec
from pso.types import Array, Mask
from service.cli.sheet.entries import Entry

_HALF = 0.56  # of the last digit's place; it is above a half, for numbers that were rounded twice
_VARIABLE_SHARE = 0.05  # of a variable's range, or on a log scale of its value
_OUTPUT_SHARE = 1e-5  # of an output's value, since a spreadsheet may save only six digits
_FLOAT_SHARE = 1e-13


class Rounding:
    """A cell agrees with a number if it is that number to the digits that it shows.

    That alone would take a typed 0 for a rounded 0.4. So the difference must also be small, unless
    several cells of the column are rounded to the same place, as by a number format.
    """

    def __init__(self, problem: ProblemSpec, pairs: Iterable[tuple[Entry, Array]]) -> None:
        """`pairs` has entries, each with the numbers that the job has for it."""
        variables, outputs = problem.variables, problem.outputs.width
        widths = [_VARIABLE_SHARE * (v.max - v.min) * (v.scale != "log") for v in variables]
        shares = [_VARIABLE_SHARE * (v.scale == "log") for v in variables]
        self._absolute = np.array(widths + [0] * outputs)
        self._relative = np.array(shares + [_OUTPUT_SHARE] * outputs)
        self._half_steps = np.array([v.step / 2 or np.inf for v in variables] + [np.inf] * outputs)
        self._rounded = Counter[tuple[int, float]]()
        for entry, numbers in pairs:
            gaps = np.abs(entry.numbers - numbers)[: len(variables)]
            columns = np.flatnonzero((gaps > 0) & (gaps <= _HALF * entry.places[: len(variables)]))
            self._rounded.update(zip(columns.tolist(), entry.places[columns], strict=True))

    def changes(self, entry: Entry, known: Array, *, is_told: bool = True) -> Mask:
        """Mark where the entry differs from one or several rows of numbers."""
        has_format = np.array([self._rounded[each] > 1 for each in enumerate(entry.places)])
        # A wider format may since have padded a number that was told as 81.3 to 81.30.
        places = np.maximum(entry.places, _last_places(entry.numbers) * is_told)
        slack = np.maximum(
            _HALF * entry.places * has_format, np.minimum(_HALF * places, self._small(entry))
        )
        is_same = np.isclose(
            known, entry.numbers, _FLOAT_SHARE, np.nan_to_num(slack), equal_nan=True
        )
        return ~is_same

    def is_coarse(self, entry: Entry, known: Array) -> Mask:
        """Mark the differences that only a column's number format can explain."""
        return np.abs(entry.numbers - known) > self._small(entry)

    def _small(self, entry: Entry) -> Array:
        share: Array = self._absolute + self._relative * np.abs(entry.numbers)
        return share.clip(max=self._half_steps)


def _last_places(numbers: Array) -> Array:
    decimals = [np.format_float_positional(each).partition(".")[2] for each in numbers]
    return np.array([10.0 ** -len(each) for each in decimals])
