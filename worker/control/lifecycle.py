"""Cancels, fails and resumes a job without its driver, from its last commit."""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import partial

from pso import trace
from pso.request.parallel import idle_warnings
from pso.run.loop import Run
from pso.run.plan import Plan
from pso.schema.views import Request
from pso.types import Document
from worker.control.restore import restore_run
from worker.control.study_state import StudyState
from worker.jobs import views
from worker.jobs.model import EXTERNAL, MAX_CRASHES, STUDY, Job, JobError, Outcome
from worker.jobs.redaction import redacted_request
from worker.store.backend import Backend
from worker.store.connection import STORE_ERRORS
from worker.store.leases import Claim, Lease, LeaseLostError, Snapshot
from worker.store.metrics import Counters
from worker.store.studies import run_id

logger = logging.getLogger(__name__)


class StopRuleMetError(Exception):
    """The job cannot be resumed, because it would stop again at once."""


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


def resume(backend: Backend, claim: Claim, plan: Plan, callback: Document | None) -> Job | None:
    """Queue an ended job with this plan and callback. Return None if it has changed meanwhile."""
    ended, spent = claim.job, claim.job.progress["evaluations"]
    job = replace(ended, request=dict(plan.request.document), resumed_at=spent)
    run = restore_run(backend, job, claim.checkpoint)
    # Observations that arrived after the end justify a resume, if only to count them and stop.
    if run.received <= spent:
        _check_rules(run, claim.seconds)
    # Replies come in any order, so a budget below a batch's highest known id would drop some.
    needed = max(run.uncounted_ids, default=0) + 1
    if plan.request.parallel:
        needed = spent = run.received
    if needed > plan.stop.max_evaluations:
        raise StopRuleMetError(f"To keep every reply, max_evaluations must be at least {needed}.")
    request = dict(plan.request.document)
    if callback:
        request["problem"] = {**plan.request.problem.document, "callback": callback}
    progress = views.with_failure(ended.progress, None)
    job = replace(
        ended,
        request=redacted_request(request),
        default_budget=plan.default_budget,
        resumed_at=spent,
        warnings=plan.warnings() + idle_warnings(Request.of(request)),
        progress=progress | views.progress(run, claim.seconds),
    )
    return backend.jobs.resume(claim.lease, job, callback)


def _end(backend: Backend, claim: Claim, error: JobError | None) -> None:
    if claim.job.kind is STUDY:
        _end_study(backend, claim, error)
        return
    if claim.job.kind is EXTERNAL:
        claim = replace(claim, job=backend.history.close(claim.job, claim.lease))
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
            run.halt(reason)
            progress = job.progress | views.progress(run, claim.seconds)
            snapshot = Snapshot(progress, trace=trace.pack(run.trace_rows))
            return snapshot, views.outcome(job, run, partial(backend.log.infos, job.id), error)
        except STORE_ERRORS:
            raise
        except Exception:
            logger.exception("The job's checkpoint could not be restored, so it has no result.")
    return Snapshot(job.progress), Outcome(reason, job.warnings, None, error)


def _check_rules(run: Run, seconds: float) -> None:
    rule = run.rule_met(seconds)
    if rule == "exhausted":
        raise StopRuleMetError("Every point has been tried.")
    if rule == "converged":
        raise StopRuleMetError("The search has converged: it proposes no new point to evaluate.")
    if rule:
        raise StopRuleMetError(
            f"The job would stop again at once: it has met its {rule} of "
            f"{run.plan.request.stop.document[rule]}. Send a `stop` that goes further. "
            "Its limits are totals, counted from the job's first start."
        )
