"""Fills in the defaults of a request's `problem`, and checks its fields against each other."""

from collections import Counter
from contextlib import suppress
from typing import Any

from pso.benchmarks.catalogue import BENCHMARKS, problem_spec
from pso.benchmarks.instance import Instance
from pso.errors import InvalidRequestError, invalid_request
from pso.problem.outputs import OutputSpec
from pso.request.conditions import resolve_conditions
from pso.request.limits import Limits
from pso.request.linear import check_linear
from pso.schema.messages import short_repr
from pso.schema.views import Problem, Request
from pso.types import Document


def refuse_long_lists(document: Any, limits: Limits) -> None:
    """Check lengths in the raw input, because parsing a list far past the limit takes seconds."""
    with suppress(LookupError, TypeError):
        if isinstance(variables := document["problem"]["variables"], list):
            _check_count("problem.variables", len(variables), limits)
    with suppress(LookupError, TypeError):
        bounds = document["problem"]["bounds"]
        if isinstance(bounds[0], list):
            _check_count("problem.bounds", len(bounds), limits)


def resolve_problem(request: Request, limits: Limits) -> Document:
    """Return the problem with its dimensions and bounds filled in, or raise InvalidRequestError."""
    problem = request.problem
    _check_reference_point(problem)
    if not problem.benchmark:
        return _resolve_own(problem, limits)
    benchmark = BENCHMARKS[problem.benchmark]
    count = _dimensions(problem, benchmark.dimensions, limits)
    if not benchmark.min_dimensions <= count <= (benchmark.max_dimensions or count):
        how = "exactly" if benchmark.max_dimensions else "at least"
        message = f"{benchmark.name} needs {how} {benchmark.min_dimensions} variables; got {count}."
        raise invalid_request("problem.dimensions", message)
    problem = problem.replace(dimensions=count, bounds=problem.bounds or benchmark.bounds(count))
    if faults := list(Instance.of(problem).faults()):
        raise InvalidRequestError(faults)
    return {"benchmark": benchmark.name, "dimensions": count, **problem.document}


def _resolve_own(problem: Problem, limits: Limits) -> Document:
    if problem.deterministic and problem.noisy:
        message = "An objective cannot be both noisy and deterministic."
        raise invalid_request("problem.noisy", message)
    if problem.variables and problem.bounds:
        raise invalid_request("problem.bounds", "Give `variables` or `bounds`, not both.")
    if not (problem.variables or problem.bounds):
        message = "Required: give a pair [low, high] per variable, or `variables`."
        raise invalid_request("problem.bounds", message)
    count = len(problem.variables) or _dimensions(problem, 0, limits)
    if problem.dimensions not in (0, count):
        raise invalid_request("problem.dimensions", f"There are {count} variables. Leave it out.")
    problem = resolve_conditions(problem.replace(dimensions=count))
    check_linear(problem, limits)
    _check_output_names(problem_spec(problem).outputs)
    return dict(problem.document)


def _check_output_names(outputs: OutputSpec) -> None:
    """Only an objective and a constraint without `size` may share a name, as one number."""
    uses = Counter(member.name for member in outputs.members)
    arrays = [member.name for member in outputs.members if member.size]
    clashes = [name for name in arrays if uses[name] > 1]
    if outputs.fit:
        clashes += [label for label, count in Counter(outputs.columns).items() if count > 1]
    if clashes:
        message = f"{short_repr(clashes[0])} is also the name of an objective or a series."
        raise invalid_request("problem.constraints", f"{message} Give the constraint another.")


def _check_reference_point(problem: Problem) -> None:
    given, objectives = problem.reference_point, problem_spec(problem).objectives
    if given and objectives == 1:
        message = "Only a problem with two or more objectives has a reference point. Leave it out."
        raise invalid_request("problem.reference_point", message)
    if given and len(given) != objectives:
        message = f"Expected {objectives} numbers, one per objective; got {len(given)}."
        raise invalid_request("problem.reference_point", message)


def _dimensions(problem: Problem, default: int, limits: Limits) -> int:
    pairs = len(problem.bounds) if problem.bounds and isinstance(problem.bounds[0], list) else 0
    if not (count := problem.dimensions or pairs or default):
        message = "Required: give the number of variables, or a pair of bounds for each variable."
        raise invalid_request("problem.dimensions", message)
    if pairs and pairs != count:
        message = f"This asks for {count} variables, but bounds lists {pairs}."
        hint = "Leave it out, or give a single pair [low, high] for all variables."
        raise invalid_request("problem.dimensions", f"{message} {hint}")
    _check_count("problem.dimensions", count, limits)
    return count


def _check_count(field: str, count: int, limits: Limits) -> None:
    if count > limits.variables:
        message = f"At most {limits.variables} variables are allowed; got {count}."
        raise invalid_request(field, message)
