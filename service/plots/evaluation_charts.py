"""The charts of a job's evaluations.

Those with many axes are laid out in pixels on one matplotlib `Axes`. Twenty real ones would take a
second to draw.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from pso.types import Array, Document, Indices
from service.plots.canvas import Canvas
from service.plots.marks import Axis, Series
from service.plots.scale import PIXELS_PER_CHARACTER, Linear, Tick, along

_MAX_VECTOR_MARKS = 2000  # an SVG holds more than this as one picture
_EDGE = 14
_PANEL_WIDTH, _PANEL_HEIGHT, _PANEL_FOOT, _PANEL_GAP = 210, 140, 54, 28
_AXIS_SPACING, _MIN_COLUMN_PIXELS, _COLUMN_HEIGHT = 62, 110, 300
_BAR_PIXELS, _MAX_BARS = 26, 12


def in_order(canvas: Canvas, ids: Axis, value: Axis, series: Sequence[Series]) -> None:
    x, y = canvas.set_x(ids.scale, ids.name), canvas.set_y(value.scale, value.name)
    _scatter(canvas, x.transform(ids.values), y.transform(value.values), series)


def slices(
    canvas: Canvas, variables: Sequence[Axis], value: Axis, series: Sequence[Series], note: str
) -> None:
    """Draw the value against each variable, in a grid of panels."""
    ticks = value.scale.ticks(_PANEL_HEIGHT, horizontal=False)
    left = _EDGE + PIXELS_PER_CHARACTER * max((len(tick.text) for tick in ticks), default=0)
    room = canvas.width - left - _EDGE + _PANEL_GAP / 2
    columns = min(max(int(room / _PANEL_WIDTH), 1), len(variables))
    width = room / columns - _PANEL_GAP
    depths = [_depth(axis, width) for axis in variables]
    row_depths = np.maximum.reduceat(depths, range(0, len(depths), columns))
    tops = canvas.top + 26 + np.append(0, np.cumsum(_PANEL_HEIGHT + _PANEL_FOOT + row_depths))
    canvas.use_pixels(tops[-1])
    canvas.write(
        _EDGE / 2, canvas.top + 6, canvas.shorten(value.scale.label(value.name)), ha="left"
    )
    names = _names(canvas, variables, (width + _PANEL_GAP) / canvas.width)
    xs, ys = [], []
    for index, axis in enumerate(variables):
        row, column = divmod(index, columns)
        x, bottom = left + column * room / columns, tops[row] + _PANEL_HEIGHT
        for tick in ticks:
            y = bottom - along(tick.position, _PANEL_HEIGHT)
            canvas.rule(x, y, x + width, y)
            if not column:
                canvas.write(x - 5, y, tick.text, ha="right")
        _horizontal_ticks(canvas, axis, x, bottom, width, _PANEL_HEIGHT)
        canvas.write(x + width / 2, bottom + 30 + depths[index], names[index], strong=True)
        xs.append(x + along(axis.positions, width))
        ys.append(bottom - along(value.positions, _PANEL_HEIGHT))
    _scatter(canvas, np.array(xs), np.array(ys), series, note)


def parallel_coordinates(
    canvas: Canvas, axes: Sequence[Axis], series: Sequence[Series], note: str = ""
) -> None:
    """Draw a line for each row. The axes stand side by side if they fit, or else are stacked."""
    is_upright = canvas.width / len(axes) >= _MIN_COLUMN_PIXELS
    x, y = (_upright_axes if is_upright else _stacked_axes)(canvas, axes)
    paths, handles = np.stack([x.T, y.T], axis=-1), []
    for each in series:
        lines, is_dashed = np.count_nonzero(each.rows), each.is_hollow and not each.is_best
        style: Document = {
            "color": canvas.colour(each.colour),
            "linestyle": ":" if each.marker == "x" else "--" if is_dashed else "-",
            "linewidth": 2.5 if each.is_best and lines == 1 else 0.9,
            "alpha": float(np.clip(3.5 / lines**0.5, 0.15, 1 if each.is_best else 0.6)),
        }
        canvas.axes.add_collection(LineCollection(list(paths[each.rows]), **style), autolim=False)
        handles.append(Line2D([], [], linestyle=style["linestyle"], color=style["color"]))
    canvas.legend(handles, [each.name for each in series], note)


def importance(canvas: Canvas, shares: Mapping[str, float], objective: str) -> None:
    names, values = list(shares), list(shares.values())
    if (others := len(names) - _MAX_BARS + 1) > 1:
        names[-others:], values[-others:] = [f"{others} others"], [sum(values[-others:])]
    axes, rows = canvas.axes, range(len(names))
    bars = axes.barh(rows, values, 0.65, color=canvas.colour(0))
    texts = [f"{value:.0%}" if value >= 0.005 else "<1%" for value in values]
    axes.bar_label(bars, texts, padding=4, color=canvas.theme.text)
    axes.set_yticks(rows, canvas.shorten_apart(names, 0.33), color=canvas.theme.text)
    axes.set(xticks=[], xlim=(0, 1.2 * max(values)), ylim=(len(names) - 0.5, -0.5))
    axes.set_xlabel(canvas.shorten(f"share of the variance of {objective}"), loc="right")
    axes.grid(visible=False)
    canvas.height = 70 + _BAR_PIXELS * len(names)


def id_axis(ids: Indices, rows: Indices) -> Axis:
    """Rows of history have no id, and stand in their order before 0."""
    given = np.count_nonzero(ids < 0)
    places = np.where(ids < 0, -1 - ids - given, ids)
    name = "id" + " (history is before 0)" * bool(given)
    return Axis(name, Linear(places.min(), places.max(), whole=True), places[rows].astype(float))


def _scatter(canvas: Canvas, x: Array, y: Array, series: Sequence[Series], note: str = "") -> None:
    """The last dimension of `x` and `y` runs over the rows."""
    handles, size = [], 4.5 if x.shape[-1] <= 300 else 3 if x.shape[-1] <= 5000 else 1.5
    for each in series:
        style: Document = {
            "color": canvas.colour(each.colour),
            "marker": each.marker,
            "linestyle": "",
        }
        style |= {"markerfacecolor": "none"} if each.is_hollow else {}
        is_dot = not each.is_hollow and each.marker != "x"
        is_ring = each.is_best and each.is_hollow
        style |= {"markeredgewidth": 0 if is_dot else 1.5 if is_ring else 0.9}
        canvas.axes.plot(
            x[..., each.rows].ravel(),
            y[..., each.rows].ravel(),
            markersize=10 if is_ring else size + each.is_best,
            alpha=1 if each.is_best else 0.7,
            rasterized=x.size > _MAX_VECTOR_MARKS,
            **style,
        )
        handles.append(Line2D([], [], markersize=8 if is_ring else 5, **style))
    canvas.legend(handles, [each.name for each in series], note)


def _horizontal_ticks(
    canvas: Canvas, axis: Axis, left: float, y: float, width: float, height: float
) -> None:
    for at, text, is_turned in axis.scale.ticks(width, horizontal=True):
        x, half = left + along(at, width), len(text) * PIXELS_PER_CHARACTER / 2
        canvas.rule(x, y + 3, x, y - height)
        place = (x, y + 6) if is_turned else (np.clip(x, half, canvas.width - half), y + 12)
        canvas.write(*place, text, over_lines=not height, is_turned=is_turned)


def _depth(axis: Axis, width: float) -> float:
    """Return the further pixels that a horizontal axis needs below it for turned texts."""
    ticks = axis.scale.ticks(width, horizontal=True)
    longest = max((len(tick.text) for tick in ticks if tick.is_turned), default=0)
    return max(longest - 1, 0) * PIXELS_PER_CHARACTER


def _names(canvas: Canvas, axes: Sequence[Axis], fraction: float) -> list[str]:
    return canvas.shorten_apart([axis.scale.label(axis.name) for axis in axes], fraction)


def _upright_axes(canvas: Canvas, axes: Sequence[Axis]) -> tuple[Array, Array]:
    """Draw the axes, and return the pixels of each row on each of them."""
    spacing, bottom = canvas.width / len(axes), canvas.top + _COLUMN_HEIGHT + 6
    xs = spacing * (np.arange(len(axes)) + 0.5)
    canvas.use_pixels(bottom + 50)
    names = canvas.shorten_apart([axis.name.partition(" (")[0] for axis in axes], 1 / len(axes))
    for x, axis, name in zip(xs, axes, names, strict=True):
        canvas.rule(x, bottom, x, bottom - _COLUMN_HEIGHT, strong=True)
        for tick in axis.scale.ticks(_COLUMN_HEIGHT, horizontal=False):
            _upright_tick(canvas, x, bottom - along(tick.position, _COLUMN_HEIGHT), tick)
        lines = (
            axis.scale.label(axis.name).replace(" (", "\n(").replace(", log", ",\nlog").split("\n")
        )
        for line, text in enumerate([name, *lines[1:3]]):
            canvas.write(
                x, bottom + 12 + 14 * line, canvas.shorten(text, 1 / len(axes)), strong=not line
            )
    ys = bottom - along(np.array([axis.positions for axis in axes]), _COLUMN_HEIGHT)
    return np.broadcast_to(xs[:, np.newaxis], ys.shape), ys


def _upright_tick(canvas: Canvas, x: float, y: Array, tick: Tick) -> None:
    canvas.rule(x - 3, y, x, y, strong=True)
    canvas.write(
        max(x - 6, len(tick.text) * PIXELS_PER_CHARACTER), y, tick.text, ha="right", over_lines=True
    )


def _stacked_axes(canvas: Canvas, axes: Sequence[Axis]) -> tuple[Array, Array]:
    width = canvas.width - 2 * _EDGE
    ends = canvas.top + 24 + np.cumsum([0, *(_AXIS_SPACING + _depth(x, width) for x in axes)])
    canvas.use_pixels(ends[-1] - _AXIS_SPACING + 28)
    for y, axis, name in zip(ys := ends[:-1], axes, _names(canvas, axes, 0.9), strict=True):
        canvas.rule(_EDGE, y, _EDGE + width, y, strong=True)
        canvas.write(_EDGE, y - 12, name, ha="left", strong=True, over_lines=True)
        _horizontal_ticks(canvas, axis, _EDGE, float(y), width, 0)
    xs = _EDGE + along(np.array([axis.positions for axis in axes]), width)
    return xs, np.broadcast_to(ys[:, np.newaxis], xs.shape)
