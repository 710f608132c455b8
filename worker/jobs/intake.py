"""From a checked request to a job that is ready to be stored."""

from uuid import uuid4

from pso.plan import Plan
from pso.study.design import Study
from worker.jobs.record import Job, Secrets
from worker.jobs.redaction import redacted_request
from worker.jobs.report import no_progress, no_runs_yet


def new_job(plan: Plan, owner: str) -> tuple[Job, Secrets]:
    """The job, and apart from it its secrets, which only a worker uses."""
    request, warnings, progress = redacted_request(plan.request), plan.warnings(), no_progress(plan)
    job = Job(uuid4().hex, owner, "queued", request, plan.default_budget, warnings, progress)
    return job, Secrets(plan.problem.get("callback"), plan.request.get("webhook"))


def new_study(study: Study, owner: str) -> tuple[Job, Secrets]:
    design = study.design
    request, progress = redacted_request(design.request), no_runs_yet(design)
    job = Job(uuid4().hex, owner, "queued", request, False, study.warnings(), progress)
    callbacks = {
        str(i): each["callback"] for i, each in enumerate(design.problems) if "callback" in each
    }
    return job, Secrets(callbacks, design.request.get("webhook"))
