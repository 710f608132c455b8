"""Converts points between rows of floats and the user's form, with names, integers and choices."""

import json
from collections.abc import Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np

from pso.schema.views import Variable
from pso.types import Array

NUMBER_CHARACTERS = 25  # about the most that a float takes in JSON


class PointCodec:
    def __init__(self, dimensions: int, variables: Sequence[Variable], *, named: bool) -> None:
        self.variables, self._dimensions = variables, dimensions
        self.names: list[str] | None = [v.name for v in variables] if named else None

    @cached_property
    def characters(self) -> int:
        """An upper bound on the length of a point in JSON."""
        choices = (map(json.dumps, v.choices) for v in self.variables if v.choices)
        texts = sum(max(map(len, each)) for each in choices) + len(json.dumps(self.names))
        return NUMBER_CHARACTERS * self._dimensions + texts

    def points(self, documents: Sequence[Any]) -> Array:
        """Convert points from JSON. This is the inverse of `documents`."""
        names = self.names
        rows = [[each[name] for name in names] if names else list(each) for each in documents]
        for column, variable in enumerate(self.variables):
            if rows and variable.choices:
                indices = {choice_key(choice): i for i, choice in enumerate(variable.choices)}
                for row in rows:
                    row[column] = indices[choice_key(row[column])]
        return np.array(rows, float).reshape(len(rows), self._dimensions)

    def rows(self, points: Array) -> list[list[Any]]:
        rows: list[list[Any]] = points.tolist()
        for column, variable in enumerate(self.variables):
            if variable.type != "real":
                choices = variable.choices
                for row in rows:
                    number = int(row[column])
                    row[column] = deepcopy(choices[number]) if choices else number
        return rows

    def documents(self, points: Array) -> list[Any]:
        """Convert points to JSON: objects if the variables are named, and otherwise arrays."""
        rows = self.rows(points)
        return [dict(zip(self.names, row, strict=True)) for row in rows] if self.names else rows

    def arguments(self, points: Array) -> list[Any]:
        """Return one argument per point for a Python function, which may write to it."""
        return self.documents(points) if self.names else list(points.copy())

    def table(self, points: Array) -> Any:
        """Return a vectorized function's argument, with dtype object if a variable has choices."""
        if not any(variable.choices for variable in self.variables):
            return points.copy()
        cells = (cell for row in self.rows(points) for cell in row)
        return np.fromiter(cells, object).reshape(points.shape)


def choice_key(choice: Any) -> str:
    """Return a key under which 1 and 1.0 are equal, as in JSON, but 1, true and "1" differ."""
    if isinstance(choice, str):
        return f'"{choice}'
    canonical = json.loads(json.dumps(choice), parse_float=_int_if_whole)
    return json.dumps(canonical, sort_keys=True)


def _int_if_whole(text: str) -> float:
    return int(number) if (number := float(text)).is_integer() else number
