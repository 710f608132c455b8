"""The pages of a study and of its runs."""

from collections.abc import Sequence
from functools import partial
from itertools import islice, takewhile

from flask import Blueprint, render_template, url_for
from werkzeug.wrappers import Response as Redirect

from pso.run.plan import Plan
from pso.schema.fields import Integer, Text
from pso.study.conclusion import conclude
from pso.study.report import OVERSHOOT_IS_RANKED
from pso.study.summary import STATISTICS
from pso.types import Document
from service.dashboard import tables
from service.dashboard.base import link_with, page_query, see_other
from service.dashboard.filters import MISSING, digits_to_distinguish, number, page_path, percent
from service.dashboard.front import FrontView
from service.dashboard.tables import Cell, Column, Table
from service.routes import common
from service.schemas.queries import ProblemQuery
from service.titles import problem_title
from service.web.auth import own_study, owner
from service.web.context import services
from service.web.errors import not_found
from worker.jobs.model import Job, new_job
from worker.jobs.views import warnings
from worker.store.backend import Backend
from worker.store.jobs import Idempotency

_RUNS_PER_PAGE, _MAX_FAILURES = 20, 10

blueprint = Blueprint("study", __name__, url_prefix="/studies/<study_id>")


class StudyPageQuery(ProblemQuery):
    page = Integer(1, load_default=1)
    point = Text(100, load_default=None)


