"""A front on a page: a chart and a table, in either of which a click picks a point."""

from collections.abc import Sequence
from hashlib import sha1
from typing import TYPE_CHECKING

from pso.problem.columns import result_rows
from pso.problem.spec import ProblemSpec
from pso.types import Document
from service.dashboard import tables
from service.dashboard.base import link_with
from service.dashboard.filters import to_json

if TYPE_CHECKING:
    from service.plots.front_layout import Axis


class FrontView:
    def __init__(
        self, problem: ProblemSpec, rows: Sequence[Document], picked_key: str | None
    ) -> None:
        self._problem, self.rows = problem, rows
        # A key names a point whatever its place, since the front changes while its job runs.
        self.keys = [_key(row["point"]) for row in rows]
        self.links = [f"{link_with(point=key)}#picked" for key in self.keys]
        self.picked_key = picked_key
        self.picked = dict(zip(self.keys, rows, strict=True)).get(picked_key or "")

    @property
    def axes(self) -> list["Axis"]:
        from service.plots.front_layout import front_axes  # It imports matplotlib, which is slow.

        return front_axes(self._problem, [row["values"] for row in self.rows])

    @property
    def table(self) -> tables.Table:
        links = [tables.Cell(str(n), link) for n, link in enumerate(self.links, 1)]
        rows = result_rows({"front": self.rows})
        outputs = tables.output_columns(self._problem, rows)[: self._problem.objectives]
        return tables.Table([tables.Column("point", links), *outputs], self.keys)


def _key(point: object) -> str:
    return sha1(to_json(point).encode(), usedforsecurity=False).hexdigest()[:12]
