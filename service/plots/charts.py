"""The charts, each drawn from plain arrays."""

from collections.abc import Mapping, Sequence

import numpy as np

from pso.pareto.thinning import normalize
from pso.problem.outputs import Objective
from pso.study.curve import Band
from pso.study.summary import Group, quartiles
from pso.types import Array, Document
from service.plots.canvas import Canvas
from service.plots.scale import Scale

_MAX_DOTS = 100  # a box plot of more runs than this does not show them one by one
_BOX_PIXELS = 38
_END_DOT: Document = {"marker": "o", "markersize": 4, "markevery": slice(-1, None)}


def curve(canvas: Canvas, evaluations: Array, values: Array, label: str) -> None:
    if not np.isfinite(values).any():
        canvas.show_message("No feasible point has been evaluated.")
        return
    scale = _set_up_axes(canvas, evaluations, [values], label)
    # The best value is a step function: it holds until a better one is found.
    style = "default" if label == "diversity" else "steps-post"
    y = scale.transform(values)
    canvas.axes.plot(evaluations, y, color=canvas.colour(0), drawstyle=style, **_END_DOT)


def bands(canvas: Canvas, by_name: Mapping[str, Band | None], label: str) -> None:
    drawn = [band for band in by_name.values() if band and np.isfinite(band.median).any()]
    if not drawn:
        canvas.show_message("No run has a feasible result.")
        return
    evaluations = np.concatenate([band.evaluations for band in drawn])
    edges = [values for band in drawn for values in band[1:]]
    scale, lines = _set_up_axes(canvas, evaluations, edges, label), []
    for series, band in enumerate(by_name.values()):
        x, *edges = band or [np.empty(0)] * 4
        q1, median, q3 = map(scale.transform, edges)
        colour, dashes = canvas.colour(series), canvas.dashes(series)
        canvas.axes.fill_between(x, q1, q3, color=colour, alpha=0.16, linewidth=0)
        lines += canvas.axes.plot(x, median, color=colour, linestyle=dashes, **_END_DOT)
    canvas.legend(lines, list(by_name))
    canvas.axes.set_xlabel("evaluations; median and quartiles")


def boxes(canvas: Canvas, groups: Sequence[Group], label: str) -> None:
    """Draw a box plot for each variant, with whiskers to its best and worst run."""
    samples = [each[np.isfinite(each)] for each in (group.feasible_values for group in groups)]
    if not any(map(len, samples)):
        canvas.show_message("No run has a feasible result.")
        return
    scale, axes = Scale(samples), canvas.axes
    for row, values in enumerate(samples):
        if len(values):
            _box(canvas, row, scale, values)
    labels = [canvas.shorten(group.name, 0.33) + _excluded_runs_note(group) for group in groups]
    axes.set_yticks(range(len(groups)), labels, color=canvas.theme.text)
    axes.set_ylim(len(groups) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    scale.apply_to(axes.xaxis, label, canvas.x_ticks)
    canvas.height = max(90 + _BOX_PIXELS * len(groups), 300)


def front(
    canvas: Canvas, values: Array, objectives: Sequence[Objective], truth: Array | None
) -> None:
    if len(objectives) > 2:
        _parallel_coordinates(canvas, values, objectives)
        return
    axes, known = canvas.axes, values if truth is None else np.vstack([values, truth])
    x, y = (Scale([column], linear=True) for column in known.T)
    found_x, found_y = x.transform(values[:, 0]), y.transform(values[:, 1])
    found = axes.scatter(found_x, found_y, 14, canvas.colour(0), zorder=3)
    if truth is not None:
        true_x, true_y = x.transform(truth[:, 0]), y.transform(truth[:, 1])
        ideal = axes.scatter(true_x, true_y, 1, canvas.theme.muted)
        canvas.legend([found, ideal], ["found", "true front"])
    x.apply_to(axes.xaxis, _axis_label(canvas, objectives, 0), canvas.x_ticks)
    y.apply_to(axes.yaxis, _axis_label(canvas, objectives, 1))


def _axis_label(canvas: Canvas, objectives: Sequence[Objective], index: int) -> str:
    goal, name = objectives[index]
    return f"{canvas.shorten(name or f'objective {index}', 0.3)} ({goal})"


def _set_up_axes(canvas: Canvas, evaluations: Array, series: Sequence[Array], label: str) -> Scale:
    scale = Scale(series)
    scale.apply_to(canvas.axes.yaxis, canvas.shorten(label, 0.4))
    Scale([evaluations], linear=True).apply_to(canvas.axes.xaxis, "evaluations", canvas.x_ticks)
    canvas.axes.set_xlim(0, 1.02 * evaluations.max())
    return scale


def _box(canvas: Canvas, row: int, scale: Scale, values: Array) -> None:
    q1, median, q3 = scale.transform(quartiles(values))
    axes, colour, x = canvas.axes, canvas.colour(row), scale.transform(values)
    axes.hlines([row, row], [x.min(), q3], [q1, x.max()], colour, linewidth=1)
    axes.fill_between([q1, q3], row - 0.3, row + 0.3, facecolor=(colour, 0.2), edgecolor=colour)
    axes.vlines(median, row - 0.3, row + 0.3, colour, linewidth=2.5)
    if len(values) <= _MAX_DOTS:
        heights = row + np.linspace(-0.18, 0.18, len(values))
        axes.scatter(x, heights, 9, colour, alpha=0.6, linewidths=0)


def _excluded_runs_note(group: Group) -> str:
    counts = {"failed": group.failed, "infeasible": np.count_nonzero(group.violations)}
    reasons = ", ".join(f"{count} {reason}" for reason, count in counts.items() if count)
    return reasons and f"\n({reasons})"


def _parallel_coordinates(canvas: Canvas, values: Array, objectives: Sequence[Objective]) -> None:
    """Draw one line per point, with each objective scaled to its range."""
    low, high = values.min(axis=0), values.max(axis=0)
    canvas.axes.plot(normalize(values).T, color=canvas.colour(0), alpha=0.35, linewidth=1)
    show_ranges = canvas.width / len(low) > 110
    labels = [
        canvas.shorten(objectives[i].name or str(i), 0.8 / len(low))
        + f"\n{a:.3g} to {b:.3g}" * show_ranges
        for i, (a, b) in enumerate(zip(low, high, strict=True))
    ]
    canvas.axes.set_xticks(range(len(labels)), labels)
    canvas.axes.set_yticks([0, 1], ["lowest", "highest"])
    canvas.axes.set_xlabel("objective")
