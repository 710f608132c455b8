"""What an unfinished job has found so far, read without its lease."""

from contextlib import suppress
from functools import partial
from itertools import takewhile

from pso.errors import CheckpointError, NoValidPointError
from pso.run.loop import Run
from pso.run.report import best_value
from pso.types import Document
from worker.jobs.model import Job
from worker.store.backend import Backend

_QUICK_BYTES = 4 << 20


def is_quick(backend: Backend, job: Job) -> bool:
    """Return whether the job's checkpoint is small enough to load in an API process."""
    return backend.jobs.checkpoint_bytes(job.id) <= _QUICK_BYTES


def best_so_far(backend: Backend, job: Job) -> Document | None:
    """Return a single objective's best point and its value, with the fields of a result."""
    if job.result:
        return job.result
    if job.progress.get("best_point") is not None:
        return job.progress
    with suppress(CheckpointError):
        checkpoint = is_quick(backend, job) and backend.jobs.checkpoint(job.id)
        if checkpoint and (totals := Run(job.plan, checkpoint).totals).found:
            (point,) = job.plan.problem.codec.documents(totals.incumbent.points)
            return {"best_point": point, "best_value": best_value(job.plan, totals)}
    return None


def front_so_far(backend: Backend, job: Job) -> list[Document]:
    """Return the front that the job has, or would have if it were cancelled now."""
    if job.ended:
        return backend.jobs.front(job.id) or []
    with suppress(CheckpointError, NoValidPointError):
        run = Run(job.plan, backend.jobs.checkpoint(job.id))
        backend.history.teach(job, run)
        # The log may be ahead of this checkpoint by now.
        logged, pending = backend.log.since(job.id, run.counted, job.plan.problem), run.pending_ids
        known = dict(takewhile(lambda each: each[0] in pending, logged))
        return run.result(known, partial(backend.log.infos, job.id)).front or []
    return []
