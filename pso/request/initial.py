"""A request's `initial_points`."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
from marshmallow import ValidationError

from pso.errors import Fault, InvalidRequestError, refusal
from pso.linear.system import TOLERANCE
from pso.notation import NUMBER_CHARACTERS, identity
from pso.plan import Plan
from pso.request.fields import MAX_FAULTS, Described, Real, is_list, read_each
from pso.request.form import flatten
from pso.request.limits import Limits
from pso.request.variables import Choice
from pso.request.wording import shown, suggestion
from pso.steps import NEAR
from pso.types import Array, Document

MAX_POINTS = 10_000
_FIELD = "initial_points"


class InitialPoints(Described[list[Any]]):
    """Passed on unread, since the problem decides what a point is."""

    def __init__(self, **options: Any) -> None:
        schema = {"type": "array", "items": {"type": ["array", "object"]}, "maxItems": MAX_POINTS}
        super().__init__(f"a list of at most {MAX_POINTS} points", schema, **options)

    def read(self, value: Any) -> list[Any]:
        if isinstance(value, Mapping):
            return [value]
        if not is_list(value) or len(value) > MAX_POINTS:
            self.refuse(value)
        return list(value)


def resolve_initial_points(request: Document, limits: Limits) -> list[Any]:
    """Each as the objective will get it."""
    given, plan = request[_FIELD], Plan(request, default_budget=False)
    if not given:
        return []
    count = plan.problem["dimensions"]
    if len(given) == count and not any(is_list(x) or isinstance(x, Mapping) for x in given):
        given = [given]  # a single point, without the list around it
    # They are stored with every name and choice written out, however briefly they came.
    numbers = plan.notation.characters // NUMBER_CHARACTERS
    if len(given) > (most := max(limits.initial_numbers // numbers, 1)):
        raise refusal(_FIELD, f"At most {most} points of this size are allowed.")
    try:
        points = np.array(read_each(given, [_Point(plan)] * len(given)), float)
    except ValidationError as error:
        raise InvalidRequestError(flatten(error.messages, _FIELD)) from None
    if faults := list(islice(_faults(plan, points), MAX_FAULTS)):
        raise InvalidRequestError(faults)
    return plan.notation.documents(plan.space.nearest(points))


class _Category(Choice):
    """Reads a choice as its number."""

    def __init__(self, choices: list[Any]) -> None:
        super().__init__()
        self.expected = f"one of {shown(choices)}"
        self._numbers = {identity(choice): number for number, choice in enumerate(choices)}

    def read(self, value: Any) -> int:
        if (number := self._numbers.get(identity(super().read(value)))) is None:
            self.refuse(value)
        return number


class _Point:
    """An array in the variables' order, or an object that may leave out the fixed ones."""

    def __init__(self, plan: Plan) -> None:
        space, variables = plan.space, plan.notation.variables
        self._names = plan.notation.names
        self._cells: list[Any] = [Real()] * space.bounds.dimensions
        for column, variable in enumerate(variables):
            if "choices" in variable:
                self._cells[column] = _Category(variable["choices"])
        (lowest,) = plan.notation.rows(space.bounds.lower[np.newaxis])
        self._columns = {variable["name"]: column for column, variable in enumerate(variables)}
        self._fixed = {name: lowest[i] for name, i in self._columns.items() if not space.free[i]}

    def read(self, value: Any) -> list[float]:
        if self._columns and isinstance(value, Mapping):
            value = self._in_order(self._fixed | dict(value))
        if not is_list(value) or len(value) != len(self._cells):
            got = f"{len(value)}" if is_list(value) else shown(value)
            kind = "an object, or a list" if self._names else "a list"
            raise ValidationError(f"Expected {kind} of {len(self._cells)} values; got {got}.")
        return read_each(value, self._cells, places=self._names)

    def _in_order(self, point: Document) -> list[Any]:
        known = self._columns
        if (stray := next((name for name in point if name not in known), None)) is not None:
            raise ValidationError(
                {str(stray)[:200]: [f"Unknown variable. {suggestion(stray, known)}"]}
            )
        if missing := [name for name in known if name not in point]:
            raise ValidationError(
                {name: ["Required: give its value."] for name in missing[:MAX_FAULTS]}
            )
        return [point[name] for name in known]


def _faults(plan: Plan, points: Array) -> Iterator[Fault]:
    space, names = plan.space, plan.notation.names
    nearest, slack = space.nearest(points), np.zeros(points.shape)
    slack[:, space.stepped] = NEAR * space.steps.size
    wrong = (points < nearest - slack) | (points > nearest + slack)
    for row, column in zip(*np.nonzero(wrong), strict=True):
        got, low, high = points[row, column], space.bounds.lower[column], space.bounds.upper[column]
        message = f"Is {got}, outside [{low}, {high}]."
        if low <= got <= high:
            message = f"Is {got}, between two steps. The nearest is {nearest[row, column]}."
        yield Fault(f"{_FIELD}.{row}.{names[column] if names else column}", message)
    if plan.repair:
        system = plan.repair.system
        broken = system.broken(nearest, TOLERANCE) & ~wrong.any(axis=1, keepdims=True)
        for row, rule in zip(*np.nonzero(broken), strict=True):
            excess = system.excess(nearest[row])[rule]
            message = f"Breaks problem.linear_constraints.{system.origin[rule]} by {excess:g}."
            yield Fault(f"{_FIELD}.{row}", message)
