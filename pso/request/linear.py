"""A problem's `linear_constraints`."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from marshmallow import ValidationError

from pso.errors import Fault, InvalidRequestError, refusal
from pso.linear.witness import UndecidedError, witness
from pso.plan import Plan
from pso.request.fields import (
    MAX_BOUND,
    MAX_CONSTRAINTS,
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

_MAX_FAULTS = 50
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
    expected = f"a list of at most {MAX_CONSTRAINTS} objects, each with coefficients and min or max"
    return Items(Section(LinearConstraint()), expected, 0, MAX_CONSTRAINTS, **options)


def resolve_linear(problem: Document, limits: Limits) -> list[Document]:
    """With `variables`, coefficients come out keyed by name."""
    given, count = problem["linear_constraints"], problem["dimensions"]
    if len(given) * count > limits.swarm_cells:
        message = f"At most {limits.swarm_cells // count} are allowed with {count} variables."
        raise refusal(_FIELD, message)
    variables = {variable["name"]: variable for variable in problem.get("variables", ())}
    constraints, faults = [], []
    for place, constraint in enumerate(given):
        field, coefficients = f"{_FIELD}.{place}.coefficients", constraint["coefficients"]
        listed = isinstance(coefficients, list)
        if (len(coefficients) != count) if listed else not variables:
            faults.append(Fault(field, f"Expected a list of {count} numbers, one per variable."))
        elif variables:
            if listed:
                constraint |= {"coefficients": dict(zip(variables, coefficients, strict=True))}
            named = _naming_faults(field, constraint, variables)
            faults += islice(named, max(_MAX_FAULTS - len(faults), 0))
        constraints.append(constraint)
    if faults:
        raise InvalidRequestError(faults)
    return constraints


def check_solvable(request: Document, limits: Limits) -> Document:
    plan = Plan(request, default_budget=False)
    try:
        # An initial point has been checked, and so is a solution.
        if not plan.repair or request["initial_points"]:
            return plan.problem
        if witness(plan.repair, plan.space, limits.solver_seconds) is not None:
            return plan.problem
    except UndecidedError:
        message = "No point that keeps them all was found in time. Give one in initial_points."
        raise refusal(_FIELD, message) from None
    raise refusal(_FIELD, "No point keeps them all, within the variables' bounds and steps.")


def _naming_faults(field: str, constraint: Document, variables: Document) -> Iterator[Fault]:
    is_equality = constraint.get("min") == constraint.get("max")
    for name, coefficient in constraint["coefficients"].items():
        where, variable = f"{field}.{str(name)[:200]}", variables.get(name)
        if variable is None:
            yield Fault(where, f"Unknown variable. {suggestion(name, variables)}")
        elif coefficient and variable["type"] == "categorical":
            yield Fault(where, "A categorical variable has no size to add up. Leave it out.")
        elif coefficient and is_equality and not _is_plain(variable):
            yield Fault(where, "An equality takes only reals with no step and no log scale.")


def _is_plain(variable: Document) -> bool:
    is_fixed: bool = variable["min"] == variable["max"]
    return is_fixed or ("step" not in variable and variable["scale"] == "linear")
