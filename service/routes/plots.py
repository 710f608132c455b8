"""The routes for SVG and PNG plots. matplotlib is slow to import, so it loads on first use."""

from typing import Any

from flask import Blueprint, Response, request

from pso.errors import invalid_request
from pso.schema.form import Form
from service.plots.titles import problem_title, subject
from service.schemas.queries import JobPlotQuery, StudyPlotQuery
from service.web.auth import own_job, own_study
from service.web.context import services
from service.web.openapi import BYTES, Operation, View

_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
_HEADERS = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}

blueprint = Blueprint("plots", __name__, url_prefix="/v1")


def plot_job(format: str, job_id: str, kind: str | None, **query: Any) -> Response:
    """Plot a job

    The plot shows the convergence so far. Once a job with several objectives has ended, it shows
    the Pareto front instead.
    """
    from service.plots import canvas, select

    job = own_job(job_id)
    drawing, title = select.job_chart(services().backend, job, kind), job.name or subject(job)
    return _image(canvas.render(drawing, title, format, query["theme"], query["width"]), format)


def plot_study(format: str, study_id: str, problem: int, kind: str, **query: Any) -> Response:
    """Plot one problem of a study

    The plot shows each variant's median and quartiles, or a box plot, over the runs that have
    succeeded so far.
    """
    from service.plots import canvas, select

    study = own_study(study_id)
    if problem >= len(problems := study.design.problems):
        message = f"Expected a whole number from 0 to {len(problems) - 1}; got {problem}."
        raise invalid_request("problem", message)
    drawing = select.study_chart(services().backend, study, problem, kind)
    title = problem_title(problems[problem])
    return _image(canvas.render(drawing, title, format, query["theme"], query["width"]), format)


def _image(data: bytes, format: str) -> Response:
    media_type = request.accept_mimetypes.best_match([_MEDIA_TYPES[format], BYTES])
    return Response(data, headers=_HEADERS, mimetype=media_type or _MEDIA_TYPES[format])


def _add_routes(path: str, view: View, query: Form) -> None:
    for format, media_type in _MEDIA_TYPES.items():
        guarded = Operation({200: media_type}, query, errors=[404])(view)
        name = guarded.__name__ = f"{view.__name__}_{format}"
        blueprint.get(f"{path}/plot.{format}", endpoint=name, defaults={"format": format})(guarded)


_add_routes("/jobs/<job_id>", plot_job, JobPlotQuery())
_add_routes("/studies/<study_id>", plot_study, StudyPlotQuery())
