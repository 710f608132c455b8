"""The charts, each drawn from plain arrays."""

from collections.abc import Mapping, Sequence

import numpy as np

from pso.study.curve import Band
from pso.study.group import Group
from pso.study.quartiles import quartiles
from pso.types import Array, Document
from service.plots.canvas import Canvas
from service.plots.scale import Scale

_MOST_DOTS = 100  # beside a box
_BOX_PIXELS = 38
_END_DOT: Document = {"marker": "o", "markersize": 4, "markevery": slice(-1, None)}


def curve(canvas: Canvas, evaluations: Array, values: Array, label: str) -> None:
    if not np.isfinite(values).any():
        canvas.say("No feasible point has been evaluated.")
        return
    scale = _against_evaluations(canvas, evaluations, [values], label)
    # A best value holds until a better one comes.
    style = "default" if label == "diversity" else "steps-post"
    canvas.axes.plot(
        evaluations, scale.place(values), color=canvas.colour(0), drawstyle=style, **_END_DOT
    )


def bands(canvas: Canvas, by_name: Mapping[str, Band | None], label: str) -> None:
    drawn = [band for band in by_name.values() if band and np.isfinite(band.median).any()]
    if not drawn:
        canvas.say("No run has a feasible result.")
        return
    spent = np.concatenate([band.evaluations for band in drawn])
    edges = [values for band in drawn for values in band[1:]]
    scale, lines = _against_evaluations(canvas, spent, edges, label), []
    for series, band in enumerate(by_name.values()):
        x, *edges = band or [np.empty(0)] * 4
        q1, median, q3 = map(scale.place, edges)
        colour, dashes = canvas.colour(series), canvas.dashes(series)
        canvas.axes.fill_between(x, q1, q3, color=colour, alpha=0.16, linewidth=0)
        lines += canvas.axes.plot(x, median, color=colour, linestyle=dashes, **_END_DOT)
    canvas.legend(lines, list(by_name))
    canvas.axes.set_xlabel("evaluations; median and quartiles")


def boxes(canvas: Canvas, groups: Sequence[Group], label: str) -> None:
    """Quartiles, with whiskers to the best and the worst run."""
    figures = [each[np.isfinite(each)] for each in (group.feasible_figures for group in groups)]
    if not any(map(len, figures)):
        canvas.say("No run has a feasible result.")
        return
    scale, axes = Scale(figures), canvas.axes
    for row, values in enumerate(figures):
        if len(values):
            _box(canvas, row, scale, values)
    labels = [canvas.fitted(group.name, 0.33) + _left_out(group) for group in groups]
    axes.set_yticks(range(len(groups)), labels, color=canvas.theme.ink)
    axes.set_ylim(len(groups) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    scale.mark(axes.xaxis, label, canvas.x_ticks)
    canvas.height = max(90 + _BOX_PIXELS * len(groups), 300)


def front(canvas: Canvas, values: Array, senses: Sequence[str], truth: Array | None) -> None:
    if len(senses) > 2:
        _parallel_axes(canvas, values)
        return
    axes, known = canvas.axes, values if truth is None else np.vstack([values, truth])
    x, y = (Scale([column], linear=True) for column in known.T)
    found = axes.scatter(
        x.place(values[:, 0]), y.place(values[:, 1]), 14, canvas.colour(0), zorder=3
    )
    if truth is not None:
        ideal = axes.scatter(x.place(truth[:, 0]), y.place(truth[:, 1]), 1, canvas.theme.faint)
        canvas.legend([found, ideal], ["found", "true front"])
    x.mark(axes.xaxis, f"objective 0 ({senses[0]})", canvas.x_ticks)
    y.mark(axes.yaxis, f"objective 1 ({senses[1]})")


def _against_evaluations(
    canvas: Canvas, spent: Array, series: Sequence[Array], label: str
) -> Scale:
    scale = Scale(series)
    scale.mark(canvas.axes.yaxis, label)
    Scale([spent], linear=True).mark(canvas.axes.xaxis, "evaluations", canvas.x_ticks)
    canvas.axes.set_xlim(0, 1.02 * spent.max())
    return scale


def _box(canvas: Canvas, row: int, scale: Scale, values: Array) -> None:
    q1, median, q3 = scale.place(quartiles(values))
    axes, colour, places = canvas.axes, canvas.colour(row), scale.place(values)
    axes.hlines([row, row], [places.min(), q3], [q1, places.max()], colour, linewidth=1)
    axes.fill_between([q1, q3], row - 0.3, row + 0.3, facecolor=(colour, 0.2), edgecolor=colour)
    axes.vlines(median, row - 0.3, row + 0.3, colour, linewidth=2.5)
    if len(values) <= _MOST_DOTS:
        heights = row + np.linspace(-0.18, 0.18, len(values))
        axes.scatter(places, heights, 9, colour, alpha=0.6, linewidths=0)


def _left_out(group: Group) -> str:
    counts = {"failed": group.failed, "infeasible": np.count_nonzero(group.violations)}
    reasons = ", ".join(f"{count} {reason}" for reason, count in counts.items() if count)
    return reasons and f"\n({reasons})"


def _parallel_axes(canvas: Canvas, values: Array) -> None:
    """A line for each point, across the objectives."""
    low, high = values.min(axis=0) / 2, values.max(axis=0) / 2
    shares = (values / 2 - low) / np.where(high > low, high - low, 1)
    canvas.axes.plot(shares.T, color=canvas.colour(0), alpha=0.35, linewidth=1)
    has_room = canvas.width / len(low) > 110
    labels = [
        f"{i}" + f"\n{2 * a:.3g} to {2 * b:.3g}" * has_room
        for i, (a, b) in enumerate(zip(low, high, strict=True))
    ]
    canvas.axes.set_xticks(range(len(labels)), labels)
    canvas.axes.set_yticks([0, 1], ["lowest", "highest"])
    canvas.axes.set_xlabel("objective")
