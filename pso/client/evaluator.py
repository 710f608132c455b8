"""The loop of an evaluator: it leases an external job's points, runs them, and tells the values.

The calling thread asks for points. Each slot runs its point, and then itself tells the outcome and
makes any check that `pso.failures` calls for, so that neither waits for an ask to return.
"""

from functools import partial
from threading import Condition, Event, Thread
from time import monotonic
from typing import Any, NamedTuple

import orjson

from pso.benchmarks.catalogue import problem_spec
from pso.client.connection import Connection, ServiceError, Warn, path_of
from pso.client.leases import WAIT_SECONDS, Leases
from pso.client.runs import Outcome, Runner, Task
from pso.failures import FailureRule, OutageError, Verdict
from pso.request.parallel import idle_warnings
from pso.schema.protocol import UNFINISHED
from pso.schema.views import Request
from pso.types import Document

FAIL_FAST_POINTS = 5
TELL_SECONDS = 10.0  # An exclusion waits so long for another slot's tell.


class EvaluatorError(RuntimeError):
    """The evaluator does not work. Its points have been given back, and the job stays open.

    `code` is `first_points_failed` or `outage`.
    """

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


class Policy(NamedTuple):
    """The options that `Job.serve` and `pso-service evaluate` share."""

    parallel: int | None  # the number of slots, or None for the job's own `parallel`
    retries: int
    fail_fast: bool
    retry_seconds: float


