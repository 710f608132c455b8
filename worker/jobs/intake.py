"""From a checked request to a job that is ready to be stored."""

from uuid import uuid4

from pso.plan import Plan
from pso.types import Document
from worker.jobs.record import Job
from worker.jobs.redaction import redacted
from worker.jobs.report import no_progress


def new_job(plan: Plan, owner: str) -> tuple[Job, Document | None]:
    """The job, and apart from it the callback with its secrets, which only a worker reads."""
    request, callback = plan.request, plan.problem.get("callback")
    if callback:
        request = request | {"problem": plan.problem | {"callback": redacted(callback)}}
    warnings, progress = plan.warnings(), no_progress(plan)
    job = Job(uuid4().hex, owner, "queued", request, plan.default_budget, warnings, progress)
    return job, callback
