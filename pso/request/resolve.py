"""Turns a raw request into a plan with every default filled in, or reports all of its faults."""

import secrets
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from pso.algorithms.catalogue import VARIANTS, Variant
from pso.benchmarks.catalogue import problem_spec
from pso.errors import Fault, InvalidRequestError, invalid_request
from pso.pareto.archive import MAX_BATCH
from pso.request.initial import resolve_initial_points
from pso.request.limits import Limits
from pso.request.linear import feasible_problem
from pso.request.parallel import check_parallel, default_swarm_size
from pso.request.problem import refuse_long_lists, resolve_problem
from pso.request.schemas import parameters_form
from pso.request.stop import check_target, resolve_budget, resolve_stall_tolerance, sets_budget
from pso.run.memory_estimate import point_cells
from pso.run.plan import Plan
from pso.schema.fields import MAX_INTEGER, PointCount
from pso.schema.form import Form
from pso.schema.parameters import configure, declared
from pso.schema.views import Problem, Request
from pso.types import Document


class ResolveStep(NamedTuple):
    """Checks one top-level field against the fields that it needs, and fills in its defaults."""

    field: str
    needs: set[str]
    resolve: Callable[[Request, Limits], Any]


def resolve(document: Any, form: Form, limits: Limits) -> Plan:
    """Return the plan or raise InvalidRequestError. `read_history` reads the rows of `history`."""
    refuse_long_lists(document, limits)
    request, faults = form.parse_partial(document)
    given_stop = request.get("stop")
    if faults := faults + apply_steps(request, STEPS, limits):
        raise InvalidRequestError(faults)
    request.pop("history", None)
    request.setdefault("seed", draw_seed())
    resolved = Request.of(request)
    return Plan(resolved, default_budget=not sets_budget(resolved.replace(stop=given_stop)))


def apply_steps(request: Document, steps: Iterable[ResolveStep], limits: Limits) -> list[Fault]:
    """Resolve `request` in place. A faulty field is dropped, and steps that need it are skipped."""
    faults: list[Fault] = []
    view = Request.of(request)
    for field, needs, resolve_field in steps:
        if needs <= request.keys():
            try:
                request[field] = resolve_field(view, limits)
            except InvalidRequestError as error:
                faults.extend(error.faults)
                del request[field]
                view = Request.of(request)
            else:
                view = view.replace(**{field: request[field]})
    return faults


def draw_seed() -> int:
    """Draw a seed for a request that gives none, small enough for every JSON reader."""
    return secrets.randbelow(MAX_INTEGER + 1)


def _read_parameters(request: Request, limits: Limits) -> Document:
    variant = VARIANTS[request.variant]
    given = parameters_form(variant.name).parse(request.parameters, "parameters")
    configure(variant, given)  # The components refuse combinations that they cannot run.
    return given


def _check_variant(request: Request, limits: Limits) -> str:
    variant, problem = VARIANTS[request.variant], request.problem
    if reason := _mismatch(variant, problem):
        suitable = ", ".join(name for name, v in VARIANTS.items() if not _mismatch(v, problem))
        raise invalid_request("variant", f"{variant.name} {reason}. Use one of: {suitable}.")
    return variant.name


def _mismatch(variant: Variant, problem: Problem) -> str | None:
    objectives, dimensions = problem_spec(problem).objectives, problem.dimensions
    if not variant.algorithm_for(objectives):
        kind = "two or more objectives" if objectives == 1 else "one objective"
        return f"is for {kind}; this problem has {objectives}"
    if dimensions > (variant.max_dimensions or dimensions):
        return f"takes at most {variant.max_dimensions} variables; this problem has {dimensions}"
    return None


def _check_polish(request: Request, limits: Limits) -> bool:
    if request.polish and problem_spec(request.problem).objectives > 1:
        message = "A front has no single best point to search from. Leave it out."
        raise invalid_request("polish", message)
    return request.polish


def _check_history(request: Request, limits: Limits) -> None:
    if len(request.history) and request.problem.benchmark:
        message = "A benchmark is cheap to evaluate again. Give its points in initial_points."
        raise invalid_request("history", message)


def _resolve_parameters(request: Request, limits: Limits) -> Document:
    variant, problem = VARIANTS[request.variant], request.problem
    objectives, dimensions = problem_spec(problem).objectives, problem.dimensions
    algorithm = configure(variant.algorithm_for(objectives), request.parameters)
    assert algorithm, "an earlier step has refused a variant that cannot serve the problem"
    plan = Plan(request)
    free, cells = max(plan.problem.space.box.dimensions, 1), point_cells(plan.problem)
    sized = algorithm.sized(free)
    if request.parallel and "swarm_size" not in request.parameters:
        usual = next(p.default for p in declared(sized) if p.name == "swarm_size")
        sized = configure(sized, {"swarm_size": default_swarm_size(request, usual)}).sized(free)
    values = {p.name: p.default for p in declared(sized)}
    limit, case = limits.swarm_cells // cells, f"{dimensions} variables"
    if objectives > 1 and limit > MAX_BATCH:
        limit, case = MAX_BATCH, "several objectives"
    elif cells != dimensions:
        case = "so many constraints or such long names and choices"
    rule = f"At most {limit} points are allowed with {case}"
    faults = [
        Fault(f"parameters.{name}", f"{rule}; got {values[name]}.")
        for name, field, _ in variant.parameters
        if isinstance(field, PointCount) and values[name] > limit
    ]
    if faults:
        raise InvalidRequestError(faults)
    return {name: field.read(values[name]) for name, field, _ in variant.parameters}


STEPS = [
    ResolveStep("problem", {"problem"}, resolve_problem),
    ResolveStep("parameters", {"variant", "parameters"}, _read_parameters),
    ResolveStep("variant", {"problem", "variant"}, _check_variant),
    ResolveStep("parallel", {"problem", "variant", "parameters", "parallel"}, check_parallel),
    ResolveStep("parameters", {"problem", "variant", "parameters"}, _resolve_parameters),
    ResolveStep("history", {"problem", "history"}, _check_history),
    ResolveStep("polish", {"problem", "polish"}, _check_polish),
    ResolveStep("initial_points", {"problem", "initial_points"}, resolve_initial_points),
    ResolveStep("problem", {"problem", "initial_points"}, feasible_problem),
    ResolveStep("stop", {"stop"}, resolve_stall_tolerance),
    ResolveStep("stop", {"problem", "stop"}, check_target),
    ResolveStep("stop", {"problem", "variant", "parameters", "stop"}, resolve_budget),
]
