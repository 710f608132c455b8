"""Reads points in the user's form, from `initial_points`, `history`, a tell or the API's replies.

Reading never fails on a value. The caller decides what an absent or a malformed one means.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from math import inf, isfinite, nan
from typing import Any

import numpy as np
from marshmallow import ValidationError

from pso.problem.choices import choice_indices, choice_key
from pso.problem.space import Space
from pso.schema.fields import Boolean, is_list, to_float
from pso.schema.views import Variable
from pso.types import Array

NOT_A_NUMBER = inf  # This marks a value of a numeric variable that is neither null nor a number.


class PointReader:
    """A point is a list in the order of the variables, or an object by their names."""

    def __init__(self, space: Space, variables: Sequence[Variable]) -> None:
        self._space, self.columns = space, {each.name: i for i, each in enumerate(variables)}
        self._choices = {i: choice_indices(v.choices) for i, v in enumerate(variables) if v.choices}
        self._booleans = {i for i, variable in enumerate(variables) if variable.type == "boolean"}
        self._defaults = np.where(space.free, nan, space.bounds.lower)

    def read(self, points: Sequence[Any]) -> Array:
        """Return a row for each point. A value that it lacks is NaN."""
        return self.completed(self.numbers(self.given(point)) for point in points)

    def given(self, point: Any) -> dict[int, Any]:
        """Return the values by column, without unknown names. A list of another length has none."""
        if isinstance(point, Mapping):
            return {self.columns[name]: point[name] for name in point if name in self.columns}
        return dict(enumerate(point)) if is_list(point) and len(point) == len(self.columns) else {}

    def numbers(self, given: Mapping[int, Any]) -> dict[int, float]:
        """Convert values by column. An unknown choice is NaN, and so is a null that is needed."""
        return {column: self._number(column, value) for column, value in given.items()}

    def completed(self, rows: Iterable[dict[int, float]]) -> Array:
        """Return whole points, with the fixed and the inactive variables filled in."""
        space, points = self._space, []
        for numbers in rows:
            points.append(point := self._defaults.copy())
            point[list(numbers)] = list(numbers.values())
        table = space.wrapped(np.reshape(points, (-1, len(self.columns))))
        nearest = space.rounded(table)
        # A spreadsheet's 0.30000000000000004 is the step 0.3, and adding 0 turns −0 into 0.
        return space.canonical(np.where(space.is_on_grid(table, nearest), nearest, table)) + 0.0

    def _number(self, column: int, value: Any) -> float:
        if indices := self._choices.get(column):
            return _choice(value, indices)
        if value is None:
            return float(self._defaults[column])
        if column in self._booleans:
            return _boolean(value)
        number = value if type(value) is float else to_float(value)
        return number if isfinite(number) else NOT_A_NUMBER


def _choice(value: Any, indices: dict[str, int]) -> float:
    with suppress(TypeError, ValueError, RecursionError):  # A value that is not JSON is no choice.
        key = choice_key(value.item() if isinstance(value, np.generic) else value)
        return indices.get(key, nan)
    return nan


def _boolean(value: Any) -> float:
    with suppress(ValidationError):
        return Boolean().read(value)
    return nan
