"""What a job has done so far: its trace, and the evaluations that it has paid for."""

from flask import Blueprint, Response

from pso import trace
from pso.plan import Plan
from pso.size import point_cells
from pso.types import Document
from service.context import services
from service.operation import Operation
from service.owned import own_job
from service.responses import csv_response, page_response
from service.schemas import replies
from service.schemas.queries import DEFAULT_ROWS, RowsQuery, TraceQuery

_MAX_PAGE_CELLS = 2_000_000  # a page of very wide points is cut short, to bound its memory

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

    A benchmark's evaluations cost nothing, and are not kept.
    """
    job, log, after = own_job(job_id), services().backend.log, max(after, 0)
    if format == "csv":
        rows = (_cells(row, job.plan) for row in log.rows(job.id, job.plan, after))
        return csv_response(f"{job_id}-evaluations", _header(job.plan), rows)
    limit = min(limit or DEFAULT_ROWS, max(_MAX_PAGE_CELLS // point_cells(job.plan), 1))
    return _page(list(log.rows(job.id, job.plan, after, limit + 1)), limit, "sequence")


def _header(plan: Plan) -> list[str]:
    values = ["value"] if plan.objectives == 1 else [f"value{i}" for i in range(plan.objectives)]
    own = ["sequence", "id", *values, *(f"constraint{i}" for i in range(plan.outputs.constraints))]
    names = plan.notation.names or [f"x{i}" for i in range(plan.problem["dimensions"])]
    prefix = "" if set(own).isdisjoint(names) else "point."
    return own + [prefix + name for name in names]


def _cells(row: Document, plan: Plan) -> list[object]:
    values = row["value"] if isinstance(row["value"], list) else [row["value"]] * plan.objectives
    constraints = row["constraints"] or [None] * plan.outputs.constraints
    point = row["point"].values() if plan.notation.names else row["point"]
    return [row["sequence"], row["id"], *values, *constraints, *point]


def _page(rows: list[Document], limit: int, cursor: str) -> Response:
    """`rows` holds one more than `limit` if there is a next page."""
    following = rows[limit - 1][cursor] if len(rows) > limit else None
    return page_response(rows[:limit], following)
