"""Checks a request's stop rules against its problem, and works out its evaluation budget."""

from bisect import bisect_right
from dataclasses import replace
from functools import partial

from pso.benchmarks.catalogue import problem_spec
from pso.errors import invalid_request
from pso.request.limits import Limits
from pso.run.memory_estimate import stored_bytes
from pso.run.plan import Plan
from pso.schema.views import Request
from pso.types import Document

BENCHMARK_EVALUATIONS_PER_VARIABLE = 5000
EVALUATIONS_PER_VARIABLE = 200


def with_stop(plan: Plan, stop: Document, limits: Limits, *, may_grow: bool) -> Plan:
    """Return the plan with new stop rules.

    If they set no budget, the present one stays, unless it `may_grow` to a larger default.
    """
    request = plan.request.replace(stop=stop)
    is_default = not sets_budget(request)
    for step in (resolve_stall_tolerance, check_target, resolve_budget):
        request = request.replace(stop=step(request, limits))
    earlier = plan.stop.max_evaluations
    if is_default and (not may_grow or Plan(request).stop.max_evaluations < earlier):
        request = request.replace(stop={**request.stop.document, "max_evaluations": earlier})
        is_default = plan.default_budget
    return replace(plan, request=request, default_budget=is_default)


def sets_budget(request: Request) -> bool:
    """Return whether the stop rules set a budget, directly or through `max_iterations`."""
    return bool(_given_budgets(request))


def check_target(request: Request, limits: Limits) -> Document:
    """Return the stop rules unchanged, or refuse a target for several objectives."""
    if request.stop.target is not None and problem_spec(request.problem).objectives > 1:
        message = "A front has no single value to reach. Use stall_iterations, or a budget."
        raise invalid_request("stop.target", message)
    return dict(request.stop.document)


def resolve_stall_tolerance(request: Request, limits: Limits) -> Document:
    """Return the stop rules with a default stall tolerance. Refuse a tolerance without a rule."""
    stop = request.stop
    if stop.stall_iterations or stop.stall_evaluations:
        return {**stop.document, "stall_tolerance": stop.stall_tolerance or 0.0}
    if stop.stall_tolerance:
        message = "This field has no effect on its own. Add stall_iterations or stall_evaluations."
        raise invalid_request("stop.stall_tolerance", message)
    return dict(stop.document)


def resolve_budget(request: Request, limits: Limits) -> Document:
    """Return the stop rules with `max_evaluations` filled in, and checked against the limits."""
    if request.problem.benchmark:
        per_variable, limit = BENCHMARK_EVALUATIONS_PER_VARIABLE, limits.benchmark_evaluations
    else:
        per_variable, limit = EVALUATIONS_PER_VARIABLE, limits.evaluations
    default = min(per_variable * request.problem.dimensions, limit)
    budget, field = min(_given_budgets(request), default=(default, ""))
    if budget > limit:
        message = f"This asks for {budget} evaluations; at most {limit} are allowed in one job."
        raise invalid_request(f"stop.{field}", message)
    budget = _fit_storage(request, budget, field, limits)
    return {**request.stop.document, "max_evaluations": budget}


def _given_budgets(request: Request) -> list[tuple[int, str]]:
    """List the budgets that the stop rules set, each with the name of its rule."""
    explicit, implied = request.stop.max_evaluations, Plan(request).iteration_budget
    budgets = (explicit, "max_evaluations"), (implied, "max_iterations")
    return [(budget, field) for budget, field in budgets if budget]


def _fit_storage(request: Request, budget: int, field: str, limits: Limits) -> int:
    """Lower a default budget to what can be stored. Refuse one that the user set in `field`."""
    size = partial(stored_bytes, Plan(request))
    if not (excess := limits.storage_excess(size(budget))):
        return budget
    largest = bisect_right(range(1, budget), limits.stored_bytes, key=size)
    if not largest:
        raise invalid_request("problem", f"{excess} Use fewer variables or a smaller swarm.")
    if field:
        raise invalid_request(f"stop.{field}", f"{excess} Up to {largest} evaluations fit.")
    return largest
