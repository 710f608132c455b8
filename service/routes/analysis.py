"""What a job has learned so far: its front, the importance of its variables, and predictions."""

from functools import partial

from flask import Blueprint, Response

from pso.request.prediction import read_prediction_points
from pso.types import Document
from service.analysis.evaluations import importance, predictions
from service.routes import common
from service.schemas import replies
from service.schemas.queries import ObjectiveQuery
from service.web.auth import own_job
from service.web.body import read_json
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


@blueprint.post("/predict")
@Operation({200: replies.PredictionPage}, errors=[404, 409], body="prediction")
def predict_outputs(job_id: str) -> Response:
    """Predict the outputs at some points

    A model is fitted to the job's evaluations so far. `low` and `high` bound a 95% interval.
    """
    job = own_job(job_id)
    points = read_json(partial(read_prediction_points, job.problem))
    return json_response({"rows": services().helper.call(predictions, job, points)})


def front_of(job: Job) -> list[Document]:
    if (job := common.up_to_date(job)).ended:
        return preview.front_so_far(services().backend, job)
    return common.analyze(preview.front_so_far, job)
