"""What a job's owner is told of its run."""

from collections.abc import Mapping

from pso.errors import NoValidPointError
from pso.result import Result
from pso.run import Run
from pso.types import Document
from worker.jobs.record import JobError, Outcome

NO_PROGRESS: Document = {
    "fraction": 0.0,
    "iteration": 0,
    "evaluations": 0,
    "invalid": 0,
    "retries": 0,
    "best_value": None,
    "last_error": None,
}


def progress(run: Run, seconds: float, known: Mapping[int, float]) -> Document:
    """The run's part of `progress`, counting the open batch's `known` values."""
    tally = run.tally if run.stop_reason else run.preview(known)
    complete = run.stop_reason not in (None, "cancelled", "failed")
    return {
        "fraction": 1.0 if complete else run.plan.stop.fraction(tally, seconds),
        "iteration": max(tally.iteration, 0),
        "evaluations": tally.evaluations,
        "invalid": tally.invalid,
        "best_value": run.best_value(tally),
    }


def outcome(run: Run, error: JobError | None, last_error: str | None = None) -> Outcome:
    """How a run that has stopped ends its job. It keeps its best point, however it ends."""
    try:
        result = _result(run.result())
    except NoValidPointError as nothing:
        result = None
        if not error and run.stop_reason != "cancelled":
            cause = f" The last failed call: {last_error}." if last_error else ""
            error = JobError("no_valid_point", f"{nothing}{cause}")
    status = "failed" if error else "cancelled" if run.stop_reason == "cancelled" else "succeeded"
    return Outcome(status, run.plan.warnings(run.stop_reason), result, error)


def _result(result: Result) -> Document:
    return {
        "best_value": result.best_value,
        "best_point": result.best_point.tolist(),
        "feasible": result.feasible,
        "violation": result.violation,
        "constraints": [],
        "evaluations": result.evaluations,
        "iterations": result.iterations,
        "stop_reason": result.stop_reason,
    }
