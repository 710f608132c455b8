"""A problem's `linear_constraints`."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
from marshmallow import ValidationError

from pso.errors import Fault, InvalidRequestError, refusal
from pso.linear.system import is_equality
from pso.linear.witness import witness
from pso.plan import Plan
from pso.request.fields import (
    MAX_BOUND,
    MAX_FAULTS,
    Described,
    Items,
    Real,
    is_list,
    read_each,
)
from pso.request.form import Form, Section
from pso.request.limits import Limits
from pso.request.wording import suggestion
from pso.types import Document

_MOST = 256  # a repair solves systems of this size
_FIELD = "problem.linear_constraints"


class Coefficients(Described[list[float] | dict[str, float]]):
    def __init__(self, **options: Any) -> None:
        self.number = Real(-MAX_BOUND, MAX_BOUND)
        listed = {"type": "array", "items": self.number.json_schema}
        named = {"type": "object", "additionalProperties": self.number.json_schema}
        expected = "a number for each variable in a list, or some by name in an object"
        super().__init__(expected, {"oneOf": [listed, named]}, **options)

    def read(self, value: Any) -> list[float] | dict[str, float]:
        if is_list(value):
            if all(type(x) in (int, float) and abs(x) <= MAX_BOUND for x in value):
                return list(map(float, value))  # the usual case, and there may be millions
            return read_each(value, [self.number] * len(value))
        if not isinstance(value, Mapping):
            self.refuse(value)
        numbers = read_each(value.values(), [self.number] * len(value), places=list(value))
        return dict(zip(value, numbers, strict=True))


class LinearConstraint(Form):
    coefficients = Coefficients(required=True, about="With `variables`, keyed by name.")
    min = Real(about="The least that the sum may be.")
    max = Real(about="The most that the sum may be. Equal to `min`, it makes an equality.")

    def read(self, value: Any) -> Document:
        given = super().read(value)
        if not given.keys() & {"min", "max"}:
            raise ValidationError("Give min, max or both.")
        if "min" in given and given["min"] > given.get("max", given["min"]):
            message = f"Is {given['max']}, below min, {given['min']}. Swap them."
            raise ValidationError({"max": [message]})
        return given


def linear_constraints(**options: Any) -> Items[Document]:
    expected = f"a list of at most {_MOST} objects, each with coefficients and min or max"
    return Items(Section(LinearConstraint()), expected, 0, _MOST, **options)


def check_linear(problem: Document, limits: Limits) -> None:
    given, count = problem["linear_constraints"], problem["dimensions"]
    if len(given) * count > limits.swarm_cells:
        message = f"At most {limits.swarm_cells // count} are allowed with {count} variables."
        raise refusal(_FIELD, message)
    if faults := list(islice(_faults(problem), MAX_FAULTS)):
        raise InvalidRequestError(faults)


def check_solvable(request: Document, limits: Limits) -> Document:
    plan = Plan(request, default_budget=False)
    # An initial point has been checked, and so is a solution.
    if not plan.repair or request["initial_points"]:
        return plan.problem
    system, bounds = plan.repair.system, plan.space.bounds
    corners = np.where(system.a > 0, bounds.lower, bounds.upper)  # the best for each row
    for row in np.flatnonzero(system.broken(corners, system.rounding).diagonal())[:1]:
        raise refusal(f"{_FIELD}.{system.origin[row]}", "No point within the bounds keeps it.")
    try:
        if witness(system, plan.space, limits.solver_seconds) is not None:
            return plan.problem
        message = "No point keeps them all, within the variables' bounds and steps."
    except TimeoutError:
        message = "No point that keeps them all was found in time."
    raise refusal(_FIELD, f"{message} If you know one, give it in initial_points.")


def _faults(problem: Document) -> Iterator[Fault]:
    variables = {variable["name"]: variable for variable in problem.get("variables", ())}
    count = problem["dimensions"]
    for place, constraint in enumerate(problem["linear_constraints"]):
        field, given = f"{_FIELD}.{place}.coefficients", constraint["coefficients"]
        if len(given) != count if is_list(given) else not variables:
            yield Fault(field, f"Expected a list of {count} numbers, one per variable.")
        elif variables:
            yield from _naming_faults(field, constraint, variables)


def _naming_faults(field: str, constraint: Document, variables: Document) -> Iterator[Fault]:
    given = constraint["coefficients"]
    for name, coefficient in (
        zip(variables, given, strict=True) if is_list(given) else given.items()
    ):
        where, variable = f"{field}.{str(name)[:200]}", variables.get(name)
        if variable is None:
            yield Fault(where, f"Unknown variable. {suggestion(name, variables)}")
        elif coefficient and variable["type"] == "categorical":
            yield Fault(where, "A categorical variable has no size to add up. Leave it out.")
        elif coefficient and is_equality(constraint) and not _is_plain(variable):
            yield Fault(
                where, "An equality takes only plain reals. Give min and max as two constraints."
            )


def _is_plain(variable: Document) -> bool:
    is_fixed: bool = variable["min"] == variable["max"]
    return is_fixed or ("step" not in variable and variable["scale"] == "linear")
