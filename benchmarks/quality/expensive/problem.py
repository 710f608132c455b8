"""The description of a problem that every solver can take. A seed picks its instance."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.quality.expensive.functions import Vector

Point = dict[str, Any]
Variable = dict[str, Any]
Formula = Callable[[Vector], Sequence[float]]


class Problem(NamedTuple):
    variables: list[Variable]
    outputs: Callable[[Point], Sequence[float]]  # the objectives, then the constraints (≤ 0)
    minimum: float = 0.0  # or a lower bound, where the minimum is not known
    constraints: int = 0
    noise: float = 0.0  # the standard deviation of the noise that a solver sees
    is_relative: bool = False  # whether that is a fraction of the value
    reference: Sequence[float] = ()  # for scoring a front; no solver is told it
    start: Sequence[float] = ()  # the user's initial point, if there is one

    @property
    def objectives(self) -> int:
        return len(self.reference) or 1

    @property
    def is_continuous(self) -> bool:
        return all(each.keys() <= {"name", "min", "max", "scale"} for each in self.variables)


Suite = dict[str, dict[str, Callable[[int], Problem]]]  # by kind, and then by name


def names_in(suite: Suite) -> list[str]:
    return [name for problems in suite.values() for name in problems]


def real(name: str, low: float, high: float, **more: Any) -> Variable:
    return {"name": name, "min": float(low), "max": float(high), **more}


def on_vector(function: Formula) -> Callable[[Point], Sequence[float]]:
    return lambda point: function(np.array(list(point.values()), float))


def formula(function: Formula, bounds: Any, seed: int, **more: Any) -> Problem:
    variables = [real(f"x{i}", low, high) for i, (low, high) in enumerate(bounds)]
    return Problem(variables, on_vector(function), **more)


def shifted(function: Formula, bounds: Any, seed: int, **more: Any) -> Problem:
    """Move the box by up to a fifth of its width, so that its middle is no special point."""
    shift = np.random.default_rng(seed).uniform(-0.2, 0.2, (len(bounds), 1)) * np.diff(bounds)
    return formula(function, bounds + shift, seed, **more)


def bbob(number: int, dimensions: int, seed: int, **more: Any) -> Problem:
    """The value is the distance from the minimum if the noise is relative to it."""
    import cocoex

    function = cocoex.BareProblem("bbob", number, dimensions, seed + 1)
    offset = function.best_value() * more.get("is_relative", False)
    more["minimum"] = function.best_value() - offset
    return formula(lambda x: [function(x) - offset], [(-5, 5)] * dimensions, seed, **more)
