"""A job's run as of its last commit, for whoever ends or resumes it from outside."""

from pso.plan import Plan
from pso.run import Run
from pso.types import Known
from worker.jobs.backend import Backend
from worker.jobs.record import Claim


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
