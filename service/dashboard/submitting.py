"""The pages on which a job or a study is started."""

from collections.abc import Callable
from secrets import token_hex

from flask import Blueprint, Response, make_response, render_template, request
from werkzeug.wrappers import Response as Redirect

from pso.errors import InvalidRequestError
from pso.request.resolve import resolve
from pso.study.resolve import resolve_study
from pso.types import Document
from service.dashboard.base import see_other
from service.dashboard.filters import page_path
from service.dashboard.forms import JobForm, RequestForm, StudyForm
from service.routes import common
from service.web.auth import owner
from service.web.body import fingerprint
from service.web.context import services
from worker.jobs.model import Job, new_job, new_study
from worker.store.jobs import Idempotency

Submit = Callable[[Idempotency | None], Job]

blueprint = Blueprint("submitting", __name__)


@blueprint.route("/new", methods=["GET", "POST"])
def job() -> Response | Redirect:
    def validate(body: Document) -> Submit:
        plan = resolve(body, services().forms.submission, services().settings.limits)
        return lambda key: common.submit(*new_job(plan, owner()), key)

    return _show_or_submit("new.html", JobForm(request.values), validate)


@blueprint.route("/new-study", methods=["GET", "POST"])
def study() -> Response | Redirect:
    def validate(body: Document) -> Submit:
        study = resolve_study(body, services().forms.study, services().settings.limits)
        return lambda key: common.submit(*new_study(study, owner()), key, study.cells)

    return _show_or_submit("new_study.html", StudyForm(request.values), validate)


def _show_or_submit(
    template: str, form: RequestForm, validate: Callable[[Document], Submit]
) -> Response | Redirect:
    """A GET validates the form too, so that errors appear as the user types."""
    body, faults, is_sent = form.request(), dict[str, str](), request.method == "POST"
    try:
        submit = validate(body)
    except InvalidRequestError as error:
        faults = {form.input_for(field): message for field, message in reversed(error.faults)}
    faults |= form.unreadable
    if is_sent and not faults:
        return see_other(page_path(submit(_idempotency(body))))
    page = render_template(
        template,
        form=form,
        faults=faults,
        focus=list(faults)[-1] if is_sent else None,
        curl=form.curl(request.root_url, with_key=bool(services().settings.api_keys)),
        token=token_hex(16),
    )
    return make_response(page, 422 if is_sent else 200)


def _idempotency(body: Document) -> Idempotency | None:
    """Each rendering of a form has its own token, so a second click finds the first one's job."""
    token, digest = request.form.get("token"), fingerprint(body)
    return Idempotency(f"form:{token}:{digest}", digest) if token else None
