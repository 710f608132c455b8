"""Which chart a job or a study gets, and from which of its data."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pso import trace
from pso.outputs import Outputs
from pso.study import curve
from pso.study.group import groups
from service.plots import charts
from service.plots.canvas import Canvas
from worker.jobs.backend import Backend
from worker.jobs.record import Job

Drawing = Callable[[Canvas], None]

_MOST_ROWS = 2000


def of_job(backend: Backend, job: Job, kind: str | None) -> Drawing:
    """A front is stored when its job ends. Until then, its hypervolume stands in."""
    plan = job.plan
    if not kind and (points := backend.jobs.front(job.id)):
        known = plan.benchmark.benchmark.true_front if job.kind == "benchmark" else None
        values, truth = (
            np.array([point["values"] for point in points]),
            known().values if known else None,
        )
        return partial(charts.front, values=values, senses=plan.outputs.senses, truth=truth)
    rows = curve.of(trace.sample(backend.jobs.trace(job.id), _MOST_ROWS), plan.objectives)
    if not len(rows):
        return lambda canvas: canvas.say("No batch has been evaluated.")
    column, label = _measure(kind, plan.outputs)
    return partial(charts.curve, evaluations=rows["evaluations"], values=rows[column], label=label)


def of_study(backend: Backend, study: Job, problem: int, kind: str) -> Drawing:
    """Of the runs that have succeeded so far."""
    design, numbers = study.design, study.design.numbers(problem)
    rivals = groups(design, problem, list(backend.studies.rows(study, numbers)))
    if not any(group.succeeded for group in rivals):
        return lambda canvas: canvas.say("No run of this problem has succeeded.")
    column, label = _measure(kind, design.outputs(problem))
    if kind == "box":
        return partial(charts.boxes, groups=rivals, label=label)
    bands = {}
    for group in rivals:
        curves = backend.studies.curves(study, [row["run"] for row in group.succeeded])
        bands[group.name] = curve.band(curves, column, group.sign * np.inf) if curves else None
    return partial(charts.bands, by_name=bands, label=label)


def _measure(kind: str | None, outputs: Outputs) -> tuple[str, str]:
    """A curve's column, and what to call it."""
    if kind == "diversity":
        return "diversity", "diversity"
    return "value", "best value" if outputs.objectives == 1 else "hypervolume"
