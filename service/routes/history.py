"""What a job has done so far: its convergence trace and its evaluation log."""

from flask import Blueprint, Response

from pso import trace
from pso.run.memory_estimate import point_cells
from pso.run.plan import Plan
from pso.types import Document
from service.schemas import replies
from service.schemas.queries import DEFAULT_ROWS, RowsQuery, TraceQuery
from service.web.auth import own_job
from service.web.context import services
from service.web.openapi import Operation
from service.web.responses import csv_response, page_response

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

    A benchmark job has none, because its evaluations are cheap to repeat and are not logged.
    """
    job, log, after = own_job(job_id), services().backend.log, max(after, 0)
    if format == "csv":
        rows = (_csv_row(row, job.plan) for row in log.rows(job.id, job.plan, after))
        return csv_response(f"{job_id}-evaluations", _csv_header(job.plan), rows)
    limit = min(limit or DEFAULT_ROWS, max(_MAX_PAGE_CELLS // point_cells(job.plan), 1))
    return _page(list(log.rows(job.id, job.plan, after, limit + 1)), limit, "sequence")


def _csv_header(plan: Plan) -> list[str]:
    values = ["value"] if plan.objectives == 1 else [f"value{i}" for i in range(plan.objectives)]
    constraints = [f"constraint{i}" for i in range(plan.outputs.constraints)]
    fixed = ["sequence", "id", *values, *constraints]
    names = plan.codec.names or [f"x{i}" for i in range(plan.problem.dimensions)]
    prefix = "" if set(fixed).isdisjoint(names) else "point."
    return fixed + [prefix + name for name in names]


def _csv_row(row: Document, plan: Plan) -> list[object]:
    values = row["value"] if isinstance(row["value"], list) else [row["value"]] * plan.objectives
    constraints = row["constraints"] or [None] * plan.outputs.constraints
    names = plan.codec.names
    point = map(row["point"].get, names) if names else row["point"]  # None if inactive
    return [row["sequence"], row["id"], *values, *constraints, *point]


def _page(rows: list[Document], limit: int, cursor: str) -> Response:
    """Respond with `limit` rows. The caller reads one more, to show if a next page exists."""
    return page_response(rows[:limit], rows[limit - 1][cursor] if len(rows) > limit else None)
