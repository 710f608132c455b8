"""The tables that the page of a fit shows: its parameters, their correlations, and its series."""

from typing import NamedTuple, Self

from pso.problem.columns import variable_remark
from pso.problem.spec import ProblemSpec
from pso.types import Document
from service.dashboard import tables
from service.dashboard.filters import MISSING, number, to_text
from service.dashboard.tables import Cell, Column, Table

_MAX_ROWS, _MAX_CORRELATED = 200, 30
_STRONG = 0.95  # Beyond this correlation, the data hardly tell two parameters apart.


class FitView(NamedTuple):
    parameters: Table
    correlations: Table | None
    series: Table

    @classmethod
    def of(cls, problem: ProblemSpec, result: Document) -> Self:
        fit, point, labels = result["fit"], result["best_point"], problem.codec.labels
        values = point if problem.codec.names else dict(zip(labels, point, strict=True))
        rmse = dict(list(fit["rmse"].items())[:_MAX_ROWS])
        series = [tables.texts("series", list(rmse)), tables.numbers("RMSE", [*rmse.values()], 4)]
        return cls(_parameters(values, fit), _correlations(labels, fit), _table(series))


def _parameters(values: Document, fit: Document) -> Table:
    names = list(values)[:_MAX_ROWS]
    shown = (number(x, 7) if type(x) is float else to_text(x) for x in map(values.get, names))
    columns = [
        tables.texts("parameter", names),
        tables.texts("value", list(shown)),
        tables.numbers("standard error", [fit["standard_errors"][name] for name in names], 2),
    ]
    if fit["at_bound"] or fit["undetermined"]:
        remarks = [Cell(variable_remark(fit, name), style="loss") for name in names]
        columns.append(Column("remark", remarks))
    return _table(columns)


def _correlations(labels: list[str], fit: Document) -> Table | None:
    matrix = fit["correlation"] or []
    rows = [i for i, row in enumerate(matrix) if row[i] is not None][:_MAX_CORRELATED]
    if len(rows) < 2:
        return None
    columns = [Column(labels[j], [_cell(matrix[i][j], i == j) for i in rows]) for j in rows]
    names = tables.texts("parameter", [labels[i] for i in rows])
    return Table([names, *columns], range(len(rows)), compares_rows=True)


def _cell(correlation: float, is_diagonal: bool) -> Cell:
    if is_diagonal:
        return Cell(MISSING)
    if abs(correlation) > _STRONG:
        return Cell(f"{correlation:.3f}", style="loss", title="strongly correlated")
    return Cell(f"{correlation:.2f}")


def _table(columns: list[Column]) -> Table:
    return Table(columns, range(len(columns[0].cells)))
