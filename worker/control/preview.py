"""What a job has found so far, read without its lease."""

from contextlib import suppress
from functools import partial

from pso.errors import CheckpointError, NoValidPointError
from pso.run.report import best_value
from pso.types import Document
from worker.control.lifecycle import revise
from worker.control.restore import restore_run
from worker.jobs.model import Job
from worker.store.backend import Backend

_QUICK_BYTES, _QUICK_ROWS = 4 << 20, 2000


def is_quick(backend: Backend, job: Job) -> bool:
    """Return whether the job's run is small enough to restore in an API process."""
    may_recount = job.corrections and (job.ended or job.edits > job.edits_seen)
    if may_recount and backend.log.length(job.id) + job.history_counts.rows > _QUICK_ROWS:
        return False
    return backend.jobs.checkpoint_bytes(job.id) <= _QUICK_BYTES


def revised(backend: Backend, job: Job) -> Job | None:
    """Return an ended job with the outcome that follows from its edits, or None if it is gone."""
    revise(backend, job.id)
    return backend.jobs.get(job.id)


def best_so_far(backend: Backend, job: Job) -> Document | None:
    """Return a single objective's best point and its value, with the fields of a result."""
    if job.result:
        return job.result
    if job.progress.get("best_point") is not None:
        return job.progress
    with suppress(CheckpointError):
        checkpoint = is_quick(backend, job) and backend.jobs.checkpoint(job.id)
        if checkpoint and (totals := restore_run(backend, job, checkpoint).totals_so_far()).found:
            (point,) = job.problem.codec.documents(totals.incumbent.points)
            return {"best_point": point, "best_value": best_value(job.problem, totals)}
    return None


def front_so_far(backend: Backend, job: Job) -> list[Document]:
    """Return the front that the job has, or would have if it were cancelled now."""
    if job.ended:
        return backend.jobs.front(job.id) or []
    with suppress(CheckpointError, NoValidPointError):
        run = restore_run(backend, job, backend.jobs.checkpoint(job.id))
        return run.result(partial(backend.log.infos, job.id)).front or []
    return []
