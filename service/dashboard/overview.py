"""The list of an owner's jobs and studies."""

import re
from collections.abc import Callable
from urllib.parse import parse_qsl, urlencode

from flask import Blueprint, Response, make_response, render_template, request, url_for
from marshmallow import fields, validate
from werkzeug.wrappers import Response as Redirect

from pso.schema.fields import Enum
from pso.schema.protocol import STATUSES
from service.dashboard.base import cookie_scope, page_query, see_other
from service.schemas.queries import JobsQuery
from service.titles import subject
from service.web.auth import owner
from service.web.context import services
from worker.jobs.model import Job
from worker.store.jobs import caseless

_PAGE_SIZE = 25
_COMBINED_PAGE_SIZES = {"studies": 5, "jobs": _PAGE_SIZE}
_FILTERS_COOKIE, _MAX_COOKIE_BYTES = "pso_list", 1000
_MIN_ID_CHARACTERS = 6  # A shorter text would match some ids by chance.
_SEPARATOR = re.compile(r"\s*[:=]\s*")

blueprint = Blueprint("overview", __name__)


class OverviewQuery(JobsQuery):
    show = Enum(["jobs", "studies"], load_default=None)
    label = fields.List(
        fields.String(validate=validate.Regexp(r"(?s)\s*$|.*[:=]", error="Expected key: value.")),
        load_default=list,
    )


@blueprint.get("/")
def lists() -> Response:
    query, backend = page_query(OverviewQuery()), services().backend
    sizes = {query["show"]: _PAGE_SIZE} if query["show"] else _COMBINED_PAGE_SIZES
    typed = [label for label in query["label"] if label.strip()]
    # A label that is typed exactly as it was given has an index.
    exact = [label for label in typed if backend.jobs.has_label(owner(), label)]
    others = {_plain(label) for label in typed if label not in exact}
    filters = query["after"], query["status"], exact
    pages = {
        collection: backend.jobs.page(
            owner(), size, *filters, collection, where=_condition(_plain(query["q"] or ""), others)
        )
        for collection, size in sizes.items()
    }
    context = {"pages": pages, "query": query, "statuses": STATUSES}
    page = render_template("overview.html", workers=len(backend.workers.alive()), **context)
    response, shown = make_response(page), urlencode(list(request.args.items(multi=True)))
    response.set_cookie(
        _FILTERS_COOKIE, shown * (len(shown) <= _MAX_COOKIE_BYTES), **cookie_scope()
    )
    return response


def last_list() -> str:
    """Return the address of the list with the filters that this browser last used."""
    filters = urlencode(parse_qsl(request.cookies.get(_FILTERS_COOKIE, "")))
    return f"{url_for('dashboard.overview.lists')}?{filters}".rstrip("?")


@blueprint.get("/<any(jobs, studies):collection>")
def one_list(collection: str) -> Redirect:
    filters = {name: request.args.getlist(name) for name in OverviewQuery().fields}
    return see_other(url_for(".lists", **filters | {"show": collection}))  # type: ignore[arg-type]


def _condition(search: str, labels: set[str]) -> Callable[[Job], bool] | None:
    """A job is found by its id, and by any text that the list shows for it."""

    def holds(job: Job) -> bool:
        own = {_plain(f"{key}:{value}") for key, value in job.labels.items()}
        texts = [_plain(job.name or ""), *own]
        if not labels <= own:
            return False
        is_id = len(search) >= _MIN_ID_CHARACTERS and job.id.startswith(search)
        return is_id or any(search in text for text in texts) or search in _plain(subject(job))

    return holds if search or labels else None


def _plain(text: str) -> str:
    """Ignore the letter case, and whether a label is written `key: value` or `key=value`."""
    return _SEPARATOR.sub(":", caseless(text).strip())
