"""What a job has done so far: its trace, and the evaluations that it has paid for."""

from flask import Blueprint, Response

from pso import trace
from pso.types import Document
from service.access import own_job
from service.context import services
from service.operation import Operation
from service.responses import csv_response, page_response
from service.schemas import replies
from service.schemas.queries import DEFAULT_ROWS, RowsQuery, TraceQuery

_MAX_PAGE_COORDINATES = 2_000_000  # a page of very wide points is cut short, to bound its memory

blueprint = Blueprint("history", __name__, url_prefix="/v1/jobs/<job_id>")


@blueprint.get("/trace")
@Operation({200: replies.TracePage}, TraceQuery(), errors=[404])
def get_trace(
    job_id: str, limit: int | None, after: int, format: str, samples: int | None
) -> Response:
    """Read a job's convergence trace

    Live while the job runs. Every iteration up to 20,000; beyond that, evenly thinned.
    """
    job = own_job(job_id)
    table, columns = services().backend.jobs.trace(job.id), trace.columns(job.plan.objectives > 1)
    table = trace.sample(table, samples or len(table))
    table = table[table["iteration"] > after]
    if format == "csv":
        rows = (row.values() for row in trace.documents(table, columns))
        return csv_response(f"{job_id}-trace", columns, rows)
    limit = limit or samples or DEFAULT_ROWS
    return _page(trace.documents(table[: limit + 1], columns), limit, "iteration")


@blueprint.get("/evaluations")
@Operation({200: replies.EvaluationPage}, RowsQuery(), errors=[404])
def get_evaluations(job_id: str, limit: int | None, after: int, format: str) -> Response:
    """Read a callback's replies, in order of arrival

    A benchmark's evaluations cost nothing, and are not kept.
    """
    job, log, after = own_job(job_id), services().backend.log, max(after, 0)
    dimensions, objectives = job.plan.problem["dimensions"], job.plan.objectives
    if format == "csv":
        values = ["value"] if objectives == 1 else [f"value{i}" for i in range(objectives)]
        header = ["sequence", "id", *values, *(f"x{i}" for i in range(dimensions))]
        rows = (_cells(row, objectives) for row in log.rows(job.id, objectives, after))
        return csv_response(f"{job_id}-evaluations", header, rows)
    limit = min(limit or DEFAULT_ROWS, max(_MAX_PAGE_COORDINATES // dimensions, 1))
    return _page(list(log.rows(job.id, objectives, after, limit + 1)), limit, "sequence")


def _cells(row: Document, objectives: int) -> list[object]:
    values = row["value"] if isinstance(row["value"], list) else [row["value"]] * objectives
    return [row["sequence"], row["id"], *values, *row["point"]]


def _page(rows: list[Document], limit: int, cursor: str) -> Response:
    """`rows` holds one more than `limit` if there is a next page."""
    following = rows[limit - 1][cursor] if len(rows) > limit else None
    return page_response(rows[:limit], following)
