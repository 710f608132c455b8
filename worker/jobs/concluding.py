"""Ending a study, with what its runs have come to."""

from collections.abc import Sequence
from dataclasses import replace

from pso.study.doubts import doubts
from pso.types import Document
from worker.jobs import report
from worker.jobs.backend import Backend
from worker.jobs.counts import Counts
from worker.jobs.ledger import Ledger
from worker.jobs.record import Claim, Job, JobError, Outcome, Snapshot


def conclude(
    backend: Backend,
    claim: Claim,
    ledger: Ledger,
    status: str = "succeeded",
    error: JobError | None = None,
) -> None:
    """For a study that has no open run."""
    last, is_broken = ledger.round(), error is not None
    backend.studies.commit(claim.lease, last)
    study = replace(claim.job, status=status)
    rows = list(backend.studies.rows(study, range(study.design.size)))
    if status == "succeeded" and not last.progress["succeeded"]:
        message = f"Every run failed. The last: {last.progress['last_error']}"
        status, error = "failed", JobError("runs_failed", message)
    any_ran = last.progress["succeeded"] or last.progress["failed"]
    # A study that fails for a fault of ours may have met it in this very comparison.
    result = _compare(study, rows) if any_ran and not is_broken else None
    outcome = Outcome(status, [*study.warnings, *doubts(study.design, rows)], result, error)
    counts = Counts()
    counts.add_ending(status, claim.seconds)
    backend.leases.finish(claim.lease, Snapshot(last.progress, counts=counts), outcome)
    report.log_ending(outcome)


def _compare(study: Job, rows: Sequence[Document]) -> Document:
    from pso.study.comparison import compare  # scipy.stats takes a second to import

    return compare(study.design, rows)