class Evaluator:
    """Evaluates the points of one external job, and applies the failure rule to the outcomes."""

    def __init__(self, connection: Connection, job: Document, policy: Policy, warn: Warn) -> None:
        request = Request.of(job["request"])
        if not request.problem.external:
            message = 'This job hands out no points. Submit one with "external": {}.'
            raise ServiceError(message, "not_external")
        if job["status"] not in UNFINISHED:
            warn("The job had already ended, so nothing is run. Resume it, or submit it again.")
        self.stop = Event()  # Setting this ends `serve`, and the run of any runner that sees it.
        self._slots = policy.parallel or request.parallel or 1
        for warning in idle_warnings(request, self._slots):
            warn(warning)
        self._policy, self._warn = policy, warn
        self._outputs = problem_spec(request.problem).outputs
        self._leases = Leases(connection, path_of(job), self.stop, warn)
        self._lock = Condition()  # This guards the fields below, and signals that a slot is free.
        self._busy = 0
        self._rule = FailureRule(policy.retry_seconds)
        self._held: dict[int, tuple[Task, Outcome]] = {}  # the failures that await a verdict
        self._telling: set[int] = set()  # the failed points whose tell is under way
        self._last_success: Any = None  # the last point whose run succeeded
        self._error: BaseException | None = None

    def serve(self, run: Runner) -> None:
        """Evaluate points until the job ends, `stop` is set or an error occurs.

        The runs that are in progress then are waited for, unless the error is a KeyboardInterrupt.
        """
        self._run = run
        with self._leases:
            try:
                while not self._is_ending and self._step():
                    pass
            except Exception as error:
                self._end_with(error)
            while self._busy:
                self._wait_for_fewer_runs(than=1)
        if self._error:
            raise self._error

    @property
    def _is_ending(self) -> bool:
        return self.stop.is_set() or self._error is not None

    def _step(self) -> bool:
        """Fill the free slots, or wait a moment. Return whether there is more to do."""
        if not self._wait_for_fewer_runs(than=self._slots):
            return True
        self._check_while_due(self._busy)
        if self._is_ending:
            return False
        busy = self._busy
        if self._rule.is_down:
            delay = min(max(self._rule.next_check - monotonic(), 0.01), WAIT_SECONDS)
            status = self._leases.status(wait=delay)
        else:
            status = self._fill_slots(busy)
        if status not in UNFINISHED and busy:  # The job may yet be resumed.
            self._wait_for_fewer_runs(than=busy)
        return status in UNFINISHED or busy > 0

    def _fill_slots(self, busy: int) -> str:
        """Start a run in each free slot, and return the job's status."""
        failures = 0 if self._last_success else len(self._held)
        if failures < FAIL_FAST_POINTS:
            status, tasks = self._leases.ask(self._slots - busy)
            for task in tasks:
                self._start(task)
            if tasks or busy or not failures or status not in UNFINISHED:
                return status
        if busy:  # A run in progress may still succeed.
            self._wait_for_fewer_runs(than=busy)
        elif self._known_point() is None:
            return self._wait_for_other_evaluators()
        return "running"

    def _wait_for_other_evaluators(self) -> str:
        """Give back the first points, which all failed. Go on only if a point works elsewhere."""
        held, self._held, self._rule = self._held, {}, FailureRule(self._policy.retry_seconds)
        self._leases.release(held)  # Two broken evaluators must not wait for each other's points.
        has_warned = False
        while (
            status := self._leases.status(WAIT_SECONDS)
        ) in UNFINISHED and not self.stop.is_set():
            is_any_out = self._leases.any_point_is_out()
            if self._known_point() is not None:
                break
            if not is_any_out:
                _, last = held[max(held)]
                raise _first_points_failed(len(held), last) from last.exception
            if not has_warned:
                self._warn("No run has succeeded. Waiting for the points of the other evaluators.")
                has_warned = True
        return status

    def _start(self, task: Task) -> None:
        if self._is_ending:
            return
        if self._slots == 1:  # Like `pso.minimize`, call a function on the caller's own thread.
            self._evaluate(task)
            return
        with self._lock:
            self._busy += 1
        # A function cannot be killed, and as a daemon it does not keep Ctrl-C from ending Python.
        Thread(target=self._evaluate_in_slot, args=[task], daemon=True).start()

    def _evaluate_in_slot(self, task: Task) -> None:
        try:
            self._evaluate(task)
            self._check_while_due(self._busy - 1)
        except BaseException as error:
            self._end_with(error)
        finally:
            with self._lock:
                self._busy -= 1
                self._lock.notify()

    def _evaluate(self, task: Task) -> None:
        began = self._rule.failures
        if (outcome := self._run_with_retries(task)) is None:
            return
        if outcome.error is None:
            with self._lock:
                self._last_success, verdict = task.point, self._rule.succeeded(began)
            self._tell(task, outcome)
            self._apply(verdict)
        elif self._policy.fail_fast or self._known_point() is not None:
            with self._lock:
                self._held[task.id], verdict = (task, outcome), self._rule.failed(task.id, began)
            if task.id not in verdict.at_fault:
                self._warn(f"{_name(task)} failed: {outcome.error}.")
            self._apply(verdict)
        else:
            self._tell(task, outcome)

    def _run_with_retries(self, task: Task) -> Outcome | None:
        for _ in range(self._policy.retries + 1):
            outcome = None if self.stop.is_set() else self._run(task)
            if outcome is None or outcome.error is None:
                break
        return outcome

    def _check_while_due(self, other_runs: int) -> None:
        def is_due() -> bool:
            with self._lock:
                return not self._is_ending and self._rule.check_due(other_runs) <= monotonic()

        while is_due() and (point := self._known_point()) is not None:
            with self._lock:
                if not is_due():  # Another slot has begun the check meanwhile.
                    return
                check = Task(self._rule.begin_check(monotonic()), point, is_check=True)
            if outcome := self._run(check):
                with self._lock:
                    suspects = self._rule.take_unexplained() if outcome.error else []
                    # Another slot may still be telling one, and only a logged row can be excluded.
                    self._lock.wait_for(partial(self._are_told, suspects), TELL_SECONDS)
                self._leases.exclude(suspects)
                self._apply(self._judge_check(outcome))

    def _judge_check(self, outcome: Outcome) -> Verdict:
        with self._lock:
            was_down, seconds = self._rule.is_down, self._policy.retry_seconds
            if outcome.error is None:
                if was_down:
                    self._warn("The evaluator works again.")
                return self._rule.check_succeeded()
            failure = f"a point that had worked fails too: {outcome.error}"
            try:
                verdict = self._rule.check_failed(monotonic())
            except OutageError:
                message = f"The evaluator has been down for {seconds:g} s, since {failure}."
                raise EvaluatorError(message, "outage") from outcome.exception
            if not was_down:
                self._warn(
                    f"The evaluator is down, since {failure}. Its points are given back, and it is "
                    f"checked again for up to {seconds:g} s."
                )
            return verdict

    def _apply(self, verdict: Verdict) -> None:
        with self._lock:
            at_fault = [self._held.pop(point_id) for point_id in verdict.at_fault]
            self._telling.update(verdict.at_fault)
            for point_id in verdict.excused:
                del self._held[point_id]
        self._leases.release(verdict.excused)
        for task, outcome in at_fault:
            self._tell(task, outcome)
            with self._lock:
                self._telling.discard(task.id)
                self._lock.notify_all()

    def _are_told(self, ids: list[int]) -> bool:
        return not any(point_id in self._held or point_id in self._telling for point_id in ids)

    def _tell(self, task: Task, outcome: Outcome) -> None:
        if reason := outcome.error or outcome.remark:
            self._warn(f"{_name(task)} is invalid: {reason}.")
        self._leases.tell(outcome.tell_body(task.id, self._outputs))

    def _known_point(self) -> Any:
        """Return a point that is known to work, or None."""
        return self._last_success or self._leases.latest_valid_point(self._outputs)

    def _wait_for_fewer_runs(self, than: int) -> bool:
        with self._lock:
            return self._lock.wait_for(lambda: self._busy < than, WAIT_SECONDS)

    def _end_with(self, error: BaseException) -> None:
        """Take no more points. Runs in progress may finish, unless their job no longer exists."""
        self._error = self._error or error
        if isinstance(error, ServiceError) and error.code == "not_found":
            self.stop.set()


def _name(task: Task) -> str:
    return f"Point {task.id}, {orjson.dumps(task.point).decode():.200},"


def _first_points_failed(count: int, last: Outcome) -> EvaluatorError:
    points = "The first point" if count == 1 else f"All {count} first points"
    folder = f" Its files are in {last.folder}." if last.folder else ""
    return EvaluatorError(
        f"{points} failed: {last.error}.{folder} No budget was spent, and the job stays open.",
        "first_points_failed",
    )
