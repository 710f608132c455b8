"""Summary statistics for the runs of one variant on one problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from pso.problem.outputs import OutputSpec
from pso.study.design import Design
from pso.trace import plain
from pso.types import Array, Document, Mask

STATISTICS = "best", "q1", "median", "q3", "worst", "mean", "std"
_QUARTILES = 0.25, 0.5, 0.75


@dataclass(frozen=True)
class Group:
    """The runs of one cell of a study, of which only the successful ones have values."""

    name: str
    rows: Sequence[Document]  # each run's `status` and the numbers from its result
    outputs: OutputSpec

    @property
    def sign(self) -> float:
        """The factor that turns a best value or a hypervolume into a value to minimize."""
        return float(self.outputs.sign) if self.outputs.objectives == 1 else -1.0

    @cached_property
    def succeeded(self) -> list[Document]:
        """Only these runs are compared, because the others did not get their whole budget."""
        return [row for row in self.rows if row["status"] == "succeeded"]

    @cached_property
    def failed(self) -> int:
        return sum(row["status"] == "failed" for row in self.rows)

    @property
    def ended(self) -> int:
        """The number of runs that ended without being cancelled."""
        return len(self.succeeded) + self.failed

    @cached_property
    def values(self) -> Array:
        """Each successful run's best value or hypervolume. A null hypervolume has overflowed."""
        name = "best_value" if self.outputs.objectives == 1 else "hypervolume"
        return np.array([inf if row[name] is None else row[name] for row in self.succeeded], float)

    @cached_property
    def violations(self) -> Array:
        return np.array([row["violation"] for row in self.succeeded], float)

    @property
    def feasible_values(self) -> Array:
        values: Array = self.values[self.violations == 0]
        return values

    def summary(self, target: float | None) -> Document:
        values = self.feasible_values
        counts = {"runs": self.ended, "failed": self.failed}
        summary: Document = counts | _statistics(values, self.sign)
        if self.outputs.constraints:
            summary["infeasible"] = len(self.succeeded) - len(values)
        if target is not None:
            summary |= self._successes(target)
        if self.outputs.objectives > 1:
            references = (row["reference_point"] for row in self.succeeded)
            summary["reference_point"] = next(filter(None, references), None)
        return summary

    def met(self, target: float) -> Mask:
        """Mark the successful runs that reached the target."""
        met: Mask = (self.violations == 0) & (self.sign * self.values <= self.sign * target)
        return met

    def _successes(self, target: float) -> Document:
        spent = [self.succeeded[run]["evaluations"] for run in np.flatnonzero(self.met(target))]
        return {
            "success_rate": len(spent) / self.ended if self.ended else None,
            "evaluations_to_target": float(np.median(spent)) if spent else None,
        }


def groups(design: Design, problem: int, rows: Sequence[Document]) -> list[Group]:
    """Split the rows of a problem's runs, which are in order of run number, by variant."""
    outputs, size = design.outputs(problem), design.runs
    return [
        Group(name, rows[index * size : (index + 1) * size], outputs)
        for index, name in enumerate(design.names)
    ]


def _statistics(values: Array, sign: float) -> Document:
    if not len(values):
        return dict.fromkeys(STATISTICS)
    best, worst = sign * (sign * values).min(), sign * (sign * values).max()
    # Scale by a power of two, which is exact, so that squares neither underflow nor overflow.
    exponent = np.frexp(np.abs(values).max())[1]
    scaled = np.ldexp(values, -exponent)
    with np.errstate(invalid="ignore", over="ignore"):
        spread = scaled.std(ddof=1) if len(values) > 1 else np.nan
        mean, std = np.ldexp([scaled.mean(), spread], exponent)
    found = best, *quartiles(values), worst, mean, std
    return {name: plain(float(value)) for name, value in zip(STATISTICS, found, strict=True)}


def quartiles(values: Array) -> Array:
    """Return q1, the median and q3 along the first axis, with NaN for any that is not finite."""
    low, high = (np.quantile(values, _QUARTILES, 0, method=end) for end in ("lower", "higher"))
    with np.errstate(invalid="ignore", over="ignore"):
        direct = np.quantile(values, _QUARTILES, 0)
        # Interpolation takes a difference. If that overflows, halving the values prevents it.
        between = np.where(np.isfinite(direct), direct, 2 * np.quantile(values / 2, _QUARTILES, 0))
    found = np.where(low == high, low, between)
    return np.where(np.isfinite(found), found, np.nan)