@blueprint.get("")
def show(study_id: str) -> str:
    study, query, backend = own_study(study_id), page_query(StudyPageQuery()), services().backend
    problem = min(query["problem"], len(study.design.problems) - 1)
    numbers = study.design.numbers(problem)
    page = min(query["page"], last_page := -(-len(numbers) // _RUNS_PER_PAGE))
    shown = numbers[(page - 1) * _RUNS_PER_PAGE : page * _RUNS_PER_PAGE]
    rows = backend.studies.rows(study, numbers) if study.progress["failed"] else ()
    return render_template(
        "study.html",
        job=study,
        problem=problem,
        runs=_runs_table(study, list(backend.studies.rows(study, shown))),
        page=page,
        last_page=last_page,
        failures=list(islice((row for row in rows if row["status"] == "failed"), _MAX_FAILURES)),
        # The page shows only the conclusion's tests, and so has no use for this warning.
        shown_warnings=[each for each in warnings(study) if each != OVERSHOOT_IS_RANKED],
        workers=backend.workers.serving(study.queue),
        **_comparison(study, problem),
    )


@blueprint.get("/runs/<int:number>")
def run(study_id: str, number: int) -> str | Redirect:
    """A callback's run keeps its job, and a benchmark's run only its result."""
    study, store = own_study(study_id), services().backend.studies
    plan = _plan_of(study, number)
    (row,) = store.rows(study, range(number, number + 1))
    if row["job_id"]:
        return see_other(url_for("dashboard.job.show", job_id=row["job_id"]))
    best, picked = store.best(study, number), page_query(StudyPageQuery())["point"]
    front = FrontView(plan.problem, best["front"], picked) if best.get("front") else None
    return render_template("run.html", study=study, plan=plan, run=row | best, front=front)


@blueprint.post("/runs/<int:number>/repeat")
def repeat_run(study_id: str, number: int) -> Redirect:
    if not (plan := _plan_of(study := own_study(study_id), number)).problem.benchmark:
        raise not_found("benchmark run")
    name, problem = f"run {number} of the study {study_id}", dict(plan.request.problem.document)
    if reference := _reference_point_given(study, number):
        problem["reference_point"] = reference
    request = plan.request.replace(problem=problem, name=name, labels={}, webhook=None)
    plan = Plan(request, plan.default_budget)
    key = Idempotency(name, "")  # it would give the same result again
    return see_other(page_path(common.submit(*new_job(plan, owner()), key)))


def _reference_point_given(study: Job, number: int) -> list[float] | None:
    """The first run of a front to succeed fixes the reference point for those after it."""
    design, problem = study.design, study.design.index(number).problem
    if design.outputs(problem).objectives == 1:
        return None
    started = map(partial(design.nth_to_start, problem), range(design.runs_per_problem))
    for earlier in takewhile(lambda each: each != number, started):
        (row,) = services().backend.studies.rows(study, range(earlier, earlier + 1))
        if reference := row.get("reference_point"):
            return list(reference)
    return None


def _plan_of(study: Job, number: int) -> Plan:
    if number >= study.design.size:
        raise not_found("run")
    return study.design.plan(number, services().backend.studies.defaults(study, number))


def _comparison(study: Job, problem: int) -> Document:
    if not (result := study.result):
        return {}
    conclusion = result.get("conclusion") or services().helper.call(_conclude, study)
    by_problem = {each["problem"]: each for each in conclusion["problems"]}
    tests = by_problem.get(problem, {}).get("tests") or result["tests"][problem]
    summary = [row for row in result["summary"] if row["problem"] == problem]
    return {
        "conclusion": conclusion,
        "matrix": _matrix(study, result["summary"], by_problem),
        "summary": _summary_table(summary),
        "reference_point": next(filter(None, (r.get("reference_point") for r in summary)), None),
        # A problem on which a variant has no finished run is not part of the conclusion.
        "kruskal_p": tests["kruskal_p"] if problem in by_problem else None,
        "pairs": _pairs_table(study.design.names, tests["pairs"]),
    }


def _conclude(backend: Backend, study: Job) -> Document:
    """A study that ended before format 3 has no stored conclusion."""
    return conclude(study.design, list(backend.studies.rows(study, range(study.design.size))))


def _matrix(study: Job, summary: Sequence[Document], by_problem: dict[int, Document]) -> Table:
    """Make one table of problems by variants. Marked cells are those that no other beats."""
    problems, names = study.design.problems, study.design.names
    links = [
        Cell(problem_title(p), link_with(problem=i, page=None)) for i, p in enumerate(problems)
    ]
    columns = {name: list[Cell]() for name in names}
    for index in range(len(problems)):
        rows = summary[index * len(names) : (index + 1) * len(names)]
        digits = digits_to_distinguish(row["median"] for row in rows)
        unbeaten = by_problem.get(index, {}).get("unbeaten", names)
        for row in rows:
            is_marked = row["variant"] in unbeaten and len(unbeaten) < len(names)
            text = "▲ " * is_marked + _outcome(row, digits)
            columns[row["variant"]].append(Cell(text, style="win" * is_marked))
    variants = (Column(name, cells, wraps=True) for name, cells in columns.items())
    return Table(
        [Column("problem", links, wraps=True), *variants], range(len(problems)), compares_rows=True
    )


def _outcome(row: Document, digits: int) -> str:
    text = number(row["median"], digits)
    if spent := row.get("evaluations_to_target"):
        text = f"{percent(row['success_rate'])} in {spent:,.0f}"
    elif row.get("success_rate") == 0:
        text = f"0%, median {text}"
    notes = [f"{row[name]} {name}" for name in ("failed", "infeasible") if row.get(name)]
    return f"{text} ({', '.join(notes)})" if notes else text


def _summary_table(summary: Sequence[Document]) -> Table:
    digits = digits_to_distinguish(row["median"] for row in summary)
    columns = [tables.texts("variant", [row["variant"] for row in summary])]
    for name in (*STATISTICS, "runs", "failed", "infeasible"):
        if name in summary[0]:
            values = [row[name] for row in summary]
            columns.append(tables.numbers(name, values, 4 if name == "std" else digits))
    return Table(columns, range(len(summary)), compares_rows=True)


def _pairs_table(names: Sequence[str], pairs: Sequence[Document]) -> Table:
    by_names = {(pair[one], pair[other]): pair for pair in pairs for one, other in ("ab", "ba")}

    def cell(name: str, other: str) -> Cell:
        if not (pair := by_names.get((name, other))) or pair["p"] is None:
            return Cell(MISSING, style="muted")
        p = number(pair["p"], 2)
        if not pair["better"]:
            return Cell(p, style="muted")
        if pair["better"] == name:
            return Cell(f"▲ {p}", style="win", title="better")
        return Cell(f"▼ {p}", style="loss", title="worse")

    columns = (Column(other, [cell(name, other) for name in names]) for other in names)
    return Table([tables.texts("variant", names), *columns], range(len(names)), compares_rows=True)


def _runs_table(study: Job, rows: Sequence[Document]) -> Table:
    measure = (
        "best_value" if study.design.outputs(rows[0]["problem"]).objectives == 1 else "hypervolume"
    )
    values, numbers = [row.get(measure) for row in rows], [row["run"] for row in rows]
    links = [Cell(str(n), url_for(".run", study_id=study.id, number=n)) for n in numbers]
    states = ["infeasible" if row["feasible"] is False else row["status"] for row in rows]
    columns = [
        Column("run", links),
        tables.texts("variant", [row["variant"] for row in rows]),
        Column("seed", [Cell(str(row["seed"])) for row in rows]),
        Column("status", [Cell(state, style=state) for state in states]),
        tables.numbers(measure.replace("_", " "), values, max(digits_to_distinguish(values), 6)),
        tables.numbers("evaluations", [row["evaluations"] for row in rows]),
    ]
    return Table(columns, numbers)
