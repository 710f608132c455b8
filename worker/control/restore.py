"""Rebuilds a job's run from the store."""

from collections.abc import Iterator
from functools import partial
from itertools import takewhile

from pso.problem.evaluated import EvaluatedPoints
from pso.run.loop import Run
from pso.run.pending import EvaluationCache
from worker.jobs.model import Job
from worker.store.backend import Backend


def restore_run(
    backend: Backend, job: Job, checkpoint: bytes | None, cache: EvaluationCache | None = None
) -> Run:
    """Return the run of a checkpoint, with the values and the history that have come since."""
    run = Run(job.plan, checkpoint, cache, partial(_counted_rows, backend, job))
    if job.kind.has_evaluator:
        pending = set(run.pending_ids)
        # Without the job's lease, the log may already be ahead of this checkpoint's points.
        logged = backend.log.since(job, run.counted) if pending else ()
        run.receive(dict(takewhile(lambda each: each[0] in pending, logged)))
        for rows in backend.log.tables(job, "history", run.history_rows, job.history_counts.rows):
            run.add_history(rows)
    elif (cut_at := job.progress["evaluations"] - run.counted) > 0:
        # A benchmark has no log, so the part of a batch at which it stopped is evaluated again.
        observations = job.plan.benchmark(run.propose()[:cut_at])
        run.receive(dict(enumerate(observations.tolist(), run.counted)))
    return run


def _counted_rows(backend: Backend, job: Job, run: Run) -> Iterator[EvaluatedPoints]:
    if job.kind.has_evaluator:
        yield from backend.log.tables(job, "history", 0, run.history_rows)
        yield from backend.log.tables(job, "log", 0, run.counted)
