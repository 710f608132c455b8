"""Validates a request's `initial_points` against its problem."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from marshmallow import ValidationError

from pso.errors import Fault, InvalidRequestError, invalid_request
from pso.problem.codec import NUMBER_CHARACTERS
from pso.request.history import POINT_SCHEMA
from pso.request.limits import Limits
from pso.request.variables import Category
from pso.run.plan import Plan
from pso.schema.fields import MAX_FAULTS, Boolean, Real, SchemaField, is_list, read_each
from pso.schema.form import flatten
from pso.schema.messages import short_repr, suggestion
from pso.schema.views import Request
from pso.types import Array, Document

MAX_POINTS = 10_000
_TOLERANCE = 1e-9  # a point may violate a linear constraint by this fraction of the row's scale
_FIELD = "initial_points"
_ABSENT = object()  # not None, which may be a choice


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
    given, plan = request.initial_points, Plan(request)
    if not given:
        return []
    count = plan.problem.dimensions
    if len(given) == count and not any(is_list(x) or isinstance(x, Mapping) for x in given):
        given = [given]  # a single point, without the list around it
    # Points are stored with every name and choice written out, even if they were given as rows.
    numbers = plan.codec.characters // NUMBER_CHARACTERS
    if len(given) > (limit := max(limits.initial_numbers // numbers, 1)):
        raise invalid_request(_FIELD, f"At most {limit} points of this size are allowed.")
    try:
        points = np.array(read_each(given, [_Point(plan)] * len(given)), float)
    except ValidationError as error:
        raise InvalidRequestError(flatten(error.messages, _FIELD)) from None
    if faults := list(islice(_faults(plan, points), MAX_FAULTS)):
        raise InvalidRequestError(faults)
    return plan.codec.documents(plan.space.nearest(points))


class _Point:
    """Reads an array in the order of the variables, or an object that may omit fixed variables.

    An object may also omit inactive variables. Whatever is given for them is ignored.
    """

    def __init__(self, plan: Plan) -> None:
        space, variables = plan.space, plan.codec.variables
        self._space, self._names = space, plan.codec.names
        self._fields: list[Any] = [Real()] * space.bounds.dimensions
        for column, variable in enumerate(variables):
            if variable.choices:
                self._fields[column] = Category(variable.choices)
            elif variable.type == "boolean":
                self._fields[column] = Boolean()
        (self._lowest,) = plan.codec.values(space.bounds.lower[np.newaxis])
        self._columns = {variable.name: column for column, variable in enumerate(variables)}
        self._fixed = {n: self._lowest[i] for n, i in self._columns.items() if not space.free[i]}
        self._parents: list[int] = np.flatnonzero(space.parents).tolist()

    def read(self, value: Any) -> list[float]:
        if self._columns and isinstance(value, Mapping):
            value = self._in_order(self._fixed | dict(value))
        if not is_list(value) or len(value) != len(self._fields):
            got = f"{len(value)}" if is_list(value) else short_repr(value)
            kind = "an object, or a list" if self._names else "a list"
            raise ValidationError(f"Expected {kind} of {len(self._fields)} values; got {got}.")
        if self._parents:
            value = self._without_inactive(value)
        missing = [name for name, i in self._columns.items() if value[i] is _ABSENT][:MAX_FAULTS]
        if missing:
            raise ValidationError({name: ["Required: give its value."] for name in missing})
        return read_each(value, self._fields, keys=self._names)

    def _in_order(self, point: Document) -> list[Any]:
        known = self._columns
        if (unknown := next((name for name in point if name not in known), None)) is not None:
            message = f"Unknown variable. {suggestion(unknown, known)}"
            raise ValidationError({str(unknown)[:200]: [message]})
        return [point.get(name, _ABSENT) for name in known]

    def _without_inactive(self, values: Any) -> list[Any]:
        """Replace what is given for each inactive variable by the variable's lowest value."""
        numbers = np.full(len(values), np.nan)
        for column in self._parents:
            # A faulty parent meets no condition. Its fault is reported later, if it is active.
            if values[column] is not _ABSENT:
                with suppress(ValidationError):
                    numbers[column] = self._fields[column].read(values[column])
        active = self._space.active(self._space.rounded(numbers)).tolist()
        return [values[i] if active[i] else lowest for i, lowest in enumerate(self._lowest)]


def _faults(plan: Plan, points: Array) -> Iterator[Fault]:
    space, names = plan.space, plan.codec.names
    nearest = space.rounded(points)
    wrong = ~space.is_on_grid(points, nearest)
    for row, column in zip(*np.nonzero(wrong), strict=True):
        got, low, high = points[row, column], space.bounds.lower[column], space.bounds.upper[column]
        message = f"The value {got} is outside [{low}, {high}]."
        if low <= got <= high:
            closest = nearest[row, column]
            message = f"The value {got} is between two steps. The nearest is {closest}."
        yield Fault(f"{_FIELD}.{row}.{names[column] if names else column}", message)
    if plan.repair:
        constraints = plan.repair.constraints
        violated = constraints.violated(nearest, _TOLERANCE) & ~wrong.any(axis=1, keepdims=True)
        for row, side in zip(*np.nonzero(violated), strict=True):
            index, excess = constraints.indices[side], constraints.excess(nearest[row])[side]
            message = f"This point violates problem.linear_constraints.{index} by {excess:g}."
            yield Fault(f"{_FIELD}.{row}", message)
