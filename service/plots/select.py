"""Chooses the chart for a job or a study, and reads its data from the store."""

from functools import partial

import numpy as np

from pso import trace
from pso.problem.outputs import OutputSpec
from pso.study import curve
from pso.study.summary import groups
from service.plots import charts
from service.plots.canvas import Drawing
from worker.jobs.model import Job
from worker.store.backend import Backend

_MAX_ROWS = 2000


def job_chart(backend: Backend, job: Job, kind: str | None) -> Drawing:
    """A Pareto front is stored only when its job ends, so until then its hypervolume is shown."""
    plan = job.plan
    if not kind and (points := backend.jobs.front(job.id)):
        values = np.array([point["values"] for point in points])
        true_front = plan.benchmark.benchmark.true_front if plan.problem.benchmark else None
        truth = true_front().values if true_front else None
        return partial(charts.front, values=values, objectives=plan.outputs.goals, truth=truth)
    rows = curve.of(trace.sample(backend.jobs.trace(job.id), _MAX_ROWS), plan.objectives)
    if not len(rows):
        return lambda canvas: canvas.show_message("No batch has been evaluated.")
    column, label = _measure(kind, plan.outputs)
    return partial(charts.curve, evaluations=rows["evaluations"], values=rows[column], label=label)


def study_chart(backend: Backend, study: Job, problem: int, kind: str) -> Drawing:
    """Compare the variants on one problem, over the runs that have succeeded so far."""
    design, numbers = study.design, study.design.numbers(problem)
    variants = groups(design, problem, list(backend.studies.rows(study, numbers)))
    if not any(group.succeeded for group in variants):
        return lambda canvas: canvas.show_message("No run of this problem has succeeded.")
    column, label = _measure(kind, design.outputs(problem))
    if kind == "box":
        return partial(charts.boxes, groups=variants, label=label)
    bands = {}
    for group in variants:
        curves = backend.studies.curves(study, [row["run"] for row in group.succeeded])
        bands[group.name] = curve.band(curves, column, group.sign * np.inf) if curves else None
    return partial(charts.bands, by_name=bands, label=label)


def _measure(kind: str | None, outputs: OutputSpec) -> tuple[str, str]:
    """Return the curve's column to plot, and the label of its axis."""
    if kind == "diversity":
        return "diversity", "diversity"
    return "value", f"best {outputs.labels[0]}" if outputs.objectives == 1 else "hypervolume"
