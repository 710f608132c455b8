"""Rebuilds a job's run from the store."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from pso.run.log import Log, LoggedRows
from pso.run.loop import Run
from pso.run.pending import EvaluationCache
from pso.run.totals import RunTotals
from worker.jobs.model import Job
from worker.store.backend import Backend


def restore_run(
    backend: Backend,
    job: Job,
    checkpoint: bytes | None,
    cache: EvaluationCache | None = None,
    unused_id: int | None = None,
) -> Run:
    """Return the run of a checkpoint, with the values, history and edits that have come since.

    After a correction, the pending points from `unused_id` on are proposed anew.
    """
    run = Run(job.plan, checkpoint, cache, _StoredLog(backend, job))
    if job.kind.has_evaluator:
        _catch_up(backend, job, run)
        if job.corrections > run.corrections:
            run.take_corrections(job.corrections, unused_id)
    elif (cut_at := job.progress["evaluations"] - run.counted) > 0:
        # A benchmark has no log, so the part of a batch at which it stopped is evaluated again.
        ids, points = run.outstanding()
        run.receive(dict(zip(ids, job.plan.benchmark(points[:cut_at]).tolist(), strict=False)))
    return run


def _catch_up(backend: Backend, job: Job, run: Run) -> None:
    # Without the job's lease, the store may already be ahead of this checkpoint's points.
    is_pending = set(run.pending_ids).__contains__
    logged = backend.log.since(job, run.counted) if run.pending_ids else ()
    run.receive(dict(takewhile(lambda each: is_pending(each[0]), logged)))
    discarded = backend.external.discarded_since(job, len(run.discarded_ids))
    for point_id in takewhile(is_pending, discarded):
        run.discard(point_id)
    for rows in backend.log.history_since(job, run.history_rows):
        run.add_history(rows)


@dataclass(frozen=True)
class _StoredLog(Log):
    backend: Backend
    job: Job

    def read(self, totals: RunTotals, evaluations: int, history_rows: int) -> Iterator[LoggedRows]:
        for chunk in self.backend.log.chunks(self.job):
            rows = np.where(chunk.ids < 0, -chunk.ids <= history_rows, chunk.spent <= evaluations)
            if rows.any():
                yield chunk.take(rows)

    def read_trace(self) -> bytes:
        return self.backend.jobs.packed_trace(self.job.id)
