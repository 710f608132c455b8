"""Cancelling, resuming and deleting from a page, and moving a job's evaluator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from flask import Blueprint, Response, make_response, render_template, request
from werkzeug.wrappers import Response as Redirect

from pso.errors import InvalidRequestError
from pso.schema.fields import Integer
from pso.schema.form import Form
from pso.types import Document
from service.dashboard.base import see_other
from service.dashboard.filters import page_path
from service.dashboard.overview import last_list
from service.dashboard.typed import read_callback, read_value
from service.routes import changes, common
from service.web.auth import own_job, own_study, require_top_level
from service.web.context import services
from service.web.errors import ApiError
from worker.jobs.model import Job

_ITEM = "/<any(jobs, studies):collection>/<job_id>"
_STALL_RULES = {"stall_iterations", "stall_evaluations"}

blueprint = Blueprint("steering", __name__)


class _FurtherBudget(Form):
    evaluations = Integer(1, required=True)


@dataclass(frozen=True)
class ResumeForm:
    """The API takes new totals. This takes a further budget, and drops the rule that was met."""

    job: Job
    evaluations: int  # what the form suggests

    @classmethod
    def of(cls, job: Job) -> Self | None:
        """Offer what is left of the budget, or else as much again."""
        if not job.ended or job.study or (job.result or {}).get("stop_reason") == "exhausted":
            return None
        budget = job.plan.stop.max_evaluations
        left = budget - job.progress["evaluations"]
        return cls(job, left if left > 0 else max(budget - job.resumed_at, 1))

    @property
    def dropped_rule(self) -> str | None:
        reason = (self.job.result or {}).get("stop_reason")
        is_rule = reason in self.job.plan.request.stop.document and reason != "max_evaluations"
        return reason if is_rule else None

    def request(self, typed: str, callback: Document) -> Document:
        count = read_value("evaluations", typed.strip(), whole=True)
        further = _FurtherBudget().parse({"evaluations": count})["evaluations"]
        job, stop = self.job, dict(self.job.plan.request.stop.document)
        for rule in (self.dropped_rule, "max_iterations"):  # the latter would cap the new budget
            stop.pop(rule or "", None)
        if _STALL_RULES.isdisjoint(stop):
            stop.pop("stall_tolerance", None)
        # Replies that arrived after the end count too.
        spent = max(job.progress["evaluations"], services().backend.log.length(job.id))
        body = {"stop": stop | {"max_evaluations": spent + further}}
        return body | {"callback": callback} if callback else body


@blueprint.post(f"{_ITEM}/cancel")
def cancel(collection: str, job_id: str) -> Redirect:
    return see_other(page_path(common.cancel(_find(collection, job_id))))


@blueprint.route(f"{_ITEM}/delete", methods=["GET", "POST"])
def delete(collection: str, job_id: str) -> str | Redirect:
    """A GET asks for confirmation."""
    if request.method != "POST":
        return render_template("delete.html", job=require_top_level(_find(collection, job_id)))
    try:
        common.delete(_find(collection, job_id))
    except ApiError as error:
        if error.code != "not_found":  # a second click finds the job gone
            raise
    return see_other(last_list())


@blueprint.route("/jobs/<job_id>/resume", methods=["GET", "POST"])
def resume(job_id: str) -> Response | Redirect:
    job = require_top_level(own_job(job_id))
    # The form is for one ending of the job, so that a second click does not extend it again.
    if not (form := ResumeForm.of(job)) or request.form.get("ended_at") != str(job.finished_at):
        return see_other(page_path(job))
    typed = request.form.get("evaluations", "")
    return _change(job, lambda: changes.resume(job, form.request(typed, _typed_callback())))


@blueprint.route("/jobs/<job_id>/callback", methods=["GET", "POST"])
def move_callback(job_id: str) -> Response | Redirect:
    """A callback that keeps failing may end its job while the form is being filled in."""
    job = require_top_level(own_job(job_id))

    def move() -> None:
        if callback := _typed_callback():
            changes.update(job, {"callback": callback})

    return _change(job, move)


def _typed_callback() -> Document:
    return read_callback(request.form.get("url", ""), request.form.get("headers", ""))


def _change(job: Job, change: Callable[[], object]) -> Response | Redirect:
    """Make a change, or show the form that now applies to the job, with what was typed."""
    try:
        change()
    except InvalidRequestError as error:
        return _refused(job, " ".join(fault.message for fault in error.faults))
    except ApiError as error:
        if error.code == "already_ended":
            return _refused(own_job(job.id), "The job has ended meanwhile. You can resume it.")
        if error.code != "not_finished":  # which is what a second click on Resume finds
            return _refused(job, error.detail)
    return see_other(page_path(job))


def _refused(job: Job, fault: str) -> Response:
    context = {"job": job, "resumption": ResumeForm.of(job), "typed": request.form}
    return make_response(render_template("refused.html", fault=fault, **context), 422)


def _find(collection: str, job_id: str) -> Job:
    return own_job(job_id) if collection == "jobs" else own_study(job_id)
