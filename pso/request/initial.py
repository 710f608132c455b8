"""Validates a request's `initial_points` against its problem."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pso.benchmarks.catalogue import problem_spec
from pso.errors import Fault, invalid_request
from pso.problem.codec import NUMBER_CHARACTERS
from pso.problem.space import Box
from pso.problem.spec import LINEAR_TOLERANCE, ProblemSpec
from pso.request.history import POINT_SCHEMA
from pso.request.limits import Limits
from pso.schema.fields import SchemaField, is_list
from pso.schema.form import raise_if_any
from pso.schema.messages import short_repr, suggestion
from pso.schema.views import Request, Variable
from pso.types import Array

MAX_POINTS = 10_000
_FIELD = "initial_points"


class InitialPoints(SchemaField[list[Any]]):
    """Only the list is checked here, because the problem decides what a valid point is."""

    def __init__(self, **options: Any) -> None:
        schema = {"type": "array", "items": POINT_SCHEMA, "maxItems": MAX_POINTS}
        super().__init__(f"a list of at most {MAX_POINTS} points", schema, **options)

    def read(self, value: Any) -> list[Any]:
        if isinstance(value, Mapping):
            return [value]
        if not is_list(value) or len(value) > MAX_POINTS:
            self.refuse(value)
        return list(value)


def resolve_initial_points(request: Request, limits: Limits) -> list[Any]:
    """Return the points in the form in which the objective will get them."""
    if not (given := request.initial_points):
        return []
    problem = problem_spec(request.problem)
    is_flat = not any(is_list(x) or isinstance(x, Mapping) for x in given)
    if is_flat and len(given) == problem.dimensions:
        given = [given]  # This is a single point, without the list around it.
    # Points are stored with every name and choice written out, even if they were given as rows.
    numbers = problem.codec.characters // NUMBER_CHARACTERS
    if len(given) > (limit := max(limits.initial_numbers // numbers, 1)):
        raise invalid_request(_FIELD, f"At most {limit} points of this size are allowed.")
    points = problem.reader.read(given)
    raise_if_any(
        Fault(f"{_FIELD}.{row}{part}", message)
        for row in range(len(given))
        for part, message in _faults(problem, given[row], points[row])
    )
    return problem.codec.documents(points)


def _faults(problem: ProblemSpec, given: Any, point: Array) -> Iterator[Fault]:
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
    for column in (wrong := np.flatnonzero(point != nearest).tolist()):
        message = "Required: give its value."
        if np.isfinite(point[column]):
            message = _why_outside(problem.space.bounds, column, point[column], nearest[column])
        elif column in values:
            expected = _expected(problem.variables[column])
            message = f"Expected {expected}; got {short_repr(values[column])}."
        yield Fault(f".{names[column] if names else column}", message)
    if problem.repair and not wrong:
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
