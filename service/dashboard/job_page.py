"""The page of a job."""

from typing import NamedTuple

import numpy as np
from flask import Blueprint, render_template

from pso.analysis.listing import Listing
from pso.request.history import VOID_MARKS
from pso.schema.fields import Enum, Integer, Text
from pso.types import Document, Indices
from service.analysis.evaluations import best_first
from service.dashboard import tables
from service.dashboard.base import page_query
from service.dashboard.filters import elapsed, page_path
from service.dashboard.fit import FitView
from service.dashboard.front import FrontView
from service.dashboard.steering import ResumeForm
from service.dashboard.tables import Cell, Column, Table
from service.routes.analysis import front_of
from service.routes.common import up_to_date
from service.schemas.queries import ObjectiveQuery
from service.web.auth import own_job
from service.web.context import services
from worker.control.preview import best_so_far
from worker.jobs.model import Job

_ROWS, _WIDE_ROWS, _MAX_PENDING = 20, 10, 20
_MAX_NARROW_COLUMNS = 10

blueprint = Blueprint("job", __name__)


class JobPageQuery(ObjectiveQuery):
    sort = Enum(["best", "sequence"], load_default="best")
    page = Integer(1, load_default=1)
    point = Text(100, load_default=None)


class EvaluationsPage(NamedTuple):
    table: Table
    number: int
    last: int
    rows: int  # on all pages


@blueprint.get("/jobs/<job_id>")
def show(job_id: str) -> str:
    job = up_to_date(own_job(job_id))
    query, backend = page_query(JobPageQuery()), services().backend
    context: Document = {"workers": backend.workers.serving(job.queue), "query": query}
    if job.problem.objectives == 1:
        context["best"] = best_so_far(backend, job)
    elif rows := front_of(job):
        context["front"] = FrontView(job.problem, rows, query["point"])
    if job.result and job.problem.outputs.fit:
        context["fit"] = FitView.of(job.problem, job.result)
    if job.kind.has_evaluator:
        listing = backend.listings.read(job)
        if best := context.get("best"):
            context["best"] = _constraints_at(job, listing, best["best_point"]) | best
        invalid_ids = listing.ids[~listing.scores.valid].tolist()
        context |= _pending(job) | {
            "evaluations": _evaluations(job, listing, query["sort"], query["page"]),
            "failed": backend.log.count_failed(job.id, invalid_ids),
        }
    return render_template(
        "job.html",
        job=job,
        objective=min(query["objective"], job.problem.objectives - 1),
        max_table_variables=tables.MAX_VARIABLES,
        resumption=ResumeForm.of(job),
        **context,
    )


def _constraints_at(job: Job, listing: Listing, point: object) -> Document:
    """A running job's progress has no constraint values, but the row of its best point does."""
    if job.result or not job.problem.outputs.constraints:
        return {}
    backend = services().backend
    rows = backend.listings.documents(job, listing, best_first(backend, job, listing)[:1])
    return next(({"constraints": row["constraints"]} for row in rows if row["point"] == point), {})


def _pending(job: Job) -> Document:
    """Show the points that have been out longest."""
    out = services().backend.pending.read(job)
    if not (shown := sorted(out, key=lambda each: each.milliseconds)[:_MAX_PENDING]):
        return {}
    ids, points = [each.id for each in shown], np.array([each.point for each in shown])
    columns = [
        tables.numbers("id", ids),
        Column("out for", [Cell(elapsed(each.milliseconds)) for each in shown]),
        tables.numbers("attempts", [each.attempts for each in shown]),
        *tables.variable_columns(job.problem, job.problem.codec.documents(points)),
    ]
    return {"pending": Table(columns, ids), "pending_count": len(out)}


def _evaluations(job: Job, listing: Listing, sort: str, number: int) -> EvaluationsPage | None:
    backend, problem = services().backend, job.problem
    if not len(listing):
        return None
    is_wide = problem.dimensions + problem.outputs.scalars > _MAX_NARROW_COLUMNS
    size = _WIDE_ROWS if is_wide else _ROWS
    number = min(number, last := -(-len(listing) // size))
    order = best_first(backend, job, listing) if sort == "best" else np.arange(len(listing))
    chosen = order[(number - 1) * size : number * size]
    if not (rows := list(backend.listings.documents(job, listing, chosen))):
        return None
    columns = [
        Column("id", [Cell("history" if row["id"] is None else str(row["id"])) for row in rows]),
        *_state_columns(listing, chosen, rows),
        *tables.output_columns(problem, rows),
        *tables.variable_columns(problem, [row["point"] for row in rows]),
        *tables.text_columns(rows, error="why it failed", note="note"),
        *tables.info_columns(rows),
    ]
    if not job.study:
        links = (f"{page_path(job)}/evaluations/{row['sequence']}" for row in rows)
        columns.append(Column("row", [Cell("correct", link) for link in links]))
    return EvaluationsPage(Table(columns, chosen.tolist()), number, last, len(listing))


def _state_columns(listing: Listing, chosen: Indices, rows: list[Document]) -> list[Column]:
    """Say why a row ranks below others whatever its value, or that it is corrected."""
    violations = listing.scores.violation[chosen]
    marks = {name: [bool(row.get(name)) for row in rows] for name in (*VOID_MARKS, "corrections")}
    reasons = {
        **{name: marks[name] for name in VOID_MARKS},
        "invalid": violations == np.inf,
        "not allowed": ~listing.allowed[chosen],
        "infeasible": violations > 0,
        "corrected": marks["corrections"],
    }
    states = np.select(list(map(np.array, reasons.values())), list(reasons), "").tolist()
    cells = [Cell(state, style="loss" * (state != "corrected")) for state in states]
    return [Column("state", cells)] * any(states)
