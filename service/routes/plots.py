"""Plots of jobs and studies, as SVG and PNG."""

from typing import TYPE_CHECKING, Any

from flask import Blueprint, Response

from pso.errors import refusal
from pso.request.form import Form
from pso.types import Document
from service.context import services
from service.operation import Operation, View
from service.owned import own_job, own_study
from service.schemas.queries import JobPlotQuery, StudyPlotQuery
from service.titles import problem_title, subject

if TYPE_CHECKING:
    from service.plots.subjects import Drawing

_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
_POLICY = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}

blueprint = Blueprint("plots", __name__, url_prefix="/v1")


def plot_job(format: str, job_id: str, kind: str | None, **look: Any) -> Response:
    """Plot a job

    Its convergence, live; or, once a job with several objectives has ended, its front.
    """
    from service.plots import subjects

    job = own_job(job_id)
    drawing = subjects.of_job(services().backend, job, kind)
    return _image(drawing, job.request["name"] or subject(job), format, look)


def plot_study(format: str, study_id: str, problem: int, kind: str, **look: Any) -> Response:
    """Plot one problem of a study

    From the runs that have succeeded so far: each variant's median and quartiles, or its box.
    """
    from service.plots import subjects

    study = own_study(study_id)
    if problem >= len(problems := study.design.problems):
        raise refusal(
            "problem", f"Expected a whole number from 0 to {len(problems) - 1}; got {problem}."
        )
    drawing = subjects.of_study(services().backend, study, problem, kind)
    return _image(drawing, problem_title(problems[problem]), format, look)


def _image(drawing: "Drawing", title: str, format: str, look: Document) -> Response:
    from service.plots.canvas import render

    data = render(drawing, title, format, look["theme"], look["width"])
    return Response(data, headers=_POLICY, mimetype=_MEDIA_TYPES[format])


def _add_routes(path: str, view: View, query: Form) -> None:
    for format, media_type in _MEDIA_TYPES.items():
        guarded = Operation({200: media_type}, query, errors=[404])(view)
        name = guarded.__name__ = f"{view.__name__}_{format}"
        blueprint.get(f"{path}/plot.{format}", endpoint=name, defaults={"format": format})(guarded)


_add_routes("/jobs/<job_id>", plot_job, JobPlotQuery())
_add_routes("/studies/<study_id>", plot_study, StudyPlotQuery())
