"""`pso.minimize`: a whole run in the caller's own process."""

from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from functools import partial
from math import inf
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any

import numpy as np

from pso.accel import dispatch
from pso.api.annotations import Annotations
from pso.api.keywords import plan_of
from pso.api.returned import read_batch, read_observation
from pso.errors import invalid_request
from pso.problem.interruption import StepAbandonedError, abandoning_steps
from pso.problem.scores import value_shape
from pso.problem.spec import ProblemSpec
from pso.request.history import History
from pso.result import Result
from pso.run import blas
from pso.run.loop import Run
from pso.run.plan import Plan
from pso.schema.messages import short_repr
from pso.types import Array

Objective = Callable[[Any], Any]

_EVALUATIONS_TO_COMPILE, _SECONDS_TO_COMPILE = 10_000_000, 60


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
    **options: Any,
) -> Result:
    """Optimize a function, or a named benchmark, exactly as a job with the same fields would.

    `f` takes one point, which is an array, or a dict if `variables` is given. It returns a number,
    or one number per objective. With `constraints` it returns a pair (value, constraint values).
    If every output has a name, it may return a dict, whose other members become the `info`.
    With `fit` it returns the simulated series by name, or the only one as an array.
    With `vectorized` it takes an (n, d) array and returns arrays of n rows. None, NaN, ±inf and
    masked values mark a point as invalid. An exception from `f` propagates to the caller.

    With `parallel`, so many calls of `f` run at once, with one point each, and the search takes
    their values in order of arrival. They run on threads, or on `executor` if that is given.
    Without `parallel`, an executor evaluates each batch, and does not change the result.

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
    options |= {"bounds": bounds, "variant": variant, "parameters": parameters, "seed": seed}
    options |= {"polish": polish, "initial_points": initial_points, "parallel": parallel}
    benchmark = f if isinstance(f, str) else None
    plan, rows = plan_of(options | {"history": history}, benchmark, ["vectorized", "executor"])
    if isinstance(f, str):
        return solve(plan)
    if executor is None and plan.request.parallel <= 1:
        return solve(plan, f, vectorized, rows)
    threads = partial(ThreadPoolExecutor, plan.request.parallel, "pso")
    with threads() if executor is None else nullcontext(executor) as pool:
        return _solve_on(pool, plan, f, vectorized, rows)


def solve(
    plan: Plan, f: Objective | None = None, vectorized: bool = False, history: History | None = None
) -> Result:
    """Run a plan to its end, on `f` or, without `f`, on the plan's benchmark."""
    if f is None or vectorized:  # With a Python call per point, the kernels would save too little.
        dispatch.use_by_default()
    started, one_blas_thread = monotonic(), blas.one_thread(plan)
    with _running(plan, history, started) as (run, annotations):
        if f is None:
            with one_blas_thread:
                _solve_benchmark(run, lambda: monotonic() - started)
            return annotations.result(run)
        if vectorized:
            evaluate = partial(_evaluate_batch, f, plan.problem)
        else:
            evaluate = partial(_evaluate_each, f, run, annotations, started + plan.stop.max_seconds)
        with one_blas_thread:
            points = None if run.stop_reason else run.propose()
        while points is not None:
            observations = evaluate(points)
            annotations.kept.add(run.counted, points, observations)
            with one_blas_thread:
                run.tell(observations, monotonic() - started)
                points = None if run.stop_reason else run.propose()
    return annotations.result(run)


def _solve_benchmark(run: Run, seconds: Callable[[], float]) -> None:
    can_compile = dispatch.has_kernels() and run.compiled_steps
    while not run.stop_reason:
        if can_compile and not dispatch.loop():
            dispatch.load_loop(may_compile=_repays_compiling(run, seconds()))
        run.advance_benchmark(seconds)


def _repays_compiling(run: Run, seconds: float) -> bool:
    """A run must be sure to be long, or have been long already."""
    stop = run.plan.stop
    limits = -stop.target, stop.max_seconds, stop.stall_iterations, stop.stall_evaluations
    length = stop.max_evaluations if min(limits) == inf else run.counted
    return length >= _EVALUATIONS_TO_COMPILE and stop.max_seconds - seconds > _SECONDS_TO_COMPILE


def _solve_on(
    executor: Executor, plan: Plan, f: Objective, vectorized: bool, history: History | None
) -> Result:
    """Return only once no call of `f` is running, unless an exception ends the run."""
    started, calls = monotonic(), dict[Future[Any], int]()
    points: dict[int, Array] = {}
    finished = SimpleQueue[Future[Any]]()  # Calls are put here in order of arrival.
    try:
        with _running(plan, history, started) as (run, annotations):
            while not run.stop_reason:
                with blas.one_thread(plan):
                    if run.can_advance():
                        run.advance(monotonic() - started)
                        continue
                    unsent = run.outstanding().other_than(calls.values())
                for point_id, point in unsent:
                    argument = plan.problem.codec.argument(point, vectorized)
                    calls[call := executor.submit(f, argument)] = point_id
                    points[point_id] = point
                    call.add_done_callback(finished.put)
                left = started + plan.stop.max_seconds - monotonic()
                try:
                    call = finished.get(timeout=max(left, 0) if left < inf else None)
                except Empty:
                    run.halt("max_seconds")
                else:
                    point_id = calls.pop(call)
                    value, info = read_observation(call.result(), plan.problem.outputs, vectorized)
                    annotations.add_evaluation(point_id, points.pop(point_id), value, info)
                    run.receive({point_id: value})
    finally:
        running = _cancel(calls)
    wait(running)
    return annotations.result(run)


def _cancel(calls: Collection[Future[Any]]) -> list[Future[Any]]:
    """Cancel the calls that have not begun, and return the others."""
    # On Python 3.11.2, a process pool can hang if it is shut down before it has seen a cancel.
    wait([call for call in calls if call.cancel()], timeout=1)
    return [call for call in calls if not call.cancelled()]


@contextmanager
def _running(
    plan: Plan, history: History | None, started: float
) -> Iterator[tuple[Run, Annotations]]:
    """Yield a new run, and end it if one of its steps goes on long after `max_seconds`."""
    deadline = started + plan.stop.max_seconds
    with blas.one_thread(plan):
        # If a fresh value overrules a row of history, the search restarts from the other rows.
        annotations = Annotations(plan, keeps_all=bool(history) and not plan.problem.noisy)
        run = Run(plan, log=annotations.kept)
        if history:
            annotations.add_history(run, history)
    try:
        with abandoning_steps(lambda: monotonic() > deadline):
            yield run, annotations
    except StepAbandonedError:
        run.halt("max_seconds")


def _evaluate_batch(f: Objective, problem: ProblemSpec, points: Array) -> Array:
    if not len(points):
        return problem.no_rows.observations
    return read_batch(f(problem.codec.table(points)), len(points), problem.outputs)


def _evaluate_each(
    f: Objective, run: Run, annotations: Annotations, deadline: float, points: Array
) -> Array:
    """Call `f` once per point. After the deadline, return only the observations so far."""
    codec, outputs = run.plan.problem.codec, run.plan.problem.outputs
    width = outputs.width
    observations = np.empty(value_shape(len(points), width))
    for row, point in enumerate(codec.arguments(points)):
        returned = f(point)
        if width == 1 and isinstance(returned, float):
            observations[row] = returned
        else:
            observations[row], info = read_observation(returned, outputs)
            annotations.add_info(run.counted + row, info)
        if monotonic() > deadline:
            return observations[: row + 1]
    return observations
