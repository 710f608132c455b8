"""What is told of a job's run."""

import logging

from pso import trace
from pso.errors import NoValidPointError
from pso.multi.front import Front
from pso.plan import Plan
from pso.result import Result, best_value
from pso.run import Run
from pso.study.design import Design
from pso.types import Document, Known
from worker.jobs.record import JobError, Outcome

_LOGGED = {"stop_reason", "evaluations"}

logger = logging.getLogger(__name__)


def no_progress(plan: Plan) -> Document:
    counts = dict.fromkeys(["iteration", "evaluations", "invalid", "retries"], 0)
    front = {"front_size": 0, "hypervolume": 0.0} if plan.objectives > 1 else {}
    violation = {"violation": None} if plan.outputs.constraints else {}
    return {"fraction": 0.0, **counts, "best_value": None, **violation, **front, "last_error": None}


def no_runs_yet(design: Design) -> Document:
    """A study's first `progress`."""
    counts = dict.fromkeys(["succeeded", "failed", "evaluations"], 0)
    return {"fraction": 0.0, "runs": design.size, **counts, "last_error": None}


def progress(run: Run, seconds: float, known: Known) -> Document:
    """The run's part of `progress`, counting the open batch's `known` values."""
    tally = run.tally if run.stop_reason else run.preview(known)
    complete = run.stop_reason not in (None, "cancelled", "failed")
    figures = {
        "fraction": 1.0 if complete else run.plan.stop.fraction(tally, seconds),
        "iteration": max(tally.iteration, 0),
        "evaluations": tally.evaluations,
        "invalid": tally.invalid,
        "best_value": best_value(run.plan, tally),
    }
    if run.plan.outputs.constraints:
        figures["violation"] = trace.plain(tally.violation)
    if isinstance(front := tally.elite, Front):
        size, volume = len(front.points), trace.plain(front.hypervolume)
        return figures | {"front_size": size, "hypervolume": volume}
    return figures


def outcome(run: Run, error: JobError | None, last_error: str | None = None) -> Outcome:
    """How a run that has stopped ends its job. It keeps its best point, however it ends."""
    try:
        result = run.result()
    except NoValidPointError as nothing:
        result = None
        if not error and run.stop_reason != "cancelled":
            cause = f" The last failure: {last_error}." if last_error else ""
            error = JobError("no_valid_point", f"{nothing}{cause}")
    status = "failed" if error else "cancelled" if run.stop_reason == "cancelled" else "succeeded"
    if not result:
        return Outcome(status, run.plan.warnings(run.stop_reason), None, error)
    warnings = list(result.warnings)
    if last_error and 2 * run.tally.invalid > result.evaluations:
        share = f"{run.tally.invalid} of {result.evaluations}"
        warnings.append(f"{share} points were invalid. The last failure: {last_error}.")
    return Outcome(status, warnings, _document(run, result), error, result.front)


def log_ending(ending: Outcome) -> None:
    about = {"status": ending.status}
    if ending.result:
        about |= {name: ending.result[name] for name in ending.result.keys() & _LOGGED}
    if ending.error:
        about["error"] = str(ending.error)
    logger.info("The job ended.", extra=about)


def _document(run: Run, result: Result) -> Document:
    """All but the front's points, which are too many to send with every status."""
    points = run.plan.notation.documents(run.tally.elite.points[:1])
    document: Document = {
        "best_value": result.best_value,
        "best_point": None if result.best_point is None else points[0],
        "feasible": result.feasible,
        "violation": result.violation,
        "constraints": result.constraints,
        "evaluations": result.evaluations,
        "iterations": result.iterations,
        "stop_reason": result.stop_reason,
    }
    if result.repeats is not None:
        document |= {"standard_error": result.standard_error, "repeats": result.repeats}
    if result.front is not None:
        document["front_size"] = result.front_size
        document |= {"hypervolume": result.hypervolume, "reference_point": result.reference_point}
    if result.gamma is not None:
        document |= {"gamma": result.gamma, "delta": result.delta}
    return document
