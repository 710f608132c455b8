"""A request's `problem`, with its defaults filled in and its fields checked against each other."""

from contextlib import suppress
from typing import Any

from pso.benchmarks.catalogue import BENCHMARKS
from pso.benchmarks.instance import Instance
from pso.errors import InvalidRequestError, refusal
from pso.outputs import Outputs
from pso.request.limits import Limits
from pso.request.linear import check_linear
from pso.types import Document


def refuse_long_lists(document: Any, limits: Limits) -> None:
    """Before the request is read, which would take seconds for a list far past the limit."""
    with suppress(LookupError, TypeError):
        if isinstance(variables := document["problem"]["variables"], list):
            _check_count("problem.variables", len(variables), limits)
    with suppress(LookupError, TypeError):
        bounds = document["problem"]["bounds"]
        if isinstance(bounds[0], list):
            _check_count("problem.bounds", len(bounds), limits)


def resolve_problem(request: Document, limits: Limits) -> Document:
    problem = dict(request["problem"])
    _check_reference_point(problem)
    if "benchmark" not in problem:
        return _resolve_own(problem, limits)
    benchmark = BENCHMARKS[problem["benchmark"]]
    count = problem["dimensions"] = _dimensions(problem, benchmark.dimensions, limits)
    if not benchmark.min_dimensions <= count <= (benchmark.max_dimensions or count):
        needs = (
            f"{'exactly' if benchmark.max_dimensions else 'at least'} {benchmark.min_dimensions}"
        )
        raise refusal("problem.dimensions", f"{benchmark.name} needs {needs}; got {count}.")
    problem.setdefault("bounds", benchmark.bounds(count))
    if faults := list(Instance.of(problem).faults()):
        raise InvalidRequestError(faults)
    return {"benchmark": benchmark.name, "dimensions": count} | problem


def _resolve_own(problem: Document, limits: Limits) -> Document:
    if problem["deterministic"] and problem["noisy"]:
        raise refusal("problem.noisy", "An objective cannot be both noisy and deterministic.")
    if "variables" not in problem and "bounds" not in problem:
        raise refusal(
            "problem.bounds", "Required: give a pair [low, high] per variable, or `variables`."
        )
    if "variables" not in problem:
        count = _dimensions(problem, None, limits)
    elif "bounds" in problem:
        raise refusal("problem.bounds", "Give `variables` or `bounds`, not both.")
    elif (count := len(problem["variables"])) != problem.get("dimensions", count):
        raise refusal("problem.dimensions", f"There are {count} variables. Leave it out.")
    problem["dimensions"] = count
    check_linear(problem, limits)
    return problem


def _check_reference_point(problem: Document) -> None:
    given, objectives = problem.get("reference_point"), Outputs.of(problem).objectives
    if given and objectives == 1:
        raise refusal("problem.reference_point", "Is for two or more objectives. Leave it out.")
    if given and len(given) != objectives:
        message = f"Expected {objectives} numbers, one per objective; got {len(given)}."
        raise refusal("problem.reference_point", message)


def _dimensions(problem: Document, default: int | None, limits: Limits) -> int:
    bounds = problem.get("bounds")
    pairs = len(bounds) if bounds and isinstance(bounds[0], list) else None
    count: int | None = problem.get("dimensions", pairs or default)
    if count is None:
        message = "Required with a single pair of bounds. Or give a list with a pair per variable."
        raise refusal("problem.dimensions", message)
    if pairs and pairs != count:
        message = f"Is {count}, but bounds lists {pairs}. Leave it out, or give one flat pair."
        raise refusal("problem.dimensions", message)
    _check_count("problem.dimensions", count, limits)
    return count


def _check_count(field: str, count: int, limits: Limits) -> None:
    if count > limits.variables:
        raise refusal(field, f"At most {limits.variables} variables are allowed; got {count}.")
