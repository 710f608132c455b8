"""An evaluation as one array: its variables, as the engine holds them, and then its outputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pso.problem.columns import observation_of
from pso.problem.spec import ProblemSpec
from pso.types import Array, Document, Mask


@dataclass(frozen=True)
class Layout:
    problem: ProblemSpec

    def numbers(self, point: Any, outputs: Sequence[float | None]) -> Array:
        """Only the outputs that an evaluator fills count, and none of an invalid point does."""
        given, places = np.array(outputs, float), self.problem.outputs.returned
        values = np.full(len(given), np.nan)
        values[places] = given[places] if np.isfinite(given[places]).all() else np.nan
        return np.append(self.problem.reader.read([point]), values)

    def states(self, row: Document) -> Array:
        """Return a row of `/evaluations` or `/pending` as it is, and then as it was earlier."""
        states = ({"value": None} | each for each in (row, *row.get("corrections", ())))
        outputs = self.problem.outputs
        return np.array([self.numbers(s["point"], observation_of(outputs, s)) for s in states])

    def point(self, numbers: Array) -> Any:
        return self.problem.codec.documents(numbers[np.newaxis, : self.problem.dimensions])[0]

    def describe(self, numbers: Array, others: Array, columns: Mask) -> str:
        """Put a difference into words, such as `yield 15.7 instead of 157`."""
        labels = self.problem.codec.labels + self.problem.outputs.columns
        new, old = self._texts(numbers), self._texts(others)
        texts = (f"{labels[i]} {new[i]} instead of {old[i]}" for i in np.flatnonzero(columns))
        return ", ".join(dict.fromkeys(texts))

    def _texts(self, numbers: Array) -> list[str]:
        point, outputs = np.split(numbers, [self.problem.dimensions])
        values = self.problem.codec.values(point[np.newaxis])[0] + outputs.tolist()
        return [
            f"{x:.10g}".replace("nan", "invalid") if type(x) is float else str(x) for x in values
        ]
