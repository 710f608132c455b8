"""Decides which variables are active at a point.

A variable is active if each of its parents is active and has one of the values listed for it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pso.problem.choices import choice_indices, choice_key
from pso.schema.views import Variable
from pso.types import Array, Mask

_MAX_CELLS = 1_000_000  # the most points × conditions that are tested at once, to bound the memory


class Condition(NamedTuple):
    """One entry of a `when`. The parent's column is always before the child's."""

    child: int
    parent: int
    numbers: list[float]  # the listed values, as a point holds them


class Conditions:
    """All conditions of a problem, in the order of their children. False if there are none."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.items = list(_conditions(variables))
        self.children = np.array([each.child for each in self.items], np.intp)
        self.parents = np.array([each.parent for each in self.items], np.intp)
        self._conditional, self._starts = np.unique(self.children, return_index=True)
        conditional = set(self._conditional.tolist())
        self._nested = [each for each in self.items if each.parent in conditional]
        # A key stands for a condition and one of its numbers, so one search tests all conditions.
        listed = [number for each in self.items for number in each.numbers]
        self._numbers, ranks = np.unique(np.array(listed, float), return_inverse=True)
        self._offsets = np.arange(len(self.items)) * len(self._numbers)
        lengths = np.array([len(each.numbers) for each in self.items], np.intp)
        self._keys = np.sort(self._offsets.repeat(lengths) + ranks)

    def __bool__(self) -> bool:
        return bool(self.items)

    def active(self, points: Array) -> Mask:
        """Mark the active variables of one or more points, whatever the inactive ones hold."""
        if not self:
            return np.ones(points.shape, bool)
        rows = points.reshape(-1, points.shape[-1])
        active, count = np.ones(rows.shape, bool), max(_MAX_CELLS // len(self.items), 1)
        for start in range(0, len(rows), count):
            active[start : start + count, self._conditional] = self._met(rows[start:][:count])
        columns = active.T.copy()
        for child, parent, _ in self._nested:
            columns[child] &= columns[parent]
        return np.ascontiguousarray(columns.T).reshape(points.shape)

    def _met(self, points: Array) -> Mask:
        """Mark, for each conditional variable, whether all its parents hold listed values."""
        values = points[:, self.parents]
        ranks = self._numbers.searchsorted(values).clip(max=len(self._numbers) - 1)
        keys = self._offsets + ranks
        is_listed = self._keys.take(self._keys.searchsorted(keys), mode="clip") == keys
        is_listed &= self._numbers[ranks] == values
        met: Mask = np.logical_and.reduceat(is_listed, self._starts, axis=1)
        return met


def _conditions(variables: Sequence[Variable]) -> Iterator[Condition]:
    named = {name for variable in variables for name in variable.when or ()}
    columns = {v.name: column for column, v in enumerate(variables) if v.name in named}
    indices = {name: choice_indices(variables[column].choices) for name, column in columns.items()}
    for child, variable in enumerate(variables):
        for name, values in (variable.when or {}).items():
            numbers = [indices[name][choice_key(x)] for x in values] if indices[name] else values
            yield Condition(child, columns[name], list(map(float, numbers)))
