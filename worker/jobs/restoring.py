"""A job's run as of its last commit, for whoever ends, resumes or looks at it from outside."""

from contextlib import suppress

from pso.errors import CheckpointError
from pso.plan import Plan
from pso.result import best_value
from pso.run import Run
from pso.types import Document, Known
from worker.jobs.backend import Backend
from worker.jobs.record import Claim, Job

_GLIMPSE_BYTES = 4 << 20  # a larger checkpoint is too dear to read just for a look


def restore(backend: Backend, claim: Claim, plan: Plan) -> tuple[Run, Known]:
    """The run, and the values that it has for its open batch."""
    run = Run(plan, claim.checkpoint)
    if "benchmark" not in plan.problem:
        return run, backend.log.record(claim.lease, [], run.first_open_id, plan.outputs.width)
    # Those of a benchmark are not logged, so a batch that a budget once cut is worked out again.
    if not (cut_at := claim.job.progress["evaluations"] - run.first_open_id):
        return run, {}
    ids, points = run.ask()
    return run, dict(zip(ids, plan.benchmark(points[:cut_at]).tolist(), strict=False))


def best_so_far(backend: Backend, job: Job) -> Document | None:
    """The best point and its value, of a job with one objective."""
    if job.plan.objectives > 1:
        return None
    if job.result:
        return {"point": job.result["best_point"], "value": job.result["best_value"]}
    with suppress(CheckpointError):
        checkpoint = backend.jobs.checkpoint(job.id, _GLIMPSE_BYTES)
        if checkpoint and (tally := Run(job.plan, checkpoint).tally).found:
            (point,) = job.plan.notation.documents(tally.elite.points)
            return {"point": point, "value": best_value(job.plan, tally)}
    return None
