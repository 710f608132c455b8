"""The route that corrects an evaluation."""

import logging
from functools import partial
from typing import Any

from flask import Blueprint, Response

from pso.types import Document
from service.routes import common
from service.schemas import replies
from service.schemas.correction import corrected
from service.web.auth import own_job, require_top_level
from service.web.body import read_json
from service.web.context import services
from service.web.errors import ApiError
from service.web.openapi import Operation
from service.web.responses import json_response
from worker.jobs.model import Job
from worker.store.corrections import NoSuchRowError, TooManyCorrectionsError

blueprint = Blueprint("corrections", __name__, url_prefix="/v1/jobs/<job_id>")
logger = logging.getLogger(__name__)


@blueprint.patch("/evaluations/<int:sequence>")
@Operation({200: replies.Evaluation}, errors=[404, 409], body="correction")
def correct_evaluation(job_id: str, sequence: int) -> Response:
    """Correct, exclude or annotate an evaluation

    The row keeps its earlier states. The result follows, and the search restarts from the
    corrected rows. This works on a job that has ended too, and is safe to repeat.
    """
    job = own_job(job_id)
    read_json(partial(correct, job, sequence))
    return json_response(row_of(job, sequence))


def correct(job: Job, sequence: int, body: Any) -> None:
    common.require_log(require_top_level(job))
    change = partial(corrected, job.problem, services().forms.correction.parse(body))
    try:
        task = services().backend.corrections.correct(job, sequence, change)
    except NoSuchRowError:
        raise _no_such_row() from None
    except TooManyCorrectionsError:
        detail = (
            "The job has no room for more notes or earlier states. Each kind may take a sixteenth "
            "of PSO_MAX_JOB_BYTES."
        )
        raise ApiError(409, "too_large", detail) from None
    if task:
        services().enqueue(task)
    logger.info("A row is corrected.")


def row_of(job: Job, sequence: int) -> Document:
    log = services().backend.log
    if not (stored := log.stored_row(job.id, sequence)):
        raise _no_such_row()
    return next(log.documents(job, [stored], [sequence]))


def _no_such_row() -> ApiError:
    return ApiError(404, "not_found", "The job has no such row. Give its sequence, not its id.")
