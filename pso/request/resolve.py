"""From a request as it was written to a plan: every default filled in, or every fault named."""

import secrets
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from marshmallow import ValidationError

from pso.errors import Fault, InvalidRequestError, refusal
from pso.multi import front
from pso.outputs import Outputs
from pso.parameters import configure, declared
from pso.plan import Plan
from pso.request.fields import MAX_INTEGER, PointCount
from pso.request.form import Form, flatten
from pso.request.forms import parameters_form
from pso.request.initial import resolve_initial_points
from pso.request.limits import Limits
from pso.request.linear import check_solvable
from pso.request.problem import refuse_long_lists, resolve_problem
from pso.request.stop import check_stall, check_target, sets_budget, settle_budget
from pso.size import point_cells
from pso.types import Document
from pso.variants import VARIANTS, Variant


class Step(NamedTuple):
    """Checks a part of a request against the others that it needs, and fills in its defaults."""

    part: str
    needs: set[str]
    settle: Callable[[Document, Limits], Any]


def resolve(document: Any, form: Form, limits: Limits) -> Plan:
    """Raises InvalidRequestError."""
    refuse_long_lists(document, limits)
    request, faults = form.salvage(document)
    given_stop = request.get("stop")
    if faults := faults + take_steps(request, STEPS, limits):
        raise InvalidRequestError(faults)
    request.setdefault("seed", draw_seed())
    return Plan(request, not sets_budget(request | {"stop": given_stop}))


def take_steps(request: Document, steps: Iterable[Step], limits: Limits) -> list[Fault]:
    """In place. A part with a fault is dropped, and only the steps that need it are skipped."""
    faults: list[Fault] = []
    for part, needs, settle in steps:
        if needs <= request.keys():
            try:
                request[part] = settle(request, limits)
            except InvalidRequestError as error:
                faults.extend(error.faults)
                del request[part]
    return faults


def draw_seed() -> int:
    return secrets.randbelow(MAX_INTEGER + 1)


def _parameters(request: Document, limits: Limits) -> Document:
    variant = VARIANTS[request["variant"]]
    try:
        given = parameters_form(variant.name).read(request["parameters"])
    except ValidationError as error:
        raise InvalidRequestError(flatten(error.messages, "parameters")) from None
    configure(variant, given)  # parts refuse combinations that they cannot run
    return given


def _fit_variant(request: Document, limits: Limits) -> str:
    variant, problem = VARIANTS[request["variant"]], request["problem"]
    if why := _misfit(variant, problem):
        able = [name for name, other in VARIANTS.items() if not _misfit(other, problem)]
        raise refusal("variant", f"{variant.name} {why}. These can serve it: {', '.join(able)}.")
    return variant.name


def _misfit(variant: Variant, problem: Document) -> str | None:
    objectives, dimensions = Outputs.of(problem).objectives, problem["dimensions"]
    if not variant.serving(objectives):
        kind = "two or more objectives" if objectives == 1 else "one objective"
        return f"is for {kind}; this problem has {objectives}"
    if dimensions > (variant.max_dimensions or dimensions):
        return f"takes at most {variant.max_dimensions} variables; this problem has {dimensions}"
    return None


def _fit_polish(request: Document, limits: Limits) -> bool:
    if request["polish"] and Outputs.of(request["problem"]).objectives > 1:
        raise refusal("polish", "A front has no single best point to search from. Leave it out.")
    return bool(request["polish"])


def _fit_parameters(request: Document, limits: Limits) -> Document:
    variant, problem = VARIANTS[request["variant"]], request["problem"]
    objectives, dimensions = Outputs.of(problem).objectives, problem["dimensions"]
    algorithm = configure(variant.serving(objectives), request["parameters"])
    assert algorithm, "the variant fits"
    plan = Plan(request, default_budget=False)
    sized, cells = algorithm.sized(max(plan.space.box.dimensions, 1)), point_cells(plan)
    settled = {p.name: p.default for p in declared(sized)}
    most = limits.swarm_cells // cells
    case = f"{dimensions} variables" if cells == dimensions else "such long points or readings"
    if objectives > 1 and most > front.MAX_BATCH:
        most, case = front.MAX_BATCH, "several objectives"
    faults = [
        Fault(f"parameters.{name}", f"At most {most} are allowed with {case}; got {settled[name]}.")
        for name, field, _ in variant.parameters
        if isinstance(field, PointCount) and settled[name] > most
    ]
    if faults:
        raise InvalidRequestError(faults)
    return {name: field.read(settled[name]) for name, field, _ in variant.parameters}


STEPS = [
    Step("problem", {"problem"}, resolve_problem),
    Step("parameters", {"variant", "parameters"}, _parameters),
    Step("variant", {"problem", "variant"}, _fit_variant),
    Step("parameters", {"problem", "variant", "parameters"}, _fit_parameters),
    Step("polish", {"problem", "polish"}, _fit_polish),
    Step("initial_points", {"problem", "initial_points"}, resolve_initial_points),
    Step("problem", {"problem", "initial_points"}, check_solvable),
    Step("stop", {"stop"}, check_stall),
    Step("stop", {"problem", "stop"}, check_target),
    Step("stop", {"problem", "variant", "parameters", "stop"}, settle_budget),
]
