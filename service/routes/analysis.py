"""What a job has learned so far: its front, and the importance of its variables."""

from flask import Blueprint, Response

from pso.types import Document
from service.analysis.evaluations import importance
from service.routes import common
from service.schemas import replies
from service.schemas.queries import ObjectiveQuery
from service.web.auth import own_job
from service.web.context import services
from service.web.errors import ApiError
from service.web.openapi import Operation
from service.web.responses import json_response
from worker.control import preview
from worker.jobs.model import Job

blueprint = Blueprint("analysis", __name__, url_prefix="/v1/jobs/<job_id>")


@blueprint.get("/front")
@Operation({200: replies.FrontPage}, errors=[404, 409])
def get_front(job_id: str) -> Response:
    """Read the Pareto front so far

    It is the front that the job would have if it ended now.
    """
    job = own_job(job_id)
    if job.problem.objectives == 1:
        detail = "A job with one objective has no front. Read its best point instead."
        raise ApiError(409, "no_front", detail)
    return json_response({"rows": front_of(job)})


@blueprint.get("/importance")
@Operation({200: replies.ImportancePage}, ObjectiveQuery(), errors=[404, 409])
def get_importance(job_id: str, objective: int) -> Response:
    """Estimate how much each variable matters

    The shares are of the objective's variance over the whole space, and sum to 1.
    """
    job = own_job(job_id)
    common.check_index("objective", objective, job.problem.objectives)
    shares = services().helper.call(importance, job, objective)
    rows = [{"variable": name, "importance": share} for name, share in shares.items()]
    return json_response({"rows": rows})


def front_of(job: Job) -> list[Document]:
    backend = services().backend
    if job.ended or preview.is_quick(backend, job):
        return preview.front_so_far(backend, job)
    return services().helper.call(preview.front_so_far, job)
