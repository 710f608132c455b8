"""The routes for SVG and PNG plots."""

from typing import Any

from flask import Blueprint, Response, request

from pso.errors import invalid_request
from pso.schema.form import Form
from service.plots.images import Style, job_image, study_image
from service.routes import common
from service.schemas.queries import JobPlotQuery, StudyPlotQuery
from service.titles import file_stem
from service.web.auth import own_job, own_study
from service.web.context import services
from service.web.openapi import BYTES, Operation, View
from service.web.responses import saved_as

_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
}

blueprint = Blueprint("plots", __name__, url_prefix="/v1")


def plot_job(format: str, job_id: str, kind: str | None, objective: int, **query: Any) -> Response:
    """Plot a job

    By default, the plot shows the convergence so far. Once a job with several objectives has ended,
    it shows the Pareto front instead.
    """
    job = common.up_to_date(own_job(job_id))
    common.check_index("objective", objective, job.problem.objectives)
    if kind == "front" and job.problem.objectives == 1:
        raise invalid_request("kind", "A job with one objective has no front.")
    if kind == "fit" and not job.problem.outputs.fit:
        raise invalid_request("kind", "This job's problem has no `fit`.")
    kind = kind or ("front" if job.result and job.problem.objectives > 1 else "convergence")
    style = Style(format, query["theme"], query["width"], query["title"])
    image = services().helper.call(job_image, job, kind, objective, style)
    return _response(image, file_stem(job, kind), format)


def plot_study(format: str, study_id: str, problem: int, kind: str, **query: Any) -> Response:
    """Plot one problem of a study

    The plot shows each variant's median and quartiles, or a box plot, over the runs that have
    succeeded so far.
    """
    study = own_study(study_id)
    common.check_index("problem", problem, len(study.design.problems))
    style = Style(format, query["theme"], query["width"], query["title"])
    image = services().helper.call(study_image, study, problem, kind, style)
    return _response(image, file_stem(study, kind, problem), format)


def _response(image: bytes, stem: str, format: str) -> Response:
    media_type = request.accept_mimetypes.best_match([_MEDIA_TYPES[format], BYTES])
    response = Response(image, headers=_HEADERS, mimetype=media_type or _MEDIA_TYPES[format])
    return saved_as(f"{stem}.{format}", response)


def _add_routes(path: str, view: View, query: Form) -> None:
    for format, media_type in _MEDIA_TYPES.items():
        guarded = Operation({200: media_type}, query, errors=[404])(view)
        name = guarded.__name__ = f"{view.__name__}_{format}"
        blueprint.get(f"{path}/plot.{format}", endpoint=name, defaults={"format": format})(guarded)


_add_routes("/jobs/<job_id>", plot_job, JobPlotQuery())
_add_routes("/studies/<study_id>", plot_study, StudyPlotQuery())
