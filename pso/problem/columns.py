"""The columns of a table of a job's evaluations or of its result, as CSV or as a data frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np

from pso.problem.codec import PointCodec
from pso.problem.measurements import Measurements
from pso.problem.outputs import OutputSpec
from pso.problem.spec import ProblemSpec
from pso.types import Array, Document

_ORDER = "sequence", "id"
# The columns after the variables. A table has each only if its job has use for it.
EXTRAS = (
    "source",
    "info",
    "folder",
    "error",
    "feasible",
    "time",
    "seconds",
    "excluded",
    "overruled",
    "note",
)


def output_numbers(outputs: OutputSpec, row: Document) -> list[float | None]:
    """List the objective and constraint values of a row of `/evaluations`."""
    value = row["value"]
    values = value if isinstance(value, list) else [value] * outputs.objectives
    return values + (row.get("constraints") or [None] * outputs.constraints)


def observation_of(outputs: OutputSpec, row: Document) -> list[float | None]:
    """List those values, and then the series of a fit. A row may lack them."""
    return output_numbers(outputs, row) + simulation_of(outputs, row.get("series"))


def simulation_of(outputs: OutputSpec, series: Document | None) -> list[float | None]:
    """Put series that are given by name in a row, with None for those that are missing."""
    given = series or {}
    return [
        x for name, size in outputs.series for x in given.get(str(name)) or [None] * (size or 0)
    ]


def series_of(outputs: OutputSpec, observation: Any) -> Document | None:
    """Return the simulated series by name, or None if the observation has no number of them."""
    simulation = np.array(observation, float, ndmin=1)[outputs.scalars :]
    return (
        by_series(outputs.fit, simulation)
        if outputs.fit and np.isfinite(simulation).any()
        else None
    )


def by_series(fit: Measurements, simulation: Array) -> Document:
    """Return a simulation as the API shows it."""
    return {name: with_nulls(each) for name, each in fit.split(simulation).items()}


def variable_remark(fit: Document, name: str) -> str:
    """Say in a word or two why a result's `fit` lists a variable, if it does."""
    if name in fit["at_bound"]:
        return "at a bound"
    return "undetermined" if name in fit["undetermined"] else ""


def as_told(outputs: OutputSpec, observation: Any) -> Document:
    """Split an observation into the `value` and any `constraints` of a tell or a row of history."""
    numbers, count = with_nulls(np.array(observation, float, ndmin=1)), outputs.objectives
    value = series_of(outputs, observation) or (numbers[:count] if count > 1 else numbers[0])
    constraints = numbers[count : outputs.scalars]
    return {"value": value, "constraints": constraints} if constraints else {"value": value}


def output_members(outputs: OutputSpec, numbers: list[float]) -> Document:
    """Split an observation into a row's `value` and `constraints`, and `series` if it is whole."""
    count, scalars = outputs.objectives, outputs.scalars
    value, constraints = _finite_or_none(numbers[:count]), _finite_or_none(numbers[count:scalars])
    series = {"series": series_of(outputs, numbers)} if len(numbers) > scalars else {}
    return {
        "value": value[0] if value and count == 1 else value,
        "constraints": constraints if outputs.constraints else [],
        **series,
    }


def _finite_or_none(numbers: list[float]) -> list[Any] | None:
    """Replace each number that is not finite with None. Return None if no number is finite."""
    return [x if isfinite(x) else None for x in numbers] if any(map(isfinite, numbers)) else None


def with_nulls(numbers: Array) -> list[Any]:
    """Convert an array to lists, with None for each number that is not finite."""
    return list(np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)).tolist())


def result_numbers(outputs: OutputSpec, result: Document) -> Array:
    """Return a row of output values for each of the front's points, or for the one best point."""
    numbers = [output_numbers(outputs, row) for row in result_rows(result)]
    return np.array(numbers, float).reshape(len(numbers), outputs.scalars)


def result_rows(result: Document) -> list[Document]:
    """Give the front's points, or the one best point, the fields of an evaluation."""
    if "front" in result:
        return [row | {"value": row["values"]} for row in result["front"]]
    best = {"point": result["best_point"], "value": result["best_value"]}
    return [result | best | {"id": result.get("best_id")}]


@dataclass(frozen=True)
class EvaluationColumns:
    """Lays out each evaluation as a row: the leading fields, outputs, point and extra fields."""

    codec: PointCodec
    outputs: OutputSpec | None  # Pending points have none.
    extras: list[str]  # the further fields of a row that the job has use for
    leading: Sequence[str] = _ORDER
    has_series: bool = False  # whether the series of a fit follow all other columns

    @cached_property
    def header(self) -> list[str]:
        """A prefix tells a column from an earlier one with the same name."""
        outputs = [f"output.{name}" if name in _ORDER else name for name in self._outputs]
        fixed = [*self.leading, *outputs]
        names = self.codec.labels
        prefix = "" if set(fixed).isdisjoint(names) else "point."
        taken = fixed + [prefix + name for name in names]
        extras = [f"evaluation.{name}" if name in taken else name for name in self.extras]
        series = self.outputs.columns[self.outputs.scalars :] if self.outputs else []
        return taken + extras + series * self.has_series

    def cells(self, row: Document) -> list[object]:
        names, outputs = self.codec.names, self.outputs
        numbers = output_numbers(outputs, row) if outputs else []
        series = simulation_of(outputs, row.get("series")) if outputs and self.has_series else []
        # An inactive variable is absent from the point, and gets None.
        point = map(row["point"].get, names) if names else row["point"]
        shown = (numbers[column] for column in self._outputs.values())
        return [*map(row.get, self.leading), *shown, *point, *map(row.get, self.extras), *series]

    @cached_property
    def _outputs(self) -> dict[str, int]:
        """An output that is both an objective and a constraint has one column."""
        labels = self.outputs.labels if self.outputs else []
        return {label: labels.index(label) for label in labels}


def data_frame(problem: ProblemSpec, rows: list[Document], *, series: bool) -> Any:
    """Return rows as a pandas DataFrame, with those columns of a job's CSV that they have."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_dataframe needs pandas. Run: pip install pandas") from None
    leading = [name for name in _ORDER if not rows or name in rows[0]]
    extras = [name for name in EXTRAS if any(name in row for row in rows)]
    columns = EvaluationColumns(problem.codec, problem.outputs, extras, leading, series)
    return pandas.DataFrame(map(columns.cells, rows), columns=columns.header)
