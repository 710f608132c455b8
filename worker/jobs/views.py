"""The documents in which the API and webhooks show a job, its progress and its result."""

import logging
from datetime import UTC, datetime, timedelta

from pso import trace
from pso.errors import NoValidPointError
from pso.pareto.archive import Front
from pso.problem.named import INFO_DROPPED
from pso.request.parallel import idle_warnings
from pso.result import Result
from pso.run.loop import Run
from pso.run.report import Infos, best_value, overruled_warnings
from pso.types import Document
from worker.jobs.model import Failure, Job, JobError, Outcome, shows_best_point
from worker.jobs.retention import Retention

POINTS_MOVED = (
    "Some told points differ from those that were handed out. Each value counts for its id, and so "
    "for the point as it was handed out. If they were made at the told points, correct their "
    'rows, and from now on tell them with "as_made": true.'
)
_EPOCH = datetime.fromtimestamp(0, UTC)
_LOGGED_FIELDS = {"stop_reason", "evaluations"}

logger = logging.getLogger(__name__)


def job_path(job: Job, prefix: str) -> str:
    """`prefix` is the path under which a proxy publishes the service, and is usually empty."""
    return f"{prefix}/v1/{job.kind.plural}/{job.id}"


def job_document(job: Job, prefix: str, retention: Retention) -> Document:
    path = job_path(job, prefix)
    links = {part: f"{path}/{part}" for part in ["result", "events", *job.kind.routes]}
    links["plot"] = f"{path}/plot.svg"
    if job.study:
        links["study"] = f"{prefix}/v1/studies/{job.study}"
    return {
        "id": job.id,
        "status": job.status,
        "name": job.name,
        "labels": job.labels,
        "request": job.request,
        "warnings": warnings(job),
        "progress": _shown_progress(job),
        "result": job.result,
        "error": job.error,
        "created_at": timestamp(job.created_at),
        "started_at": timestamp(job.started_at),
        "finished_at": timestamp(job.finished_at),
        "expires_at": timestamp(retention.expires_at(job)),
        "links": {"self": path, **links},
    }


def _shown_progress(job: Job) -> Document:
    shown = job.progress | ({"history": job.history["rows"]} if job.history else {})
    if "last_error_at" in shown:
        shown["last_error_at"] = timestamp(shown["last_error_at"])
    return shown


def warnings(job: Job) -> list[str]:
    """Add to the run's warnings those about what the API and the outbox have seen."""
    found = job.warnings + (job.history_counts.warnings() if job.history else [])
    found += [] if job.ended else overruled_warnings(job.overruled)
    found += [INFO_DROPPED] * bool(job.info_dropped) + [POINTS_MOVED] * bool(job.points_moved)
    return [*found, job.webhook_warning] if job.webhook_warning else found


def timestamp(milliseconds: int | None) -> str | None:
    if milliseconds is None:
        return None
    moment = _EPOCH + timedelta(milliseconds=milliseconds)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def progress(run: Run, seconds: float) -> Document:
    """Return the run's part of a job's `progress`, including the values that it has not counted."""
    totals = run.totals_so_far()
    complete = run.stop_reason not in (None, "cancelled", "failed")
    stats: Document = {
        "fraction": 1.0 if complete else run.plan.stop.fraction(totals, seconds),
        "iteration": max(totals.iteration, 0),
        "evaluations": totals.evaluations,
        "invalid": totals.invalid,
        "best_value": best_value(run.plan.problem, totals),
    }
    if shows_best_point(run.plan):
        (stats["best_point"],) = run.plan.problem.codec.documents(totals.incumbent.points) or [None]
    if run.plan.problem.outputs.constraints:
        stats["violation"] = trace.plain(totals.violation)
    if isinstance(front := totals.incumbent, Front):
        stats |= {"front_size": len(front.points), "hypervolume": trace.plain(front.hypervolume)}
    return stats


def with_failure(progress: Document, failure: Failure | None) -> Document:
    """Return the progress with the evaluator's last failure replaced."""
    kept = {name: value for name, value in progress.items() if name not in Failure._fields}
    return kept | (failure._asdict() if failure else {"last_error": None})


def outcome(
    job: Job, run: Run, infos: Infos, error: JobError | None, last_error: str | None = None
) -> Outcome:
    """Return the outcome of a stopped run. Even a failed or cancelled job keeps its best point."""
    try:
        result = run.result(infos=infos)
    except NoValidPointError as no_point:
        result = None
        if not error and run.stop_reason != "cancelled":
            cause = f" The last failure: {last_error}." if last_error else ""
            error = JobError("no_valid_point", f"{no_point}{cause}")
    status = "failed" if error else "cancelled" if run.stop_reason == "cancelled" else "succeeded"
    idle = [] if job.study else idle_warnings(run.plan.request)
    if not result:
        return Outcome(status, run.plan.warnings(run.stop_reason) + idle, None, error)
    found = result.warnings + idle
    if last_error and 2 * run.totals.invalid > result.evaluations:
        count = f"{run.totals.invalid} of {result.evaluations}"
        found.append(f"{count} points were invalid. The last failure: {last_error}.")
    return Outcome(status, found, _result_document(run, result), error, result.front)


def log_outcome(ended: Outcome) -> None:
    extra = {"status": ended.status}
    if ended.result:
        extra |= {name: ended.result[name] for name in ended.result.keys() & _LOGGED_FIELDS}
    if ended.error:
        extra["error"] = str(ended.error)
    logger.info("The job ended.", extra=extra)


def _result_document(run: Run, result: Result) -> Document:
    """Leave out the points of a Pareto front, which are too many to send with every status."""
    points = run.plan.problem.codec.documents(run.totals.incumbent.points[:1])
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
    if not run.plan.problem.benchmark and result.front is None:
        document["best_id"] = result.best_id
    if result.outputs:
        document["outputs"] = result.outputs
    if result.fit:
        document["fit"] = result.fit
    if result.info is not None:
        document["info"] = result.info
    if result.repeats is not None:
        document |= {"standard_error": result.standard_error, "repeats": result.repeats}
    if result.front is not None:
        document["front_size"] = result.front_size
        document |= {"hypervolume": result.hypervolume, "reference_point": result.reference_point}
    if result.gamma is not None:
        document |= {"gamma": result.gamma, "delta": result.delta}
    return document
