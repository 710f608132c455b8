"""The routes that submit, read, cancel and delete studies."""

from collections.abc import Iterator
from typing import Any

from flask import Blueprint, Response

from pso.study.design import Design, Study
from pso.study.resolve import resolve_study
from service.routes import common
from service.schemas import study_replies as replies
from service.schemas.queries import DEFAULT_ROWS, JobsQuery, RowsQuery, WaitQuery
from service.titles import file_stem
from service.web.auth import own_study, owner
from service.web.body import read_json
from service.web.context import services
from service.web.openapi import Operation
from service.web.responses import csv_response, json_response, page_response, saved_as
from worker.jobs.model import new_study
from worker.store.jobs import Idempotency

blueprint = Blueprint("studies", __name__, url_prefix="/v1/studies")


@blueprint.post("")
@Operation({202: replies.Study, 200: replies.Study}, WaitQuery(), errors=[429], body="study")
def submit_study(wait: float) -> Response:
    """Submit a study

    A study runs each variant on each problem, once for each of `runs` seeds, and compares them.
    """
    study, key = read_json(_parse_submission)
    return common.submit_and_respond(*new_study(study, owner()), key, wait, study.cells)


@blueprint.get("")
@Operation({200: replies.StudyPage}, JobsQuery())
def list_studies(**query: Any) -> Response:
    """List studies, newest first"""
    return common.list_page("studies", query)


@blueprint.get("/<study_id>")
@Operation({200: replies.Study}, WaitQuery(), errors=[404])
def get_study(study_id: str, wait: float) -> Response:
    """Read a study"""
    return common.job_response(common.wait_for(own_study(study_id), wait))


@blueprint.get("/<study_id>/result")
@Operation({200: replies.Comparison}, WaitQuery(), errors=[404, 409])
def get_study_result(study_id: str, wait: float) -> Response:
    """Read a study's result

    A cancelled study compares the runs that had ended.
    """
    study = common.wait_for(own_study(study_id), wait)
    response = json_response(common.require_result(study))
    return saved_as(f"{file_stem(study, 'result')}.json", response)


@blueprint.get("/<study_id>/runs")
@Operation({200: replies.RunPage}, RowsQuery(), errors=[404])
def get_runs(study_id: str, limit: int | None, after: int, format: str) -> Response:
    """Read a study's runs

    Every run is listed, whether or not it has ended, in order of problem, variant and seed.
    """
    study, store = own_study(study_id), services().backend.studies
    numbers = range(after + 1, study.design.size)
    if format == "csv":
        columns = list(_csv_columns(study.design))
        rows = (
            row | {"error": row["error"] and row["error"]["message"]}
            for row in store.rows(study, numbers)
        )
        return csv_response(
            file_stem(study, "runs"), columns, (map(row.get, columns) for row in rows)
        )
    page = numbers[: limit or DEFAULT_ROWS]
    return page_response(list(store.rows(study, page)), page[-1] if page != numbers else None)


@blueprint.post("/<study_id>/cancel")
@Operation({200: replies.Study}, errors=[404])
def cancel_study(study_id: str) -> Response:
    """Cancel a study

    This is safe to repeat: a study that has already ended stays as it is.
    """
    return common.job_response(common.cancel(own_study(study_id)))


@blueprint.delete("/<study_id>")
@Operation({204: None}, errors=[404])
def delete_study(study_id: str) -> Response:
    """Stop a study and remove all its data"""
    return common.delete(own_study(study_id))


def _parse_submission(body: Any) -> tuple[Study, Idempotency | None]:
    study = resolve_study(body, services().forms.study, services().settings.limits)
    return study, common.idempotency(body)


def _csv_columns(design: Design) -> Iterator[str]:
    yield from ("run", "problem", "variant", "seed", "status", "best_value")
    if any(design.outputs(index).objectives > 1 for index in range(len(design.problems))):
        yield from ("hypervolume", "front_size", "gamma", "delta")
    if any(problem.noisy for problem in design.problems):
        yield from ("standard_error", "repeats")
    yield from ("feasible", "violation", "evaluations", "iterations")
    yield from ("stop_reason", "error", "job_id")
