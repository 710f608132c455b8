"""Points as their owner reads them: by name, with integers as integers and choices as given."""

import json
from collections.abc import Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np

from pso.types import Array, Document

NUMBER_CHARACTERS = 25


class Notation:
    def __init__(self, dimensions: int, variables: Sequence[Document], *, named: bool) -> None:
        self.variables, self._dimensions = variables, dimensions
        self.names: list[str] | None = [v["name"] for v in variables] if named else None

    @cached_property
    def characters(self) -> int:
        """The most that a point takes as JSON."""
        choices = (map(json.dumps, v["choices"]) for v in self.variables if "choices" in v)
        texts = sum(max(map(len, each)) for each in choices) + len(json.dumps(self.names))
        return NUMBER_CHARACTERS * self._dimensions + texts

    def points(self, documents: Sequence[Any]) -> Array:
        """The inverse of `documents`."""
        rows = [
            [each[name] for name in self.names] if self.names else list(each) for each in documents
        ]
        for column, variable in enumerate(self.variables):
            if rows and "choices" in variable:
                numbers = {identity(choice): i for i, choice in enumerate(variable["choices"])}
                for row in rows:
                    row[column] = numbers[identity(row[column])]
        return np.array(rows, float).reshape(len(rows), self._dimensions)

    def rows(self, points: Array) -> list[list[Any]]:
        rows: list[list[Any]] = points.tolist()
        for column, variable in enumerate(self.variables):
            if variable["type"] != "real":
                choices = variable.get("choices")
                for row in rows:
                    row[column] = (
                        deepcopy(choices[int(row[column])]) if choices else int(row[column])
                    )
        return rows

    def documents(self, points: Array) -> list[Any]:
        """As JSON has them: objects if the variables are named, else arrays."""
        rows = self.rows(points)
        return [dict(zip(self.names, row, strict=True)) for row in rows] if self.names else rows

    def arguments(self, points: Array) -> list[Any]:
        """As a Python function gets them, one at a time. It may write to them."""
        return self.documents(points) if self.names else list(points.copy())

    def table(self, points: Array) -> Any:
        """As a vectorized function gets them: numbers, or objects if any variable has choices."""
        if not any("choices" in variable for variable in self.variables):
            return points.copy()
        cells = (cell for row in self.rows(points) for cell in row)
        return np.fromiter(cells, object).reshape(points.shape)


def identity(choice: Any) -> str:
    """Equal for choices that JSON does not tell apart: 1 and 1.0, but not 1 and true, or "1"."""
    if isinstance(choice, str):
        return f'"{choice}'
    alike = json.loads(json.dumps(choice), parse_float=_whole_if_possible)
    return json.dumps(alike, sort_keys=True)


def _whole_if_possible(text: str) -> float:
    return int(number) if (number := float(text)).is_integer() else number
