"""The routes that submit, read, cancel and delete jobs."""

from dataclasses import replace
from typing import Any

from flask import Blueprint, Response

from pso.problem.columns import EvaluationColumns, result_rows
from pso.request.parallel import idle_warnings
from pso.request.resolve import resolve
from pso.run.plan import Plan
from pso.types import Document
from service.routes import common, history
from service.schemas import replies
from service.schemas.queries import JobsQuery, ResultQuery, WaitQuery
from service.schemas.submission import options_sent
from service.titles import file_stem
from service.web.auth import own_job, owner
from service.web.body import read_json
from service.web.context import services
from service.web.errors import ApiError
from service.web.openapi import Operation
from service.web.responses import csv_response, json_response, saved_as
from worker.jobs.model import Job, Secrets, new_job
from worker.store.jobs import Idempotency

_RESULT_EXTRAS = "standard_error", "repeats", "info"

blueprint = Blueprint("jobs", __name__, url_prefix="/v1/jobs")


@blueprint.post("")
@Operation({202: replies.Job, 200: replies.Job}, WaitQuery(), errors=[429], body="submission")
def submit_job(wait: float) -> Response:
    """Submit a job

    The response is 202 whether or not the job ends within `wait`, so read its `status`.
    """
    return common.submit_and_respond(*read_json(_parse_submission, with_history=True), wait)


@blueprint.get("")
@Operation({200: replies.JobPage}, JobsQuery())
def list_jobs(**query: Any) -> Response:
    """List jobs, newest first"""
    return common.list_page("jobs", query)


@blueprint.get("/<job_id>")
@Operation({200: replies.Job}, WaitQuery(), errors=[404])
def get_job(job_id: str, wait: float) -> Response:
    """Read a job"""
    return common.job_response(common.wait_for(own_job(job_id), wait))


@blueprint.get("/<job_id>/result")
@Operation({200: replies.Result}, ResultQuery(), errors=[404, 409])
def get_result(job_id: str, wait: float, format: str) -> Response:
    """Read a job's result

    A failed or cancelled job keeps its best point so far, if it has one. With several objectives,
    the result also has the Pareto `front`.
    """
    job = common.wait_for(own_job(job_id), wait)
    result = common.require_result(job)
    if job.problem.objectives > 1:
        result = result | {"front": _stored_front(job)}
    if format == "csv":
        return _result_csv(job, result)
    return saved_as(f"{file_stem(job, 'result')}.json", json_response(result))


@blueprint.post("/<job_id>/cancel")
@Operation({200: replies.Job}, errors=[404, 409])
def cancel_job(job_id: str) -> Response:
    """Cancel a job

    This is safe to repeat: a job that has already ended stays as it is.
    """
    return common.job_response(common.cancel(own_job(job_id)))


@blueprint.delete("/<job_id>")
@Operation({204: None}, errors=[404, 409])
def delete_job(job_id: str) -> Response:
    """Stop a job and remove all its data"""
    return common.delete(own_job(job_id))


def _stored_front(job: Job) -> list[Document]:
    if not (front := services().backend.jobs.front(job.id)):
        own_job(job.id)  # raises 404 if the front is missing because the job was just deleted
        raise ApiError(409, "not_finished", "The job has just been resumed.")
    return front


def _result_csv(job: Job, result: Document) -> Response:
    rows = result_rows(result)
    extras = [name for name in _RESULT_EXTRAS if any(name in row for row in rows)]
    leading = ["id"] * job.kind.has_evaluator
    columns = EvaluationColumns(job.problem.codec, job.problem.outputs, extras, leading)
    return csv_response(file_stem(job, "result"), columns.header, map(columns.cells, rows))


def _parse_submission(body: Any) -> tuple[Job, Secrets, Idempotency | None]:
    plan = resolve(body, services().forms.submission, services().settings.limits)
    defaulted: set[str] = set()
    if plan.request.problem.callback and plan.request.parallel:
        plan, defaulted = _with_parallel_defaults(plan, body["problem"]["callback"])
    job, secrets = new_job(plan, owner())
    warnings = job.warnings + idle_warnings(plan.request)
    job = replace(job, warnings=warnings, default_concurrency="concurrency" in defaulted)
    if plan.request.problem.external:
        job = replace(job, lease_given="lease_seconds" in options_sent(body["problem"]["external"]))
    key = common.idempotency(body)
    if body.get("history") and not (key and services().backend.jobs.knows(owner(), key)):
        job = history.staged(job, body["history"])
    return job, secrets, key


def _with_parallel_defaults(plan: Plan, sent: Any) -> tuple[Plan, set[str]]:
    """Give the callback one call for each slot. Also return the options that this has set."""
    defaults = {"concurrency": plan.request.parallel, "batch_size": 1}
    unset = {name: value for name, value in defaults.items() if name not in options_sent(sent)}
    given = plan.request.problem.document
    problem = {**given, "callback": given["callback"] | unset}
    return replace(plan, request=plan.request.replace(problem=problem)), set(unset)
