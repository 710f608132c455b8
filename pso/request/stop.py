"""A request's `stop`: its rules checked against the problem, and its one budget settled."""

from bisect import bisect_right
from dataclasses import replace
from functools import partial

from pso.errors import refusal
from pso.outputs import Outputs
from pso.plan import Plan, iteration_cost
from pso.request.limits import Limits
from pso.size import stored_bytes
from pso.types import Document

BENCHMARK_EVALUATIONS_PER_VARIABLE = 5000
EVALUATIONS_PER_VARIABLE = 200


def with_stop(plan: Plan, stop: Document, limits: Limits) -> Plan:
    """The plan under other rules. Rules that set no budget do not lower the one that it has."""
    request = plan.request | {"stop": stop}
    is_default = not sets_budget(request)
    for step in (check_stall, check_target, settle_budget):
        request["stop"] = step(request, limits)
    if is_default and request["stop"]["max_evaluations"] < plan.stop.max_evaluations:
        request["stop"]["max_evaluations"] = plan.stop.max_evaluations
        is_default = plan.default_budget
    return replace(plan, request=request, default_budget=is_default)


def sets_budget(request: Document) -> bool:
    return bool(_asked(request))


def check_target(request: Document, limits: Limits) -> Document:
    if "target" in request["stop"] and Outputs.of(request["problem"]).objectives > 1:
        message = "A front has no single value to reach. Use stall_iterations, or a budget."
        raise refusal("stop.target", message)
    return dict(request["stop"])


def check_stall(request: Document, limits: Limits) -> Document:
    stop = dict(request["stop"])
    if "stall_iterations" in stop:
        stop.setdefault("stall_tolerance", 0.0)
    elif stop.get("stall_tolerance"):
        raise refusal("stop.stall_tolerance", "Has no effect alone. Add stall_iterations.")
    return stop


def settle_budget(request: Document, limits: Limits) -> Document:
    problem = request["problem"]
    if "benchmark" in problem:
        per_variable, most = BENCHMARK_EVALUATIONS_PER_VARIABLE, limits.benchmark_evaluations
    else:
        per_variable, most = EVALUATIONS_PER_VARIABLE, limits.evaluations
    default = min(per_variable * problem["dimensions"], most)
    budget, field = min(_asked(request), default=(default, ""))
    if budget > most:
        message = f"This asks for {budget} evaluations; at most {most} are allowed in one job."
        raise refusal(f"stop.{field}", message)
    stop: Document = request["stop"]
    return stop | {"max_evaluations": _storable(request, budget, field, limits.stored_bytes)}


def _asked(request: Document) -> list[tuple[int, str]]:
    """The budgets that the rules set, each with its rule."""
    costs = {
        "max_evaluations": request["stop"].get("max_evaluations"),
        "max_iterations": iteration_cost(request),
    }
    return [(cost, field) for field, cost in costs.items() if cost]


def _storable(request: Document, budget: int, field: str, limit: int) -> int:
    """A default budget is cut to what can be stored. One that a `field` asked for is refused."""
    size = partial(stored_bytes, Plan(request, default_budget=False))
    if size(budget) <= limit:
        return budget
    most = bisect_right(range(1, budget), limit, key=size)
    excess = f"This job would store about {size(budget)} bytes; at most {limit} are allowed."
    if not most:
        raise refusal("problem", f"{excess} Use fewer variables or a smaller swarm.")
    if field:
        raise refusal(f"stop.{field}", f"{excess} Up to {most} evaluations fit.")
    return most
