"""Converts points from rows of floats to the user's form, with names, integers and choices."""

import json
from collections.abc import Iterable, Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np

from pso.problem.conditions import Conditions
from pso.schema.views import Variable
from pso.types import Array

NUMBER_CHARACTERS = 25  # about the most that a float takes in JSON


class PointCodec:
    """Gives points the form that each reader needs: JSON, a function's argument, or a table."""

    def __init__(self, dimensions: int, variables: Sequence[Variable], *, named: bool) -> None:
        self.variables, self._dimensions = variables, dimensions
        self.names: list[str] | None = [v.name for v in variables] if named else None

    @cached_property
    def labels(self) -> list[str]:
        """The names of the variables, or x0, x1 and so on if they have none."""
        return self.names or [f"x{i}" for i in range(self._dimensions)]

    @cached_property
    def characters(self) -> int:
        """An upper bound on the length of a point in JSON."""
        choices = (map(json.dumps, v.choices) for v in self.variables if v.choices)
        texts = sum(max(map(len, each)) for each in choices) + len(json.dumps(self.names))
        return NUMBER_CHARACTERS * self._dimensions + texts

    @cached_property
    def _conditions(self) -> Conditions:
        return Conditions(self.variables)

    def values(self, points: Array) -> list[list[Any]]:
        """Give every number its variable's type, whether or not the variable is active."""
        rows: list[list[Any]] = points.tolist()
        for column, variable in enumerate(self.variables):
            if variable.type != "real":
                choices, convert = variable.choices, bool if variable.type == "boolean" else int
                for row in rows:
                    # Only a row of history can hold a fraction where an integer belongs.
                    number = convert(row[column]) if row[column].is_integer() else row[column]
                    row[column] = deepcopy(choices[number]) if choices else number
        return rows

    def rows(self, points: Array) -> list[list[Any]]:
        """Return a list of values for each point, with None for an inactive variable."""
        rows = self.values(points)
        for row, column in self._inactive(points):
            rows[row][column] = None
        return rows

    def documents(self, points: Array) -> list[Any]:
        """Convert points to JSON: objects of the active variables if named, otherwise arrays."""
        rows = self.values(points)
        if not self.names:
            return rows
        documents = [dict(zip(self.names, row, strict=True)) for row in rows]
        for row, column in self._inactive(points):
            del documents[row][self.names[column]]
        return documents

    def arguments(self, points: Array) -> list[Any] | Array:
        """Return one argument per point for a Python function, which may write to it."""
        return self.documents(points) if self.names else points.copy()

    def argument(self, point: Array, vectorized: bool = False) -> Any:
        """Return a Python function's argument for a single point."""
        points = point[np.newaxis]
        return self.table(points) if vectorized else self.arguments(points)[0]

    def table(self, points: Array) -> Any:
        """Return a vectorized function's argument, with dtype object if a variable has choices.

        An inactive variable is None in a table of objects, and NaN in a table of floats.
        """
        if any(variable.choices for variable in self.variables):
            cells = (cell for row in self.rows(points) for cell in row)
            return np.fromiter(cells, object).reshape(points.shape)
        if self._conditions:
            return np.where(self._conditions.active(points), points, np.nan)
        return points.copy()

    def _inactive(self, points: Array) -> Iterable[tuple[int, int]]:
        """Return the row and the column of each inactive cell."""
        if not self._conditions:
            return ()
        rows, columns = np.nonzero(~self._conditions.active(points))
        return zip(rows.tolist(), columns.tolist(), strict=True)
