"""Validates a problem's `linear_constraints`, and checks that some point satisfies them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pso.benchmarks.catalogue import problem_spec
from pso.errors import Fault, invalid_request
from pso.problem.linear.repair import find_feasible_point
from pso.request.limits import Limits
from pso.request.outputs import ConstraintSchema
from pso.schema.fields import MAX_BOUND, Items, Real, SchemaField, is_list, read_each
from pso.schema.form import Section, raise_if_any
from pso.schema.messages import suggestion
from pso.schema.views import LinearConstraint, Problem, Request, Variable
from pso.types import Document

_MAX_CONSTRAINTS = 256  # A repair solves linear systems of this size.
_FIELD = "problem.linear_constraints"


class Coefficients(SchemaField[list[float] | dict[str, float]]):
    """The weights of a linear constraint, as a list or as an object keyed by variable name."""

    def __init__(self, **options: Any) -> None:
        self.number = Real(-MAX_BOUND, MAX_BOUND)
        listed = {"type": "array", "items": self.number.json_schema}
        named = {"type": "object", "additionalProperties": self.number.json_schema}
        expected = "a number for each variable in a list, or some by name in an object"
        super().__init__(expected, {"oneOf": [listed, named]}, **options)

    def read(self, value: Any) -> list[float] | dict[str, float]:
        if is_list(value):
            if all(type(x) in (int, float) and abs(x) <= MAX_BOUND for x in value):
                return list(map(float, value))  # There may be millions, so this is a fast path.
            return read_each(value, [self.number] * len(value))
        if not isinstance(value, Mapping):
            self.refuse(value)
        numbers = read_each(value.values(), [self.number] * len(value), keys=list(value))
        return dict(zip(value, numbers, strict=True))


class LinearConstraintSchema(ConstraintSchema):
    """One linear constraint: min ≤ Σ coefficient × variable ≤ max."""

    coefficients = Coefficients(
        required=True, about="The weights of the sum. With `variables`, they may be keyed by name."
    )
    min = Real(about="The lower limit of the sum.")
    max = Real(about="The upper limit of the sum. Set it equal to `min` for an equality.")


def linear_constraints(**options: Any) -> Items[Document]:
    """Return the field that reads a problem's list of linear constraints."""
    expected = (
        f"a list of at most {_MAX_CONSTRAINTS} objects, each with coefficients and min or max"
    )
    return Items(Section(LinearConstraintSchema()), expected, 0, _MAX_CONSTRAINTS, **options)


def check_linear(problem: Problem, limits: Limits) -> None:
    """Refuse linear constraints that are too many, or that do not fit the problem's variables."""
    given, count = problem.linear_constraints, problem.dimensions
    if len(given) * count > limits.swarm_cells:
        limit = limits.swarm_cells // count
        message = f"At most {limit} linear constraints are allowed with {count} variables."
        raise invalid_request(_FIELD, message)
    raise_if_any(_faults(problem))


def feasible_problem(request: Request, limits: Limits) -> Document:
    """Return the problem unchanged, or refuse it if no point meets its linear constraints."""
    problem = problem_spec(request.problem)
    # An initial point has already been checked, so it proves that the constraints can be met.
    if not problem.repair or request.initial_points:
        return dict(request.problem.document)
    constraints, bounds = problem.repair.constraints, problem.space.bounds
    # Each of these corners of the box minimizes one row.
    corners = np.where(constraints.a > 0, bounds.lower, bounds.upper)
    if (violated := constraints.violated(corners, constraints.rounding).diagonal()).any():
        field = f"{_FIELD}.{constraints.indices[violated.argmax()]}"
        raise invalid_request(field, "No point within the bounds satisfies this constraint.")
    try:
        if find_feasible_point(constraints, problem.space, limits.solver_seconds) is not None:
            return dict(request.problem.document)
        message = "No point within the variables' bounds and steps satisfies all the constraints."
    except TimeoutError:
        message = "No point that satisfies all the constraints was found in time."
    raise invalid_request(_FIELD, f"{message} If you know one, give it in initial_points.")


def _faults(problem: Problem) -> Iterator[Fault]:
    variables = {variable.name: variable for variable in problem.variables}
    count = problem.dimensions
    for index, constraint in enumerate(problem.linear_constraints):
        field, given = f"{_FIELD}.{index}.coefficients", constraint.coefficients
        if len(given) != count if is_list(given) else not variables:
            yield Fault(field, f"Expected a list of {count} numbers, one per variable.")
        elif variables:
            yield from _variable_faults(field, constraint, variables)


def _variable_faults(
    field: str, constraint: LinearConstraint, variables: Mapping[str, Variable]
) -> Iterator[Fault]:
    given = constraint.coefficients
    pairs = zip(variables, given, strict=True) if isinstance(given, list) else given.items()
    for name, coefficient in pairs:
        where, variable = f"{field}.{str(name)[:200]}", variables.get(name)
        if variable is None:
            yield Fault(where, f"Unknown variable. {suggestion(name, variables)}")
        elif coefficient and variable.type == "categorical":
            yield Fault(where, "A categorical variable cannot be part of a sum. Leave it out.")
        elif coefficient and variable.periodic:
            yield Fault(where, "A periodic variable cannot be part of a sum. Leave it out.")
        elif coefficient and variable.when:
            yield Fault(where, "A conditional variable cannot be part of a sum. Leave it out.")
        elif coefficient and constraint.min == constraint.max and not _fits_equality(variable):
            message = "An equality takes only real variables with no step and a linear scale."
            yield Fault(where, f"{message} Give min and max as two constraints.")


def _fits_equality(variable: Variable) -> bool:
    if variable.type == "boolean":
        return False
    return variable.min == variable.max or (not variable.step and variable.scale == "linear")
