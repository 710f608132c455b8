"""The columns in which a job's evaluations are written as CSV."""

from dataclasses import dataclass
from functools import cached_property

from pso.run.plan import Plan
from pso.types import Document

_ORDER = "sequence", "id"


@dataclass(frozen=True)
class EvaluationColumns:
    plan: Plan
    extras: list[str]  # those of `source` and `info` that the job has use for

    @cached_property
    def header(self) -> list[str]:
        """A prefix tells a column from an earlier one with the same name."""
        outputs = [f"output.{name}" if name in _ORDER else name for name in self._outputs]
        fixed = [*_ORDER, *outputs]
        names = self.plan.codec.labels
        prefix = "" if set(fixed).isdisjoint(names) else "point."
        taken = fixed + [prefix + name for name in names]
        return taken + [f"evaluation.{name}" if name in taken else name for name in self.extras]

    def cells(self, row: Document) -> list[object]:
        outputs, names, value = self.plan.outputs, self.plan.codec.names, row["value"]
        values = value if isinstance(value, list) else [value] * outputs.objectives
        numbers = values + (row["constraints"] or [None] * outputs.constraints)
        point = map(row["point"].get, names) if names else row["point"]  # None if inactive
        shown = (numbers[column] for column in self._outputs.values())
        return [row["sequence"], row["id"], *shown, *point, *map(row.get, self.extras)]

    @cached_property
    def _outputs(self) -> dict[str, int]:
        """An output that is both an objective and a constraint has one column."""
        labels = self.plan.outputs.labels
        return {label: labels.index(label) for label in labels}
