"""Cancels, fails, resumes, updates and revises a job without its driver, from its last commit."""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pso import trace
from pso.request.parallel import idle_warnings
from pso.run.loop import Run
from pso.run.plan import Plan
from pso.schema.views import Request
from pso.types import Document
from worker.control.restore import restore_run
from worker.control.study_state import StudyState
from worker.jobs import views
from worker.jobs.model import MAX_CRASHES, STUDY, Job, JobError, Outcome
from worker.jobs.redaction import redacted_request
from worker.store.backend import Backend
from worker.store.connection import STORE_ERRORS
from worker.store.jobs import Updated
from worker.store.leases import Claim, Lease, LeaseLostError, Snapshot
from worker.store.metrics import Counters
from worker.store.studies import run_id

_CANNOT_REVISE = (
    "The result does not follow the latest corrections, since the job's run cannot be restored. "
    "Export the job to go on from its rows."
)

logger = logging.getLogger(__name__)


class StopRuleMetError(Exception):
    """The job cannot take these stop rules, because it would stop at once."""


class Change(NamedTuple):
    """The settings that a resume or an update gives a job."""

    plan: Plan
    callback: Document | None  # with its secrets
    default_concurrency: bool | None


def cancel(backend: Backend, job_id: str) -> None:
    """Cancel a job. This takes its lease by force, as the holder may be slow, frozen or dead."""
    while claim := backend.leases.force_claim(job_id):
        with suppress(LeaseLostError):  # the lease expired meanwhile, so take it again
            _end(backend, claim, None)
            return


def fail(backend: Backend, lease: Lease, error: JobError) -> None:
    """Fail a job as of its last commit, if the lease is still held."""
    if claim := backend.leases.reread(lease):
        _end(backend, claim, error)


def resume(backend: Backend, claim: Claim, change: Change) -> Job | None:
    """Queue an ended job with these settings. Return None if it has changed meanwhile."""
    spent = claim.job.progress["evaluations"]
    job = replace(_changed(claim.job, change), resumed_at=spent)
    run = restore_run(backend, job, claim.checkpoint)
    # Observations that arrived after the end justify a resume, if only to count them and stop.
    if run.received <= spent:
        _check_rules(run, claim.seconds)
    _check_budget(run)
    progress = views.with_failure(job.progress, None) | views.progress(run, claim.seconds)
    job = replace(
        job, resumed_at=run.received if job.plan.request.parallel else spent, progress=progress
    )
    return backend.jobs.resume(claim.lease, job, change.callback)


def update(
    backend: Backend, claim: Claim, names: Document, change: Change | None
) -> Updated | None:
    """Give a job new `names`, and a running one new settings. Return None if it has changed."""
    job = _changed(claim.job, change) if change else claim.job
    job = replace(job, request=job.request | names)
    if job.request["stop"] != claim.job.request["stop"]:
        job = replace(job, resumed_at=job.progress["evaluations"])
        _check_rules(run := restore_run(backend, job, claim.checkpoint), claim.seconds)
        _check_budget(run)
    return backend.jobs.update(claim, job, change.callback if change else claim.callback)


def revise(backend: Backend, job_id: str) -> bool:
    """Make an ended job's outcome follow its edits. Return whether more have come meanwhile."""
    if not ((claim := backend.leases.read(job_id)) and claim.job.is_outdated):
        return False
    return backend.leases.revise(claim.lease, *_revised_state(backend, claim))


def _end(backend: Backend, claim: Claim, error: JobError | None) -> None:
    if claim.job.kind is STUDY:
        _end_study(backend, claim, error)
        return
    snapshot, outcome = _last_state(backend, claim, error)
    counters = Counters()
    counters.add_progress(claim.job.queue, claim.job.progress, snapshot.progress)
    counters.add_finished_job(outcome.status, claim.seconds)
    backend.leases.finish(claim.lease, snapshot._replace(counters=counters), outcome)
    views.log_outcome(outcome)


