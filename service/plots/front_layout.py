"""Where a page's own chart of a front has its points and ticks."""

from typing import NamedTuple

import numpy as np

from pso.problem.spec import ProblemSpec
from pso.types import Array
from service.plots.marks import objective_name, true_front
from service.plots.scale import Tick, along, scale_for

_AXIS_PIXELS = 260  # The ticks must fit on a phone.
_MAX_TRUE_POINTS = 250


class Axis(NamedTuple):
    """Positions are percentages of the chart's size, so that it fits any width."""

    label: str
    ticks: list[Tick]
    positions: list[float]
    true_positions: list[float]


def front_axes(problem: ProblemSpec, front: list[list[float]]) -> list[Axis]:
    values = np.array(front)
    truth = true_front(problem) if problem.objectives == 2 else None
    truth = values[:0] if truth is None else truth[:: len(truth) // _MAX_TRUE_POINTS + 1]
    return [_axis(problem, i, values[:, i], truth[:, i]) for i in range(problem.objectives)]


def _axis(problem: ProblemSpec, index: int, values: Array, truth: Array) -> Axis:
    scale = scale_for([values, truth], linear=True)
    is_upright = index == 1 and problem.objectives == 2
    ticks = scale.ticks(_AXIS_PIXELS, horizontal=not is_upright)

    def percent(positions: Array) -> list[float]:
        places = along(positions, 100)
        return list((100 - places if is_upright else places).round(2).tolist())

    places = percent(np.array([tick.position for tick in ticks]))
    return Axis(
        scale.label(objective_name(problem, index)),
        [Tick(place, tick.text) for place, tick in zip(places, ticks, strict=True)],
        percent(scale.transform(values)),
        percent(scale.transform(truth)),
    )
