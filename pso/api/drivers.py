"""The three ways in which `pso.minimize` gets a run's values."""

from collections.abc import Callable, Collection
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import nullcontext, suppress
from functools import partial
from math import inf
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from pso.accel import dispatch
from pso.api.returned import read_batch, read_observation
from pso.api.watched_run import WatchedRun
from pso.run.loop import Run
from pso.types import Array, Observation

Objective = Callable[[Any], Any]

_EVALUATIONS_TO_COMPILE, _SECONDS_TO_COMPILE = 10_000_000, 60


def solve_benchmark(watched: WatchedRun) -> None:
    """Let the run evaluate its benchmark itself, in the compiled loop if it can."""
    run = watched.run
    can_compile = dispatch.has_kernels() and run.compiled_steps
    with watched.one_blas_thread:
        while not run.stop_reason:
            if can_compile and not dispatch.loop():
                dispatch.load_loop(may_compile=_repays_compiling(run, watched.seconds()))
            before = run.counted
            run.advance_benchmark(watched.seconds)
            if watched.bar:
                watched.bar.advance(run.totals.evaluations - before)


def _repays_compiling(run: Run, seconds: float) -> bool:
    """A run must be sure to be long, or have been long already."""
    stop = run.plan.stop
    limits = -stop.target, stop.max_seconds, stop.stall_iterations, stop.stall_evaluations
    length = stop.max_evaluations if min(limits) == inf else run.counted
    return length >= _EVALUATIONS_TO_COMPILE and stop.max_seconds - seconds > _SECONDS_TO_COMPILE


class _Batch(NamedTuple):
    first: int  # the id of the first point
    points: Array
    observations: list[Observation]  # those that are known so far


def solve_in_batches(watched: WatchedRun, f: Objective | None, vectorized: bool) -> None:
    """Evaluate each batch on the caller's thread. Without `f`, evaluate the benchmark."""
    run, kept = watched.run, watched.annotations.kept
    evaluate = partial(_evaluate_all, f) if f is None or vectorized else partial(_evaluate_each, f)
    batch, watched.is_in_step = _Batch(0, watched.plan.problem.no_rows.points, []), True
    try:
        with watched.one_blas_thread:
            points = None if run.stop_reason else run.propose()
        while points is not None:
            batch, watched.is_in_step = _Batch(run.counted, points, []), False
            observations = evaluate(watched, batch)
            if watched.is_cancelled:
                return
            watched.is_in_step = True
            kept.add(batch.first, points, observations)
            with watched.one_blas_thread:
                run.tell(observations, watched.seconds())
                points = None if run.stop_reason else run.propose()
    finally:
        if batch.first > kept.ids.max(initial=-1):
            kept.add(batch.first, batch.points, np.array(batch.observations))
        if not watched.is_in_step:
            run.receive(dict(enumerate(batch.observations, batch.first)))


def _evaluate_each(f: Objective, watched: WatchedRun, batch: _Batch) -> Array:
    """Call `f` once per point, until the deadline passes or the caller cancels."""
    (first, points, observations), problem = batch, watched.plan.problem
    outputs, max_seconds = problem.outputs, watched.plan.stop.max_seconds
    # For a cheap function, these tests are a good part of the time, so most are made only once.
    plain, is_shown = float if outputs.width == 1 else (), watched.is_shown
    is_watched = is_shown or max_seconds < inf
    for argument in problem.codec.arguments(points):
        if not isinstance(observation := f(argument), plain):
            observation, info = read_observation(observation, outputs)
            watched.annotations.add_info(first + len(observations), info)
        observations.append(observation)
        if is_watched:
            if is_shown:
                row = len(observations) - 1
                watched.show([first + row], points[row : row + 1], [observation])
            if watched.is_cancelled or watched.seconds() > max_seconds:
                break
    return outputs.stack(observations)