def _end_study(backend: Backend, claim: Claim, error: JobError | None) -> None:
    state = StudyState(backend, claim)
    for number in state.open:
        cancel(backend, run_id(claim.job, number))
    state.record_ended_runs()
    state.finish("failed" if error else "cancelled", error)


def _last_state(backend: Backend, claim: Claim, error: JobError | None) -> tuple[Snapshot, Outcome]:
    """A job must always be able to end, so an unusable checkpoint only means it has no result."""
    job, reason = claim.job, "failed" if error else "cancelled"
    # Above the limit, an earlier attempt to restore the run here has killed its worker too.
    if (claim.checkpoint or job.history) and claim.crashes <= MAX_CRASHES:
        try:
            run = restore_run(backend, job, claim.checkpoint)
            return _halted(backend, claim, run, reason, error)
        except STORE_ERRORS:
            raise
        except Exception:
            logger.exception("The job's checkpoint could not be restored, so it has no result.")
    return Snapshot(job.progress), Outcome(reason, job.warnings, None, error)


def _halted(
    backend: Backend, claim: Claim, run: Run, reason: str, error: JobError | None
) -> tuple[Snapshot, Outcome]:
    job = claim.job
    run.halt(reason)
    progress = job.progress | views.progress(run, claim.seconds)
    overruled = run.overruled if run.replaces_trace else None
    snapshot = Snapshot(progress, trace=trace.pack(run.trace_rows), overruled=overruled)
    infos = partial(backend.log.infos, job.id)
    return snapshot, views.outcome(job, run, infos, error, progress["last_error"])


def _revised_state(backend: Backend, claim: Claim) -> tuple[Snapshot, Outcome]:
    """The job keeps the reason why it ended. Only whether it has a valid point can change."""
    job = claim.job
    error = JobError(**job.error) if job.error else None
    try:
        run = restore_run(backend, job, claim.checkpoint)
    except STORE_ERRORS:
        raise
    except Exception:  # Every read revises the job first, and its rows must stay readable.
        logger.exception("The job's run cannot be restored.")
        warnings = dict.fromkeys([*job.warnings, _CANNOT_REVISE])
        front = backend.jobs.front(job.id)
        return Snapshot(job.progress), Outcome(job.status, list(warnings), job.result, error, front)
    reason = (job.result or {}).get("stop_reason", job.status)
    if job.error and job.error["code"] == "no_valid_point":
        reason = run.rule_met(claim.seconds) or "failed"
        error = error if reason == "failed" else None
    return _halted(backend, claim, run, reason, error)


def _check_budget(run: Run) -> None:
    """Replies come in any order, so a budget below a batch's highest known id would drop some."""
    last = max(run.uncounted_ids, default=-1)
    up_to_last = run.counted + sum(point_id <= last for point_id in run.pending_ids)
    needed = run.received if run.plan.request.parallel else up_to_last
    if needed > run.plan.stop.max_evaluations:
        raise StopRuleMetError(f"To keep every reply, max_evaluations must be at least {needed}.")


def _changed(job: Job, change: Change) -> Job:
    plan, callback, default_concurrency = change
    request = dict(plan.request.document)
    if callback:
        request["problem"] = {**plan.request.problem.document, "callback": callback}
    return replace(
        job,
        request=redacted_request(request),
        default_budget=plan.default_budget,
        default_concurrency=default_concurrency,
        warnings=plan.warnings() + idle_warnings(Request.of(request)),
    )


def _check_rules(run: Run, seconds: float) -> None:
    rule = run.rule_met(seconds)
    if rule == "exhausted":
        raise StopRuleMetError("Every point has been tried.")
    if rule == "converged":
        raise StopRuleMetError("The search has converged: it proposes no new point to evaluate.")
    if rule:
        raise StopRuleMetError(
            f"The job would stop at once: it has met its {rule} of "
            f"{run.plan.request.stop.document[rule]}. Send a `stop` that goes further. "
            "Its limits are totals, counted from the job's first start."
        )
