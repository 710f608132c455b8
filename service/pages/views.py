"""The pages."""

from itertools import islice

from flask import Response, make_response, render_template, request
from werkzeug.wrappers import Response as Redirect

from pso.errors import InvalidRequestError
from pso.request.resolve import resolve
from pso.types import Document
from service import envelope
from service.access import owner
from service.context import services
from service.operation import read_query
from service.owned import own_job, own_study
from service.pages.formats import page_path
from service.pages.frame import blueprint, see
from service.pages.job_form import JobForm
from service.schemas.queries import OverviewQuery, ProblemQuery
from worker.jobs.intake import new_job
from worker.jobs.record import STATUSES, Job
from worker.jobs.restoring import best_so_far

__all__ = ["blueprint"]

_JOBS, _STUDIES = 25, 5  # on a page that shows both
_FAILURES = 10


@blueprint.get("/")
def overview() -> str:
    query, backend = read_query(OverviewQuery()), services().backend
    sizes = {query["show"]: _JOBS} if query["show"] else {"studies": _STUDIES, "jobs": _JOBS}
    filters = query["after"], query["status"], query["label"]
    pages = {
        shelf: backend.jobs.page(owner(), size, *filters, shelf) for shelf, size in sizes.items()
    }
    return render_template(
        "overview.html",
        pages=pages,
        query=query,
        statuses=STATUSES,
        workers=len(backend.roster.alive()),
    )


@blueprint.get("/jobs/<job_id>")
def job_page(job_id: str) -> str:
    job, backend = own_job(job_id), services().backend
    front = backend.jobs.front(job.id) if job.result else None
    return render_template(
        "job.html",
        job=job,
        front=front,
        best=best_so_far(backend, job),
        workers=backend.roster.serving(job.queue),
    )


@blueprint.get("/studies/<study_id>")
def study_page(study_id: str) -> str:
    study, backend = own_study(study_id), services().backend
    problem = min(read_query(ProblemQuery())["problem"], len(study.design.problems) - 1)
    rows = backend.studies.rows(study, study.design.numbers(problem))
    failures = (
        (row for row in rows if row["status"] == "failed") if study.progress["failed"] else ()
    )
    return render_template(
        "study.html",
        job=study,
        problem=problem,
        failures=list(islice(failures, _FAILURES)),
        workers=backend.roster.serving(study.queue),
        **_comparison(study, problem),
    )


@blueprint.post("/jobs/<job_id>/cancel")
def cancel_job(job_id: str) -> Redirect:
    return see(page_path(envelope.cancel(own_job(job_id))))


@blueprint.post("/studies/<study_id>/cancel")
def cancel_study(study_id: str) -> Redirect:
    return see(page_path(envelope.cancel(own_study(study_id))))


@blueprint.route("/new", methods=["GET", "POST"])
def job_form() -> Response | Redirect:
    """A GET checks the fields too, so that a fault shows as it is typed."""
    wired, form = services(), JobForm(request.values.to_dict())
    faults: dict[str, str] = {}
    try:
        plan = resolve(form.request(), wired.forms.submission, wired.settings.limits)
    except InvalidRequestError as error:
        faults = {".".join(field.split(".")[:2]): message for field, message in error.faults}
    if request.method == "POST" and not faults:
        return see(page_path(envelope.submit(*new_job(plan, owner()))))
    curl = form.curl(request.host_url, with_key=bool(wired.settings.api_keys))
    page = render_template("new.html", form=form, faults=faults, curl=curl)
    return make_response(page, 422 if request.method == "POST" else 200)


def _comparison(study: Job, problem: int) -> Document:
    """One problem's part of the result, with each pair of variants in either order."""
    if not study.result:
        return {}
    tests = study.result["tests"][problem]
    return {
        "summary": [row for row in study.result["summary"] if row["problem"] == problem],
        "kruskal_p": tests["kruskal_p"],
        "pairs": {(p[one], p[other]): p for p in tests["pairs"] for one, other in ("ab", "ba")},
    }
