"""The list of an owner's jobs and studies."""

import re

from flask import Blueprint, render_template, request, url_for
from marshmallow import fields, validate
from werkzeug.wrappers import Response as Redirect

from pso.schema.fields import Enum
from pso.schema.protocol import STATUSES
from service.dashboard.base import page_query, see_other
from service.schemas.queries import JobsQuery
from service.web.auth import owner
from service.web.context import services

_PAGE_SIZE = 25
_COMBINED_PAGE_SIZES = {"studies": 5, "jobs": _PAGE_SIZE}
_SEPARATOR = re.compile(r"\s*[:=]\s*")

blueprint = Blueprint("overview", __name__)


class OverviewQuery(JobsQuery):
    show = Enum(["jobs", "studies"], load_default=None)
    label = fields.List(
        fields.String(validate=validate.Regexp(r"(?s)\s*$|.*[:=]", error="Expected key: value.")),
        load_default=list,
    )


@blueprint.get("/")
def lists() -> str:
    query, backend = page_query(OverviewQuery()), services().backend
    sizes = {query["show"]: _PAGE_SIZE} if query["show"] else _COMBINED_PAGE_SIZES
    labels = [_label_meant(typed) for typed in query["label"] if typed.strip()]
    filters = query["after"], query["status"], labels
    pages = {
        collection: backend.jobs.page(owner(), size, *filters, collection, query["q"])
        for collection, size in sizes.items()
    }
    context = {"pages": pages, "query": query, "statuses": STATUSES}
    return render_template("overview.html", workers=len(backend.workers.alive()), **context)


@blueprint.get("/<any(jobs, studies):collection>")
def one_list(collection: str) -> Redirect:
    filters = {name: request.args.getlist(name) for name in OverviewQuery().fields}
    return see_other(url_for(".lists", **filters | {"show": collection}))  # type: ignore[arg-type]


def _label_meant(typed: str) -> str:
    """Accept `key: value`, as the pages show it, and `key=value`. An exact match comes first."""
    if services().backend.jobs.has_label(owner(), typed):
        return typed
    return _SEPARATOR.sub(":", typed.strip(), count=1)