def _evaluate_all(f: Objective | None, watched: WatchedRun, batch: _Batch) -> Array:
    (first, points, _), problem = batch, watched.plan.problem
    if not len(points):
        return problem.no_rows.observations
    if f is not None:
        observations = read_batch(f(problem.codec.table(points)), len(points), problem.outputs)
    else:
        observations = watched.plan.benchmark(points)
    batch.observations.extend(observations.tolist())
    watched.show(range(first, first + len(points)), points, batch.observations)
    return observations


class Calls:
    """Runs the calls of `f` on an executor, or else on threads, each with one point."""

    def __init__(
        self, watched: WatchedRun, f: Objective, vectorized: bool, executor: Executor | None
    ) -> None:
        self._watched, self._run, self._executor = watched, watched.run, executor
        self._f, self._vectorized = f, vectorized
        self._calls: dict[Future[Any], tuple[int, Array]] = {}  # the id and the point of each
        self._finished = SimpleQueue[Future[Any]]()  # Calls are put here in order of arrival.

    def solve(self) -> None:
        """Return or raise only once no call is running, since each value is paid for."""
        watched, executor, slots = self._watched, self._executor, self._run.plan.request.parallel
        with nullcontext(executor) if executor else ThreadPoolExecutor(slots, "pso") as pool:
            try:
                while not (self._run.stop_reason or watched.is_cancelled):
                    self._advance(pool)
            except BaseException:
                with suppress(Exception):  # The first exception is the one to report.
                    self._finish_calls()
                raise
            self._finish_calls()

    def _advance(self, pool: Executor) -> None:
        watched, run = self._watched, self._run
        watched.is_in_step = True
        with watched.one_blas_thread:
            while not run.stop_reason and run.can_advance():
                run.advance(watched.seconds())
            sent = (point_id for point_id, _ in self._calls.values())
            unsent = [] if run.stop_reason else run.outstanding().other_than(sent)
        watched.is_in_step = False
        for point_id, point in unsent:
            call = pool.submit(self._f, run.plan.problem.codec.argument(point, self._vectorized))
            self._calls[call] = point_id, point
            call.add_done_callback(self._finished.put)
        if not run.stop_reason:
            self._await_one()

    def _await_one(self) -> None:
        left = self._run.plan.stop.max_seconds - self._watched.seconds()
        try:
            call = self._finished.get(timeout=max(left, 0) if left < inf else None)
        except Empty:
            self._run.halt("max_seconds")
        else:
            self._watched.show(*self._keep(call))

    def _keep(self, call: Future[Any]) -> tuple[list[int], Array, list[Observation]]:
        """Keep a call's row. Once a rule has ended the run, the row is not counted."""
        watched, outputs = self._watched, self._run.plan.problem.outputs
        value, info = read_observation(call.result(), outputs, self._vectorized)
        was_in_step, watched.is_in_step = watched.is_in_step, True
        point_id, point = self._calls.pop(call)
        watched.annotations.add_evaluation(point_id, point, value, info)
        self._run.receive({point_id: value})
        watched.is_in_step = was_in_step
        return [point_id], point[np.newaxis], [value]

    def _finish_calls(self) -> None:
        """Keep the values of the running calls, also if a second Ctrl-C ends the wait for them."""
        late = []
        try:
            wait(_cancel(self._calls))
        finally:
            for call in list(self._calls):
                if call.done() and not call.cancelled() and not call.exception():
                    with suppress(TypeError):  # A value of the wrong shape may be why it ended.
                        late.append(self._keep(call))
        for each in late:
            self._watched.show(*each)


def _cancel(calls: Collection[Future[Any]]) -> list[Future[Any]]:
    """Cancel the calls that have not begun, and return the others."""
    # On Python 3.11.2, a process pool can hang if it is shut down before it has seen a cancel.
    wait([call for call in calls if call.cancel()], timeout=1)
    return [call for call in calls if not call.cancelled()]
