"""The runs of one variant on one problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from pso.outputs import Outputs
from pso.study.design import Design
from pso.study.quartiles import quartiles
from pso.trace import plain
from pso.types import Array, Document

STATISTICS = "best", "q1", "median", "q3", "worst", "mean", "std"


@dataclass(frozen=True)
class Group:
    name: str
    rows: Sequence[Document]  # a run's `status`, and the figures of its result
    outputs: Outputs

    @property
    def sign(self) -> float:
        """Turns a figure into one to minimize."""
        return float(self.outputs.sign) if self.outputs.objectives == 1 else -1.0

    @cached_property
    def succeeded(self) -> list[Document]:
        """Only these are compared: any other run had less than its budget."""
        return [row for row in self.rows if row["status"] == "succeeded"]

    @cached_property
    def failed(self) -> int:
        return sum(row["status"] == "failed" for row in self.rows)

    @property
    def ended(self) -> int:
        """Without being cancelled."""
        return len(self.succeeded) + self.failed

    @cached_property
    def figures(self) -> Array:
        """The best value of each; or its hypervolume, which is null if it overflows."""
        name = "best_value" if self.outputs.objectives == 1 else "hypervolume"
        return np.array([inf if row[name] is None else row[name] for row in self.succeeded], float)

    @cached_property
    def violations(self) -> Array:
        return np.array([row["violation"] for row in self.succeeded], float)

    @property
    def feasible_figures(self) -> Array:
        figures: Array = self.figures[self.violations == 0]
        return figures

    def summary(self, target: float | None) -> Document:
        figures = self.feasible_figures
        counts = {"runs": self.ended, "failed": self.failed}
        summary: Document = counts | _statistics(figures, self.sign)
        if self.outputs.constraints:
            summary["infeasible"] = len(self.succeeded) - len(figures)
        if target is not None:
            summary |= self._successes(target)
        if self.outputs.objectives > 1:
            references = (row["reference_point"] for row in self.succeeded)
            summary["reference_point"] = next(filter(None, references), None)
        return summary

    def _successes(self, target: float) -> Document:
        met = (self.violations == 0) & (self.sign * self.figures <= self.sign * target)
        spent = [self.succeeded[run]["evaluations"] for run in np.flatnonzero(met)]
        return {
            "success_rate": len(spent) / self.ended if self.ended else None,
            "evaluations_to_target": float(np.median(spent)) if spent else None,
        }


def groups(design: Design, problem: int, rows: Sequence[Document]) -> list[Group]:
    """From the rows of all the problem's runs, in order."""
    outputs, size = design.outputs(problem), design.repeats
    return [
        Group(name, rows[place * size : (place + 1) * size], outputs)
        for place, name in enumerate(design.names)
    ]


def _statistics(figures: Array, sign: float) -> Document:
    if not len(figures):
        return dict.fromkeys(STATISTICS)
    best, worst = sign * (sign * figures).min(), sign * (sign * figures).max()
    # By a power of two, which is exact: the squares of 1e-200 and of 1e200 are no floats.
    exponent = np.frexp(np.abs(figures).max())[1]
    scaled = np.ldexp(figures, -exponent)
    with np.errstate(invalid="ignore", over="ignore"):
        spread = scaled.std(ddof=1) if len(figures) > 1 else np.nan
        mean, std = np.ldexp([scaled.mean(), spread], exponent)
    found = best, *quartiles(figures), worst, mean, std
    return {name: plain(float(value)) for name, value in zip(STATISTICS, found, strict=True)}
