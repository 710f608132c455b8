"""A front on a page: a chart and a table, in either of which a click picks a point."""

from collections.abc import Sequence
from hashlib import sha1
from typing import NamedTuple

import numpy as np

from pso.problem.columns import result_rows
from pso.problem.spec import ProblemSpec
from pso.types import Array, Document
from service.dashboard import tables
from service.dashboard.base import link_with
from service.dashboard.filters import to_json
from service.plots.marks import objective_name, true_front
from service.plots.scale import Tick, along, scale_for

_AXIS_PIXELS = 260  # the ticks must fit on a phone
_MAX_TRUE_POINTS = 250


class Axis(NamedTuple):
    """Positions are percentages of the chart's size, so that it fits any width."""

    label: str
    ticks: list[Tick]
    positions: list[float]
    true_positions: list[float]


class FrontView:
    def __init__(
        self, problem: ProblemSpec, rows: Sequence[Document], picked_key: str | None
    ) -> None:
        self._problem, self.rows = problem, rows
        # A key names a point whatever its place, since the front changes while its job runs.
        self.keys = [_key(row["point"]) for row in rows]
        self.links = [link_with(point=key) for key in self.keys]
        self.picked_key = picked_key
        self.picked = dict(zip(self.keys, rows, strict=True)).get(picked_key or "")

    @property
    def axes(self) -> list[Axis]:
        values = np.array([row["values"] for row in self.rows])
        truth = true_front(self._problem) if self._problem.objectives == 2 else None
        truth = values[:0] if truth is None else truth[:: len(truth) // _MAX_TRUE_POINTS + 1]
        return [self._axis(i, values[:, i], truth[:, i]) for i in range(self._problem.objectives)]

    @property
    def table(self) -> tables.Table:
        links = [tables.Cell(str(n), link) for n, link in enumerate(self.links, 1)]
        rows = result_rows({"front": self.rows})
        outputs = tables.output_columns(self._problem, rows)[: self._problem.objectives]
        return tables.Table([tables.Column("point", links), *outputs], self.keys)

    def _axis(self, index: int, values: Array, truth: Array) -> Axis:
        scale = scale_for([values, truth], linear=True)
        is_upright = index == 1 and self._problem.objectives == 2
        ticks = scale.ticks(_AXIS_PIXELS, horizontal=not is_upright)

        def percent(positions: Array) -> list[float]:
            places = along(positions, 100)
            return list((100 - places if is_upright else places).round(2).tolist())

        places = percent(np.array([tick.position for tick in ticks]))
        return Axis(
            scale.label(objective_name(self._problem, index)),
            [Tick(place, tick.text) for place, tick in zip(places, ticks, strict=True)],
            percent(scale.transform(values)),
            percent(scale.transform(truth)),
        )


def _key(point: object) -> str:
    return sha1(to_json(point).encode(), usedforsecurity=False).hexdigest()[:12]
