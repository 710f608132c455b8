"""`pso.minimize`: a whole run in the caller's own process."""

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

from pso.accel import dispatch
from pso.api.drivers import Calls, Objective, solve_benchmark, solve_in_batches
from pso.api.keywords import plan_of
from pso.api.watched_run import OnEvaluation, WatchedRun
from pso.errors import invalid_request
from pso.request.history import History
from pso.result import Result
from pso.run.plan import Plan
from pso.schema.messages import short_repr

_OWN_KEYWORDS = "vectorized", "executor", "on_evaluation", "progress"
# With a Python call for each point, the kernels repay the time to load them only on such a budget.
_EVALUATIONS_FOR_KERNELS = 500_000


def minimize(
    f: str | Objective,
    bounds: Any = None,
    *,
    variant: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    seed: int | None = None,
    polish: bool = False,
    initial_points: Any = None,
    history: Any = None,
    vectorized: bool = False,
    parallel: int | None = None,
    executor: Executor | None = None,
    on_evaluation: OnEvaluation | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Optimize a function, or a named benchmark, exactly as a job with the same fields would.

    `f` takes one point, which is an array, or a dict if `variables` is given. It returns a number,
    or one number per objective. With `constraints` it returns a pair (value, constraint values).
    If every output has a name, it may return a dict, whose other members become the `info`.
    With `fit` it returns the simulated series by name, or the only one as an array.
    With `vectorized` it takes an (n, d) array and returns arrays of n rows. None, NaN, ±inf and
    masked values mark a point as invalid.

    With `parallel`, so many calls of `f` run at once, with one point each, and the search takes
    their values in order of arrival. They run on threads, or on `executor` if that is given.
    Without `parallel`, an executor evaluates each batch, and does not change the result.

    `on_evaluation` gets each evaluation's row, on the caller's thread, and cancels the run by
    returning True. `progress` shows a bar. Any exception that ends the run, even KeyboardInterrupt,
    propagates with the result so far as its `pso_result`.

    `history` lists evaluations that you already have, as dicts with "point" and "value".

    `options` are the fields of a job's `problem` (variables, dimensions, objectives, fit,
    reference_point, constraints, equality_tolerance, linear_constraints, deterministic, noisy;
    for a benchmark shift, rotate, instance) and of its `stop` (max_evaluations, max_iterations,
    target, max_seconds, stall_iterations, stall_evaluations, stall_tolerance, first_valid_within).

    Raises InvalidRequestError for bad arguments, and NoValidPointError if no point was valid.
    """
    if not (isinstance(f, str) or callable(f)):
        raise TypeError(f"Expected a function or a benchmark's name; got {short_repr(f)}.")
    if executor is not None and (isinstance(f, str) or not hasattr(executor, "submit")):
        message = "Expected a concurrent.futures executor, and a function to call on it."
        raise invalid_request("executor", message)
    if not (on_evaluation is None or callable(on_evaluation)):
        message = f"Expected a function that takes a row; got {short_repr(on_evaluation)}."
        raise invalid_request("on_evaluation", message)
    options |= {"bounds": bounds, "variant": variant, "parameters": parameters, "seed": seed}
    options |= {"polish": polish, "initial_points": initial_points, "parallel": parallel}
    benchmark = f if isinstance(f, str) else None
    plan, rows = plan_of(options | {"history": history}, benchmark, _OWN_KEYWORDS)
    function = None if isinstance(f, str) else f
    return solve(plan, function, vectorized, rows, executor, on_evaluation, progress)


def solve(
    plan: Plan,
    f: Objective | None = None,
    vectorized: bool = False,
    history: History | None = None,
    executor: Executor | None = None,
    on_evaluation: OnEvaluation | None = None,
    progress: bool = False,
) -> Result:
    """Run a plan to its end, on `f` or, without `f`, on the plan's benchmark."""
    has_calls = executor is not None or plan.request.parallel > 1
    is_long = plan.stop.max_evaluations >= _EVALUATIONS_FOR_KERNELS
    if f is None or (not has_calls and (vectorized or is_long)):
        dispatch.use_by_default()
    watched = WatchedRun(plan, history, on_evaluation, progress)
    if f is not None and has_calls:
        return watched.solve(Calls(watched, f, vectorized, executor).solve)
    if f is not None or on_evaluation is not None:
        return watched.solve(partial(solve_in_batches, watched, f, vectorized))
    return watched.solve(partial(solve_benchmark, watched))
