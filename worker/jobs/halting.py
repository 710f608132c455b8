"""Ending a job from outside its run, keeping the best of all that it has paid for."""

import logging
from contextlib import suppress

from pso.run import Run
from worker.jobs import report
from worker.jobs.backend import Backend
from worker.jobs.connection import STORE_ERRORS
from worker.jobs.leases import LeaseLostError
from worker.jobs.record import MAX_CRASHES, Claim, JobError, Lease, Outcome, Snapshot

logger = logging.getLogger(__name__)


def cancel(backend: Backend, job_id: str) -> None:
    """Takes the lease rather than asking its holder, who may be slow, frozen or dead."""
    while claim := backend.leases.seize(job_id):
        with suppress(LeaseLostError):  # only if this took longer than a lease lasts
            backend.leases.finish(claim.lease, *_salvage(backend, claim, None))


def fail(backend: Backend, lease: Lease, error: JobError) -> None:
    """Fail a job as of its last commit, if the lease is still good."""
    if claim := backend.leases.reread(lease):
        backend.leases.finish(claim.lease, *_salvage(backend, claim, error))


def _salvage(backend: Backend, claim: Claim, error: JobError | None) -> tuple[Snapshot, Outcome]:
    """Must not fail, or the job could never end: with no usable checkpoint there is no result."""
    job, reason = claim.job, "failed" if error else "cancelled"
    # Past the limit, an earlier attempt at this very salvage has killed its worker.
    if claim.checkpoint and claim.crashes <= MAX_CRASHES:
        try:
            run = Run(job.plan, claim.checkpoint)
            known = backend.log.record(claim.lease, [], run.first_open_id, run.plan.objectives)
            run.halt(reason, known)
            progress = job.progress | report.progress(run, claim.seconds, {})
            return Snapshot(progress, trace=run.take_trace()), report.outcome(run, error)
        except STORE_ERRORS:
            raise
        except Exception:
            logger.exception("Job %s ends without its best point.", job.id)
    return Snapshot(job.progress), Outcome(reason, job.warnings, None, error)
