"""From a request as it was written to a plan: every default filled in, or every fault named."""

import secrets
from collections.abc import Callable
from typing import Any

from marshmallow import ValidationError

from pso.benchmarks.catalogue import BENCHMARKS
from pso.benchmarks.instance import Instance
from pso.errors import Fault, InvalidRequestError
from pso.parameters import configure
from pso.plan import Plan
from pso.request.fields import MAX_INTEGER
from pso.request.form import Form, flatten
from pso.request.forms import parameters_form
from pso.request.limits import Limits
from pso.types import Document
from pso.variants import VARIANTS

BENCHMARK_EVALUATIONS_PER_VARIABLE = 5000
EVALUATIONS_PER_VARIABLE = 200

Step = Callable[[Document, Limits], Document]


def resolve(document: Any, form: Form, limits: Limits) -> Plan:
    """Raises InvalidRequestError."""
    faults: list[Fault] = []
    try:
        request = form.read(document)
    except ValidationError as error:
        faults.extend(flatten(error.messages))
        request = error.valid_data if isinstance(error.valid_data, dict) else {}
    default_budget = "max_evaluations" not in request.get("stop", {})

    # A part with a fault is dropped, and only the steps that need it are skipped.
    steps: list[tuple[str, set[str], Step]] = [
        ("problem", {"problem"}, _problem),
        ("parameters", {"variant", "parameters"}, _parameters),
        ("parameters", {"problem", "variant", "parameters"}, _fit_swarm),
        ("stop", {"stop"}, _stall),
        ("stop", {"problem", "variant", "parameters", "stop"}, _budget),
    ]
    for part, needs, step in steps:
        if needs <= request.keys():
            try:
                request[part] = step(request, limits)
            except InvalidRequestError as error:
                faults.extend(error.faults)
                del request[part]
    if faults:
        raise InvalidRequestError(faults)
    request.setdefault("seed", secrets.randbelow(MAX_INTEGER + 1))
    return Plan(request, default_budget and _iteration_cost(request) is None)


def _problem(request: Document, limits: Limits) -> Document:
    problem = dict(request["problem"])
    if "benchmark" not in problem:
        return problem | {"dimensions": _dimensions(problem, None, limits)}
    benchmark = BENCHMARKS[problem["benchmark"]]
    problem.setdefault("bounds", benchmark.bounds)
    count = problem["dimensions"] = _dimensions(problem, benchmark.dimensions, limits)
    if not benchmark.min_dimensions <= count <= (benchmark.max_dimensions or count):
        needs = (
            f"{'exactly' if benchmark.max_dimensions else 'at least'} {benchmark.min_dimensions}"
        )
        raise _refusal("problem.dimensions", f"{benchmark.name} needs {needs}; got {count}.")
    if faults := list(Instance.of(problem).faults()):
        raise InvalidRequestError(faults)
    return {"benchmark": benchmark.name, "dimensions": count} | problem


def _dimensions(problem: Document, default: int | None, limits: Limits) -> int:
    bounds = problem["bounds"]
    pairs = len(bounds) if isinstance(bounds[0], list) else None
    count: int | None = problem.get("dimensions", pairs or default)
    if count is None:
        message = "Required with a single pair of bounds. Or give a list with a pair per variable."
        raise _refusal("problem.dimensions", message)
    if pairs and pairs != count:
        message = f"Is {count}, but bounds lists {pairs}. Leave it out, or give one flat pair."
        raise _refusal("problem.dimensions", message)
    if count > limits.variables:
        field = "problem.bounds" if pairs else "problem.dimensions"
        raise _refusal(field, f"At most {limits.variables} variables are allowed; got {count}.")
    return count


def _parameters(request: Document, limits: Limits) -> Document:
    variant = VARIANTS[request["variant"]]
    try:
        given = parameters_form(variant.name).read(request["parameters"])
    except ValidationError as error:
        raise InvalidRequestError(flatten(error.messages, "parameters")) from None
    configure(variant.algorithm, given)  # parts refuse combinations that they cannot run
    return {p.name: p.field.read(p.default) for p in variant.parameters} | given


def _fit_swarm(request: Document, limits: Limits) -> Document:
    size, dimensions = _batch_size(request), request["problem"]["dimensions"]
    if size * dimensions > limits.swarm_cells:
        most = limits.swarm_cells // dimensions
        message = f"At most {most} are allowed with {dimensions} variables; got {size}."
        raise _refusal("parameters.swarm_size", message)
    return dict(request["parameters"])


def _stall(request: Document, limits: Limits) -> Document:
    stop = dict(request["stop"])
    if "stall_iterations" in stop:
        stop.setdefault("stall_tolerance", 0.0)
    elif stop.get("stall_tolerance"):
        raise _refusal("stop.stall_tolerance", "Has no effect alone. Add stall_iterations.")
    return stop


def _budget(request: Document, limits: Limits) -> Document:
    stop, problem = dict(request["stop"]), request["problem"]
    if "benchmark" in problem:
        per_variable, most = BENCHMARK_EVALUATIONS_PER_VARIABLE, limits.benchmark_evaluations
    else:
        per_variable, most = EVALUATIONS_PER_VARIABLE, limits.evaluations
    asked = {
        "max_evaluations": stop.get("max_evaluations"),
        "max_iterations": _iteration_cost(request),
    }
    costs = [(cost, field) for field, cost in asked.items() if cost]
    budget, field = min(costs, default=(min(per_variable * problem["dimensions"], most), ""))
    if budget > most:
        message = f"This asks for {budget} evaluations; at most {most} are allowed in one job."
        raise _refusal(f"stop.{field}", message)
    return stop | {"max_evaluations": budget}


def _iteration_cost(request: Document) -> int | None:
    """N (T + 1), if the request gives T and the variant's batches are all of size N."""
    iterations: int | None = request["stop"].get("max_iterations")
    if iterations is None or not VARIANTS[request["variant"]].fixed_batches:
        return None
    return _batch_size(request) * (iterations + 1)


def _batch_size(request: Document) -> int:
    return configure(VARIANTS[request["variant"]].algorithm, request["parameters"]).batch_size


def _refusal(field: str, message: str) -> InvalidRequestError:
    return InvalidRequestError([Fault(field, message)])
