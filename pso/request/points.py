"""Reads a list of points strictly: each must give every variable, and no other."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from pso.errors import Fault
from pso.problem.space import Box
from pso.problem.spec import LINEAR_TOLERANCE, ProblemSpec
from pso.request.history import POINT_SCHEMA
from pso.schema.fields import MAX_BOUND, SchemaField, is_list
from pso.schema.form import raise_if_any
from pso.schema.messages import short_repr, suggestion
from pso.schema.views import Variable
from pso.types import Array

# Where a point may lie: anywhere, within the bounds and steps, or also the linear constraints.
Within = Literal["anywhere", "space", "constraints"]


class Points(SchemaField[list[Any]]):
    """Only the list is checked here, because the problem decides what a valid point is."""

    def __init__(self, limit: int, **options: Any) -> None:
        self.limit, schema = limit, {"type": "array", "items": POINT_SCHEMA, "maxItems": limit}
        super().__init__(f"a list of at most {limit} points", schema, **options)

    def read(self, value: Any) -> list[Any]:
        if isinstance(value, Mapping):
            return [value]
        if not is_list(value) or len(value) > self.limit:
            self.refuse(value)
        return list(value)


def listed(problem: ProblemSpec, given: Sequence[Any]) -> Sequence[Any]:
    """Put a list around a single point that was given without one."""
    is_flat = not any(is_list(x) or isinstance(x, Mapping) for x in given)
    return [given] if is_flat and len(given) == problem.dimensions else given


def read_points(problem: ProblemSpec, given: Sequence[Any], field: str, within: Within) -> Array:
    """Raises InvalidRequestError. A `{}` in `field` stands for the index of the faulty point."""
    points = problem.reader.read(given)
    raise_if_any(
        Fault(field.format(row) + part, message)
        for row in range(len(given))
        for part, message in _faults(problem, given[row], points[row], within)
    )
    return points


def _faults(problem: ProblemSpec, given: Any, point: Array, within: Within) -> Iterator[Fault]:
    """Yield what is wrong with a point, which has been read from `given`."""
    known, names = problem.reader.columns, problem.codec.names
    if isinstance(given, Mapping):
        for name in given.keys() - known.keys():
            yield Fault(f".{str(name)[:200]}", f"Unknown variable. {suggestion(name, known)}")
            return
    elif not is_list(given) or len(given) != len(point):
        kind = "an object, or a list" if names else "a list"
        got = len(given) if is_list(given) else short_repr(given)
        yield Fault("", f"Expected {kind} of {len(point)} values; got {got}.")
        return
    nearest, values = problem.space.rounded(point), problem.reader.given(given)
    is_wrong = ~(np.abs(point) <= MAX_BOUND) if within == "anywhere" else point != nearest
    for column in (wrong := np.flatnonzero(is_wrong).tolist()):
        message = "Required: give its value."
        if np.isfinite(point[column]) and within != "anywhere":
            message = _why_outside(problem.space.bounds, column, point[column], nearest[column])
        elif column in values:
            expected = _expected(problem.variables[column])
            message = f"Expected {expected}; got {short_repr(values[column])}."
        yield Fault(f".{names[column] if names else column}", message)
    if problem.repair and within == "constraints" and not wrong:
        constraints = problem.repair.constraints
        for side in np.flatnonzero(constraints.violated(point[np.newaxis], LINEAR_TOLERANCE)):
            field = f"problem.linear_constraints.{constraints.indices[side]}"
            yield Fault("", f"This point violates {field} by {constraints.excess(point)[side]:g}.")


def _why_outside(bounds: Box, column: int, value: float, nearest: float) -> str:
    low, high = bounds.lower[column], bounds.upper[column]
    if low <= value <= high:
        return f"The value {value} is between two steps. The nearest is {nearest}."
    return f"The value {value} is outside [{low}, {high}]."


def _expected(variable: Variable) -> str:
    if variable.choices:
        return f"one of {short_repr(variable.choices)}"
    return "true or false" if variable.type == "boolean" else "a number"
