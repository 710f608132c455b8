"""The charts of convergence, of a study's final results, and of a front."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist

from pso.study.curve import Band
from pso.study.summary import Group, quartiles
from pso.types import Array, Document
from service.plots.canvas import Canvas
from service.plots.scale import Linear, Scale, scale_for

_MAX_DOTS = 100  # a box plot of more runs than this does not show them one by one
_BOX_PIXELS = 38
_END_DOT: Document = {"marker": "o", "markersize": 4, "markevery": slice(-1, None)}


def curve(canvas: Canvas, evaluations: Array, values: Array, label: str) -> None:
    if not np.isfinite(values).any():
        canvas.show_message("No feasible point has been evaluated.")
        return
    x, y = _set_up_axes(canvas, evaluations, [values], label)
    # The best value is a step function: it holds until a better one is found.
    style = "default" if label == "diversity" else "steps-post"
    line = x.transform(evaluations), y.transform(values)
    canvas.axes.plot(*line, color=canvas.colour(0), drawstyle=style, **_END_DOT)


def bands(canvas: Canvas, by_name: Mapping[str, Band | None], label: str) -> None:
    drawn = [band for band in by_name.values() if band and np.isfinite(band.median).any()]
    if not drawn:
        canvas.show_message("No run has a feasible result.")
        return
    evaluations = np.concatenate([band.evaluations for band in drawn])
    edges = [values for band in drawn for values in band[1:]]
    (x_scale, y_scale), lines = _set_up_axes(canvas, evaluations, edges, label), []
    for series, band in enumerate(by_name.values()):
        evaluations, *edges = band or [np.empty(0)] * 4
        x, (q1, median, q3) = x_scale.transform(evaluations), map(y_scale.transform, edges)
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
    scale, axes = scale_for(samples), canvas.axes
    for row, values in enumerate(samples):
        if len(values):
            _box(canvas, row, scale, values)
    names = canvas.shorten_apart([group.name for group in groups], 0.33)
    labels = [name + _excluded_runs_note(group) for name, group in zip(names, groups, strict=True)]
    axes.set_yticks(range(len(groups)), labels, color=canvas.theme.text)
    axes.set_ylim(len(groups) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    canvas.set_x(scale, label, 0.6 * canvas.width)
    canvas.height = max(90 + _BOX_PIXELS * len(groups), 300)


def front(canvas: Canvas, values: Array, names: Sequence[str], truth: Array | None) -> None:
    """Draw a front of two objectives, and the true one if it is known."""
    known = values if truth is None else np.vstack([values, truth])
    x = canvas.set_x(scale_for([known[:, 0]], linear=True), names[0])
    y = canvas.set_y(scale_for([known[:, 1]], linear=True), names[1])

    def scatter(rows: Array, size: float, colour: str, zorder: int) -> Artist:
        return canvas.axes.scatter(
            x.transform(rows[:, 0]), y.transform(rows[:, 1]), size, colour, zorder=zorder
        )

    found = scatter(values, 14, canvas.colour(0), 3)
    if truth is not None:
        canvas.legend([found, scatter(truth, 1, canvas.theme.muted, 2)], ["found", "true front"])


def _set_up_axes(
    canvas: Canvas, evaluations: Array, series: Sequence[Array], label: str
) -> tuple[Scale, Scale]:
    x = canvas.set_x(Linear(0, evaluations.max(), whole=True), "evaluations")
    return x, canvas.set_y(scale_for(series), label)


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
