"""The chart of a fit: each simulated series over its observations, with the residuals below."""

from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pso.problem.measurements import Measurements
from pso.types import Array, Document
from service.plots.canvas import Canvas

_MAX_SERIES, _SERIES_PIXELS = 8, 280
_MAX_VECTOR_MARKS, _MAX_ERROR_BARS = 1000, 200
_LARGEST = 1e150  # matplotlib's scales overflow near the ends of a float's range


def fit(canvas: Canvas, measurements: Measurements, simulation: Array) -> None:
    names = list(islice(measurements.sizes, _MAX_SERIES))
    columns = measurements.observed, measurements.sigma, simulation.clip(-_LARGEST, _LARGEST)
    parts = list(map(measurements.split, columns))
    panels = canvas.stacked([5, 2] * len(names), _SERIES_PIXELS * len(names))
    labels = canvas.shorten_apart(names, 150 / canvas.width)
    for name, label, upper, lower in zip(names, labels, panels[::2], panels[1::2], strict=True):
        observed, sigma, simulated = (part[name] for part in parts)
        _series(canvas, upper, observed, sigma * measurements.has_sigma, simulated)
        _residuals(canvas, lower, ((simulated - observed) / sigma).clip(-_LARGEST, _LARGEST))
        upper.set_ylabel(label)
        lower.set_ylabel("residual" if (sigma == 1).all() else "residual / σ")
        upper.sharex(lower)
        upper.tick_params(labelbottom=False)
    panels[-1].set_xlabel("index in the series")
    hidden = len(measurements.sizes) - len(names)
    note = f"{len(names)} of {len(measurements.sizes)} series" * bool(hidden)
    canvas.legend(panels[0].lines[:2], ["observed", "best simulation"], note)


def _series(canvas: Canvas, axes: Axes, observed: Array, sigma: Array, simulated: Array) -> None:
    axes.plot(observed, **_dots(canvas.theme.muted, len(observed)))
    is_short = len(observed) <= _MAX_ERROR_BARS  # A number between two gaps has no line.
    axes.plot(simulated, color=canvas.colour(0), marker="." if is_short else "", markersize=3)
    if is_short and sigma.any():
        ends = observed - sigma.clip(max=_LARGEST), observed + sigma.clip(max=_LARGEST)
        axes.vlines(np.arange(len(observed)), *ends, color=canvas.theme.muted, linewidth=0.8)


def _residuals(canvas: Canvas, axes: Axes, residuals: Array) -> None:
    axes.axhline(0, color=canvas.theme.muted, linewidth=0.8)
    axes.plot(residuals, **_dots(canvas.colour(1), len(residuals)))
    axes.xaxis.set_major_locator(MaxNLocator(canvas.width // 90, integer=True, min_n_ticks=1))


def _dots(colour: str, count: int) -> Document:
    is_crowded = count > _MAX_VECTOR_MARKS
    marks = {"marker": "o", "markersize": 1.5 if is_crowded else 4.5, "markeredgewidth": 0}
    return marks | {"color": colour, "linestyle": "", "rasterized": is_crowded}
