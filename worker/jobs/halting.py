"""Ending a job or a study from outside its run, keeping the best of all that it has paid for."""

import logging
from contextlib import suppress

from worker.jobs import report
from worker.jobs.backend import Backend
from worker.jobs.concluding import conclude
from worker.jobs.connection import STORE_ERRORS
from worker.jobs.counts import Counts
from worker.jobs.leases import LeaseLostError
from worker.jobs.ledger import Ledger
from worker.jobs.record import MAX_CRASHES, Claim, JobError, Lease, Outcome, Snapshot
from worker.jobs.restoring import restore
from worker.jobs.studies import run_id

logger = logging.getLogger(__name__)


def cancel(backend: Backend, job_id: str) -> None:
    """Takes the lease rather than asking its holder, who may be slow, frozen or dead."""
    while claim := backend.leases.seize(job_id):
        with suppress(LeaseLostError):  # only if this took longer than a lease lasts
            _end(backend, claim, None)
            return


def fail(backend: Backend, lease: Lease, error: JobError) -> None:
    """Fail a job as of its last commit, if the lease is still good."""
    if claim := backend.leases.reread(lease):
        _end(backend, claim, error)


def _end(backend: Backend, claim: Claim, error: JobError | None) -> None:
    (_end_study if claim.job.kind == "study" else _end_job)(backend, claim, error)


def _end_study(backend: Backend, claim: Claim, error: JobError | None) -> None:
    ledger = Ledger(backend, claim)
    for number in ledger.open:
        cancel(backend, run_id(claim.job, number))
    ledger.gather()
    conclude(backend, claim, ledger, "failed" if error else "cancelled", error)


def _end_job(backend: Backend, claim: Claim, error: JobError | None) -> None:
    snapshot, outcome = _salvage(backend, claim, error)
    counts = Counts()
    counts.add_progress(claim.job.queue, claim.job.progress, snapshot.progress)
    counts.add_ending(outcome.status, claim.seconds)
    backend.leases.finish(claim.lease, snapshot._replace(counts=counts), outcome)
    report.log_ending(outcome)


def _salvage(backend: Backend, claim: Claim, error: JobError | None) -> tuple[Snapshot, Outcome]:
    """Must not fail, or the job could never end: with no usable checkpoint there is no result."""
    job, reason = claim.job, "failed" if error else "cancelled"
    # Past the limit, an earlier attempt at this very salvage has killed its worker.
    if claim.checkpoint and claim.crashes <= MAX_CRASHES:
        try:
            run, known = restore(backend, claim, job.plan)
            run.halt(reason, known)
            progress = job.progress | report.progress(run, claim.seconds, {})
            return Snapshot(progress, trace=run.take_trace()), report.outcome(run, error)
        except STORE_ERRORS:
            raise
        except Exception:
            logger.exception("The job ends without its best point.")
    return Snapshot(job.progress), Outcome(reason, job.warnings, None, error)
