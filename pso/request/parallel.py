"""Checks `parallel` against the variant and its parameters, and advises on its use."""

from dataclasses import replace

from pso.algorithms.auto.budget import MODEL_BUDGET
from pso.algorithms.catalogue import VARIANTS, Variant, asynchronous
from pso.algorithms.cmaes.cmaes import CmaEs
from pso.algorithms.mopso.hypervolume import HV_MOPSO
from pso.benchmarks.catalogue import problem_spec
from pso.errors import invalid_request
from pso.request.limits import Limits
from pso.run.memory_estimate import point_cells, stored_bytes
from pso.run.plan import Plan
from pso.schema.views import Request


def check_parallel(request: Request, limits: Limits) -> int:
    """Return `parallel`, or refuse it if the variant, its parameters or the limits forbid it."""
    variant, parallel = VARIANTS[request.variant], request.parallel
    objectives = problem_spec(request.problem).objectives
    if not takes_parallel(variant, objectives):
        suitable = [name for name, each in VARIANTS.items() if takes_parallel(each, objectives)]
        message = f"{variant.name} moves its whole swarm at once, so it cannot run in parallel."
        raise invalid_request("parallel", f"{message} Use one of: {', '.join(suitable)}.")
    if (min_batch := request.parameters.get("min_batch", 1)) > 1:
        message = f"It has no batches, so it cannot go with a min_batch of {min_batch}."
        raise invalid_request("parallel", f"{message} Leave min_batch out.")
    if variant.is_swarm and (size := request.parameters.get("swarm_size", parallel)) < parallel:
        message = f"A swarm of {size} particles cannot keep {parallel} points pending."
        raise invalid_request("parallel", f"{message} It may be at most swarm_size.")
    if parallel > (limit := limits.swarm_cells // point_cells(problem_spec(request.problem))):
        message = f"At most {limit} points of this problem may be pending at once; got {parallel}."
        raise invalid_request("parallel", message)
    return parallel


def takes_parallel(variant: Variant, objectives: int) -> bool:
    """Return whether the variant has an asynchronous form for this number of objectives."""
    return asynchronous(variant.algorithm_for(objectives), 1) is not None


def default_swarm_size(request: Request, usual: int) -> int:
    """Each pending point needs a particle. CMA-ES with fewer samples would adapt to stale ones."""
    variant = VARIANTS[request.variant]
    grows = variant.is_swarm or isinstance(variant.algorithm, CmaEs)
    return max(usual, request.parallel) if grows else usual


def with_parallel(plan: Plan, parallel: int, limits: Limits) -> Plan:
    """Return the plan with another number of slots. A run that had batches has none any more."""
    given = plan.request.parameters
    parameters = {**given, "min_batch": 1} if "min_batch" in given else given
    plan = replace(plan, request=plan.request.replace(parallel=parallel, parameters=parameters))
    check_parallel(plan.request, limits)
    if excess := limits.storage_excess(stored_bytes(plan, plan.stop.max_evaluations)):
        raise invalid_request("parallel", excess)
    return plan


def idle_warnings(request: Request, slots: int | None = None) -> list[str]:
    """Warn if half of the `slots`, or else of the callback's concurrency, would lie idle."""
    callback = request.problem.callback
    subject = "{} runs at once" if slots else "concurrency {}"
    slots = slots or (callback.concurrency if callback else 1)
    if slots < 2 * (busy := request.parallel or _usual_batch_size(request)):
        return []
    if request.parallel:
        cause, advice = f"parallel is {busy}", f"Raise parallel to {slots} to use them all."
    else:
        cause = f"{request.variant} mostly has batches of {busy}"
        advice = f'Submit the job with "parallel": {slots} to keep them all busy.'
        if not takes_parallel(VARIANTS[request.variant], problem_spec(request.problem).objectives):
            advice = "Raise swarm_size, or use auto with parallel."
    return [f"With {subject.format(slots)}, most slots will lie idle, since {cause}. {advice}"]


def _usual_batch_size(request: Request) -> int:
    parameters = request.parameters
    if "min_batch" not in parameters:
        return int(parameters["swarm_size"] + parameters.get("copies", 0))
    is_front = request.variant == "auto" and problem_spec(request.problem).objectives > 1
    if is_front and (request.stop.max_evaluations or 0) > 4 * MODEL_BUDGET:
        return int(max(parameters["swarm_size"], parameters["min_batch"]) + HV_MOPSO.copies)
    return int(parameters["min_batch"])
