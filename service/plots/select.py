"""Chooses the chart for a job or a study, and reads its data from the store."""

from contextlib import suppress
from functools import partial

import numpy as np

from pso import trace
from pso.analysis.listing import Listing
from pso.errors import NotEnoughDataError
from pso.problem.columns import simulation_of
from pso.problem.outputs import OutputSpec
from pso.study import curve
from pso.study.summary import groups
from pso.types import Document, Indices
from service.analysis.evaluations import best_first, importance
from service.plots import charts, evaluation_charts, fit_chart, marks
from service.plots.canvas import Drawing
from service.plots.marks import Axis, Series
from service.plots.scale import scale_for
from service.titles import output_names
from worker.control.preview import front_so_far
from worker.jobs.model import Job
from worker.store.backend import Backend

_MAX_TRACE_ROWS = 2000
_MAX_VARIABLES = 24
_MAX_EVALUATIONS = {"slice": 1000, "parallel": 300}  # more would hide each other


def job_chart(backend: Backend, job: Job, kind: str, objective: int) -> Drawing:
    if kind == "front":
        return _front_chart(backend, job)
    if kind in ("convergence", "diversity"):
        return _trace_chart(backend, job, kind)
    if not job.kind.has_evaluator:
        return _message("The evaluations of a benchmark are not logged.")
    if kind == "importance":
        return _importance_chart(backend, job, objective)
    if not (listing := backend.listings.read(job)).counts.any():
        return _message("No point has been evaluated.")
    if kind == "fit":
        return _fit_chart(backend, job, listing)
    return _evaluations_chart(backend, job, listing, kind, objective)


def study_chart(backend: Backend, study: Job, problem: int, kind: str) -> Drawing:
    """Compare the variants on one problem, over the runs that have succeeded so far."""
    design, numbers = study.design, study.design.numbers(problem)
    variants = groups(design, problem, list(backend.studies.rows(study, numbers)))
    if not any(group.succeeded for group in variants):
        return _message("No run of this problem has succeeded.")
    column, label = _measure(kind, design.outputs(problem))
    if kind == "box":
        return partial(charts.boxes, groups=variants, label=label)
    bands = {}
    for group in variants:
        curves = backend.studies.curves(study, [row["run"] for row in group.succeeded])
        bands[group.name] = curve.band(curves, column, group.sign * np.inf) if curves else None
    return partial(charts.bands, by_name=bands, label=label)


def _message(text: str) -> Drawing:
    return lambda canvas: canvas.show_message(text)


def _trace_chart(backend: Backend, job: Job, kind: str) -> Drawing:
    table = trace.sample(backend.jobs.trace(job.id), _MAX_TRACE_ROWS)
    rows = curve.of(table, job.problem.objectives)
    if kind == "convergence" and not job.ended:
        rows = _with_latest(rows, job.progress)
    if not len(rows):
        return _message("No iteration has been completed.")
    column, label = _measure(kind, job.problem.outputs)
    return partial(charts.curve, evaluations=rows["evaluations"], values=rows[column], label=label)


def _with_latest(rows: trace.Table, progress: Document) -> trace.Table:
    """The trace has a row for each whole iteration, but the progress follows every value."""
    if progress["evaluations"] <= rows["evaluations"].max(initial=0):
        return rows
    value = (
        None if progress.get("violation") else progress.get("hypervolume", progress["best_value"])
    )
    return np.append(rows, np.array([(progress["evaluations"], value, None)], curve.LAYOUT))


def _front_chart(backend: Backend, job: Job) -> Drawing:
    if not (points := front_so_far(backend, job)):
        return _message("No valid point has been evaluated.")
    values = np.array([point["values"] for point in points])
    names = [marks.objective_name(job.problem, index) for index in range(job.problem.objectives)]
    if len(names) == 2:
        return partial(
            charts.front, values=values, names=names, truth=marks.true_front(job.problem)
        )
    axes = [Axis(n, scale_for([v], linear=True), v) for n, v in zip(names, values.T, strict=True)]
    series = [Series("on the front", np.ones(len(values), bool), 0, "o")]
    return partial(evaluation_charts.parallel_coordinates, axes=axes, series=series)


