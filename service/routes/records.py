"""What a job has done so far: its convergence trace, its evaluations and its pending points."""

import numpy as np
from flask import Blueprint, Response

from pso import trace
from pso.run.memory_estimate import point_cells
from pso.types import Document
from service.schemas import replies
from service.schemas.queries import DEFAULT_ROWS, RowsQuery, TraceQuery
from service.web.auth import own_job
from service.web.context import services
from service.web.evaluations_csv import EvaluationColumns
from service.web.openapi import Operation
from service.web.responses import csv_response, json_response, page_response
from worker.jobs.model import Job
from worker.jobs.views import timestamp
from worker.store.pending import PointOut

_MAX_PAGE_CELLS = 2_000_000  # a page of very wide points is cut short, to bound its memory

blueprint = Blueprint("history", __name__, url_prefix="/v1/jobs/<job_id>")


@blueprint.get("/trace")
@Operation({200: replies.TracePage}, TraceQuery(), errors=[404])
def get_trace(
    job_id: str, limit: int | None, after: int, format: str, samples: int | None
) -> Response:
    """Read a job's convergence trace

    The trace grows while the job runs. It has every iteration up to 20,000, and is thinned evenly
    beyond that.
    """
    job = own_job(job_id)
    table, columns = services().backend.jobs.trace(job.id), trace.columns(job.plan.outputs)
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
    """Read your evaluator's replies, in order of arrival

    Rows of `history` come first. A benchmark job has none, because they are not logged.
    """
    job, log, after = own_job(job_id), services().backend.log, max(after, 0)
    if format == "csv":
        extras = ["source"] * bool(job.history) + ["info"] * log.has_info(job.id)
        columns = EvaluationColumns(job.plan, extras)
        rows = map(columns.cells, log.rows(job.id, job.plan, after))
        return csv_response(f"{job_id}-evaluations", columns.header, rows)
    limit = min(limit or DEFAULT_ROWS, max(_MAX_PAGE_CELLS // point_cells(job.plan), 1))
    return _page(list(log.rows(job.id, job.plan, after, limit + 1)), limit, "sequence")


@blueprint.get("/pending")
@Operation({200: replies.PendingPage}, errors=[404])
def get_pending(job_id: str) -> Response:
    """List the points that are out with your evaluator now

    A callback's points appear a quarter of a second after they were sent.
    """
    job = own_job(job_id)
    return json_response({"rows": pending_rows(job, services().backend.pending.read(job))})


def pending_rows(job: Job, points: list[PointOut]) -> list[Document]:
    shown = job.plan.codec.documents(np.array([each.point for each in points])) if points else []
    return [
        {
            "id": out.id,
            "point": point,
            "since": timestamp(out.milliseconds),
            "attempts": out.attempts,
        }
        for out, point in zip(points, shown, strict=True)
    ]


def _page(rows: list[Document], limit: int, cursor: str) -> Response:
    """Respond with `limit` rows. The caller reads one more, to show if a next page exists."""
    return page_response(rows[:limit], rows[limit - 1][cursor] if len(rows) > limit else None)
