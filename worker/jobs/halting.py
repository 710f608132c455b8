"""Ending a job from outside its run, keeping the best of all that it has paid for."""

from contextlib import suppress

from pso.errors import CheckpointError
from pso.run import Run
from worker.jobs import report
from worker.jobs.backend import Backend
from worker.jobs.leases import LeaseLostError
from worker.jobs.record import Claim, JobError, Lease, Outcome, Snapshot


def cancel(backend: Backend, job_id: str) -> None:
    """Takes the lease rather than asking its holder, who may be slow, frozen or dead."""
    while claim := backend.leases.seize(job_id):
        with suppress(LeaseLostError):  # to another caller doing the same
            backend.leases.finish(claim.lease, *_salvage(backend, claim, None))


def fail(backend: Backend, lease: Lease, error: JobError) -> None:
    """Fail a job as of its last commit, if the lease is still good."""
    if claim := backend.leases.reread(lease):
        backend.leases.finish(claim.lease, *_salvage(backend, claim, error))


def _salvage(backend: Backend, claim: Claim, error: JobError | None) -> tuple[Snapshot, Outcome]:
    job, reason = claim.job, "failed" if error else "cancelled"
    run = _restore(claim)
    if run is None:
        return Snapshot(job.progress), Outcome(reason, job.warnings, None, error)
    run.halt(reason, backend.log.values(claim.lease, run.tally.evaluations))
    progress = job.progress | report.progress(run, claim.seconds, {})
    return Snapshot(progress, trace=run.take_trace()), report.outcome(run, error)


def _restore(claim: Claim) -> Run | None:
    try:
        return Run(claim.job.plan, claim.checkpoint) if claim.checkpoint else None
    except CheckpointError:
        return None