def _fit_chart(backend: Backend, job: Job, listing: Listing) -> Drawing:
    outputs = job.problem.outputs
    assert outputs.fit
    if job.result:  # Under noise, this is the mean of the repeats.
        series = job.result["fit"]["simulated"]
    else:
        best = listing.best(best_first(backend, job, listing))
        if not (row := next(backend.listings.documents(job, listing, best, series=True), None)):
            return _message("No valid point has been evaluated.")
        series = row["series"]
    simulation = np.array(simulation_of(outputs, series), float)
    if np.isnan(simulation).all():
        return _message("The best row has a sum of squares, but no series.")
    return partial(fit_chart.fit, measurements=outputs.fit, simulation=simulation)


def _importance_chart(backend: Backend, job: Job, objective: int) -> Drawing:
    try:
        shares = importance(backend, job, objective)
    except NotEnoughDataError as error:
        return _message(str(error))
    name = output_names(job.problem.outputs)[objective]
    return partial(evaluation_charts.importance, shares=shares, objective=name)


def _evaluations_chart(
    backend: Backend, job: Job, listing: Listing, kind: str, objective: int
) -> Drawing:
    problem, order = job.problem, best_first(backend, job, listing)
    order = order[listing.counts[order]]
    best = _result_rows(backend, job, listing, order)
    order = order[np.argsort(~np.isin(order, best), kind="stable")]
    rows = _thinned(order, _MAX_EVALUATIONS.get(kind, len(order)), len(best))
    series = marks.series_of(listing, rows, best, is_noisy=problem.noisy and not job.result)
    values = [
        marks.objective_axis(problem, listing, rows, index) for index in range(problem.objectives)
    ]
    if kind == "evaluations":
        ids = evaluation_charts.id_axis(listing.ids, rows)
        return partial(evaluation_charts.in_order, ids=ids, value=values[objective], series=series)
    if not len(points := backend.listings.evaluated(job, listing, rows).points):
        return _message("The job has been deleted.")
    variables = list(marks.variable_axes(problem, points, _columns(backend, job, objective)))
    counts = (len(rows), len(order), "evaluations"), (len(variables), points.shape[1], "variables")
    note = ", ".join(f"{shown:,} of {all:,} {noun}" for shown, all, noun in counts if shown < all)
    if kind == "slice":
        return partial(
            evaluation_charts.slices,
            variables=variables,
            value=values[objective],
            series=series,
            note=note,
        )
    return partial(
        evaluation_charts.parallel_coordinates, axes=variables + values, series=series, note=note
    )


def _result_rows(backend: Backend, job: Job, listing: Listing, order: Indices) -> Indices:
    """Return the rows of the job's best point or front.

    A front is thinned, so it has only some of the rows that no other dominates.
    """
    if job.problem.objectives == 1:
        best_id = (job.result or {}).get("best_id")
        return listing.best(order) if best_id is None else np.flatnonzero(listing.ids == best_id)
    front = front_so_far(backend, job)
    ids = [point.get("id") for point in front]
    rows = np.flatnonzero(np.isin(listing.ids, [each for each in ids if each is not None]))
    # A point from history has no id, nor has one of format 1. Its values tell its row.
    sign = job.problem.outputs.sign
    wanted = {tuple(sign * point["values"]) for point in front if point.get("id") is None}
    scored = ((tuple(listing.scores.value[row]), row) for row in order[::-1] if wanted)
    found = {values: row for values, row in scored if values in wanted}
    return np.append(rows, np.array([*found.values()], np.intp))


def _thinned(best_first: Indices, limit: int, front_size: int) -> Indices:
    """Keep the best rows, and spread the rest of the limit evenly over the run."""
    best, others = np.split(best_first, [np.clip(front_size, limit // 10, limit // 2)])
    places = np.linspace(0, len(others) - 1, min(limit - len(best), len(others))).round()
    return np.sort(np.append(best, np.sort(others)[places.astype(np.intp)]))


def _columns(backend: Backend, job: Job, objective: int) -> list[int]:
    """Choose the variables to draw: those that are not fixed, and of many the most important."""
    free: list[int] = np.flatnonzero(job.problem.space.free).tolist() or [0]
    if len(free) > _MAX_VARIABLES:
        with suppress(NotEnoughDataError):
            shares = importance(backend, job, objective)
            free.sort(key=lambda column: -shares[job.problem.codec.labels[column]])
    return sorted(free[:_MAX_VARIABLES])


def _measure(kind: str, outputs: OutputSpec) -> tuple[str, str]:
    """Return the curve's column to plot, and the label of its axis."""
    if kind == "diversity":
        return "diversity", "diversity"
    return "value", f"best {output_names(outputs)[0]}" if outputs.objectives == 1 else "hypervolume"
