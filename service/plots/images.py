"""What the helper process calls to draw a plot. These functions import matplotlib on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from service.titles import problem_title, subject
from worker.jobs.model import Job
from worker.startup import loading
from worker.store.backend import Backend

if TYPE_CHECKING:
    from service.plots.canvas import Drawing


class Style(NamedTuple):
    format: str
    theme: str
    width: int
    has_title: bool

    def render(self, drawing: "Drawing", title: str) -> bytes:
        from service.plots.canvas import render

        return render(drawing, title * self.has_title, self.format, self.theme, self.width)


def job_image(backend: Backend, job: Job, kind: str, objective: int, style: Style) -> bytes:
    from service.plots import select

    drawing = select.job_chart(backend, job, kind, objective)
    return style.render(drawing, job.name or subject(job))


def study_image(backend: Backend, study: Job, problem: int, kind: str, style: Style) -> bytes:
    from service.plots import select

    drawing = select.study_chart(backend, study, problem, kind)
    return style.render(drawing, problem_title(study.design.problems[problem]))


def load_libraries(_backend: Backend) -> None:
    with loading():  # also so that the collection after each plot skips them
        for module in ("service.plots.select", "scipy.linalg", "scipy.optimize"):
            import_module(module)
