"""What a job has done so far: its convergence trace, its evaluations and its pending points."""

from collections.abc import Iterator

import numpy as np
from flask import Blueprint, Response

from pso import trace
from pso.problem.columns import EXTRAS, EvaluationColumns
from pso.run.memory_estimate import point_cells
from pso.types import Document
from service.analysis.evaluations import best_first
from service.routes import common
from service.schemas import replies
from service.schemas.queries import DEFAULT_ROWS, EvaluationsQuery, PendingQuery, TraceQuery
from service.titles import file_stem
from service.web.auth import own_job
from service.web.context import services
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
    job = common.up_to_date(own_job(job_id))
    table, columns = services().backend.jobs.trace(job.id), trace.columns(job.problem.outputs)
    table = trace.sample(table, samples or len(table))
    table = table[table["iteration"] > after]
    if format == "csv":
        rows = (row.values() for row in trace.documents(table, columns))
        return csv_response(file_stem(job, "trace"), columns, rows)
    limit = limit or samples or DEFAULT_ROWS
    page = trace.documents(table[:limit], columns)
    return page_response(page, page[-1]["iteration"] if len(table) > limit else None)


@blueprint.get("/evaluations")
@Operation({200: replies.EvaluationPage}, EvaluationsQuery(), errors=[404])
def get_evaluations(
    job_id: str, limit: int | None, after: int, format: str, sort: str, series: bool
) -> Response:
    """Read your evaluator's replies, in order of arrival or best first

    Rows of `history` arrive first. A benchmark job has no rows, because they are not logged.
    """
    job, after = common.up_to_date(own_job(job_id)), max(after, 0)
    if format == "csv":
        problem, extras = job.problem, _extra_columns(job)
        columns = EvaluationColumns(problem.codec, problem.outputs, extras, has_series=series)
        cells = map(columns.cells, _evaluations(job, sort, series, after))
        return csv_response(file_stem(job, "evaluations"), columns.header, cells)
    limit = min(limit or DEFAULT_ROWS, max(_MAX_PAGE_CELLS // point_cells(job.problem), 1))
    rows = list(_evaluations(job, sort, series, after, limit + 1))
    return page_response(rows[:limit], after + limit if len(rows) > limit else None)


@blueprint.get("/pending")
@Operation({200: replies.PendingPage}, PendingQuery(), errors=[404])
def get_pending(job_id: str, format: str) -> Response:
    """List the points that are out with your evaluator now

    A callback's points appear a quarter of a second after they were sent.
    """
    job = own_job(job_id)
    rows = _pending_rows(job, services().backend.pending.read(job))
    if format == "json":
        return json_response({"rows": rows})
    columns = EvaluationColumns(job.problem.codec, None, ["since", "attempts"], ["id"])
    return csv_response(file_stem(job, "pending"), columns.header, map(columns.cells, rows))


def _extra_columns(job: Job) -> list[str]:
    marks = {"source": job.history, "excluded": job.corrections, "overruled": job.overruled}
    in_use = {"feasible", "time", "seconds", *services().backend.log.extras_in_use(job.id)}
    return [name for name in EXTRAS if name in in_use or marks.get(name)]


def _pending_rows(job: Job, points: list[PointOut]) -> list[Document]:
    shown = job.problem.codec.documents(np.array([each.point for each in points])) if points else []
    return [
        {
            "id": out.id,
            "point": point,
            "since": timestamp(out.milliseconds),
            "attempts": out.attempts,
        }
        for out, point in zip(points, shown, strict=True)
    ]


def _evaluations(
    job: Job, sort: str, series: bool, after: int, count: int | None = None
) -> Iterator[Document]:
    backend = services().backend
    if sort == "sequence":
        return backend.log.rows(job, after, count, series=series)
    listing = backend.listings.read(job)
    order = best_first(backend, job, listing)
    return backend.listings.documents(job, listing, order[after:][:count], series=series)
