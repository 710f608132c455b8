"""The dashboard's pages: the overview, a job, a study, and the form for a new job."""

from itertools import islice

from flask import Response, make_response, render_template, request
from werkzeug.wrappers import Response as Redirect

from pso.errors import InvalidRequestError
from pso.request.resolve import resolve
from pso.types import Document
from service.dashboard.base import blueprint, see_other
from service.dashboard.filters import page_path
from service.dashboard.job_form import JobForm
from service.routes import common
from service.schemas.queries import OverviewQuery, ProblemQuery
from service.web.auth import own_job, own_study, owner
from service.web.context import services
from service.web.openapi import read_query
from worker.control.lifecycle import best_so_far
from worker.jobs.model import STATUSES, Job, new_job

__all__ = ["blueprint"]

_PAGE_SIZE = 25
_COMBINED_PAGE_SIZES = {"studies": 5, "jobs": _PAGE_SIZE}
_MAX_FAILURES_SHOWN = 10


@blueprint.get("/")
def overview() -> str:
    query, backend = read_query(OverviewQuery()), services().backend
    sizes = {query["show"]: _PAGE_SIZE} if query["show"] else _COMBINED_PAGE_SIZES
    filters = query["after"], query["status"], query["label"]
    pages = {
        collection: backend.jobs.page(owner(), size, *filters, collection)
        for collection, size in sizes.items()
    }
    context = {"pages": pages, "query": query, "statuses": STATUSES}
    return render_template("overview.html", workers=len(backend.workers.alive()), **context)


@blueprint.get("/jobs/<job_id>")
def job_page(job_id: str) -> str:
    job, backend = own_job(job_id), services().backend
    front = backend.jobs.front(job.id) if job.result else None
    best, workers = best_so_far(backend, job), backend.workers.serving(job.queue)
    return render_template("job.html", job=job, front=front, best=best, workers=workers)


@blueprint.get("/studies/<study_id>")
def study_page(study_id: str) -> str:
    study, backend = own_study(study_id), services().backend
    problem = min(read_query(ProblemQuery())["problem"], len(study.design.problems) - 1)
    rows = backend.studies.rows(study, study.design.numbers(problem))
    failures = (row for row in rows if row["status"] == "failed")
    return render_template(
        "study.html",
        job=study,
        problem=problem,
        failures=list(islice(failures, _MAX_FAILURES_SHOWN)) if study.progress["failed"] else [],
        workers=backend.workers.serving(study.queue),
        **_comparison(study, problem),
    )


@blueprint.post("/jobs/<job_id>/cancel")
def cancel_job(job_id: str) -> Redirect:
    return see_other(page_path(common.cancel(own_job(job_id))))


@blueprint.post("/studies/<study_id>/cancel")
def cancel_study(study_id: str) -> Redirect:
    return see_other(page_path(common.cancel(own_study(study_id))))


@blueprint.route("/new", methods=["GET", "POST"])
def job_form() -> Response | Redirect:
    """Show or submit the form. A GET validates it too, so that errors appear as the user types."""
    settings, form = services().settings, JobForm(request.values.to_dict())
    faults: dict[str, str] = {}
    try:
        plan = resolve(form.request(), services().forms.submission, settings.limits)
    except InvalidRequestError as error:
        faults = {".".join(field.split(".")[:2]): message for field, message in error.faults}
    if request.method == "POST" and not faults:
        return see_other(page_path(common.submit(*new_job(plan, owner()))))
    curl = form.curl(request.root_url, with_key=bool(settings.api_keys))
    page = render_template("new.html", form=form, faults=faults, curl=curl)
    return make_response(page, 422 if request.method == "POST" else 200)


def _comparison(study: Job, problem: int) -> Document:
    """Return one problem's part of the result, with each pair of variants keyed in both orders."""
    if not study.result:
        return {}
    tests = study.result["tests"][problem]
    return {
        "summary": [row for row in study.result["summary"] if row["problem"] == problem],
        "kruskal_p": tests["kruskal_p"],
        "pairs": {(p[one], p[other]): p for p in tests["pairs"] for one, other in ("ab", "ba")},
    }
