"""Runs a paper's study from `examples/`, and tabulates our results next to the published ones."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from benchmarks.runs import Runner, Series
from pso.benchmarks.catalogue import BENCHMARKS
from pso.types import Array, Document
from scripts.markdown import marked, short, table

EXAMPLES = Path(__file__).parents[2] / "examples"

# Two results agree if they are within this factor, or are both this near to a minimum of 0.
FACTOR, SOLVED = 2, 1e-6
# Schwefel's values run from 0 down to its minimum, so almost any two are within that factor.
# They must agree to this relative tolerance instead.
SCHWEFEL_TOLERANCE = 0.1

# These cannot take the usual shift of 0.3: Schwefel has lower values outside its bounds, and the
# optimum of foxholes is too close to a bound.
_SHIFTS = {"schwefel_2_26": 0.0, "foxholes": 0.2}


@dataclass(frozen=True)
class Case:
    """One problem of the study, which is one row of the paper's table."""

    problem: Document
    stop: Document
    runs: int

    @property
    def benchmark(self) -> str:
        return str(self.problem["benchmark"])

    @property
    def dimensions(self) -> int:
        return int(self.problem.get("dimensions", BENCHMARKS[self.benchmark].dimensions))

    @property
    def shift(self) -> float:
        return 0.0 if BENCHMARKS[self.benchmark].fixed_bounds else _SHIFTS.get(self.benchmark, 0.3)

    @property
    def label(self) -> str:
        return f"`{self.benchmark}`, {self.dimensions}"


@dataclass(frozen=True)
class Experiment:
    runner: Runner
    cases: list[Case]
    algorithms: dict[str, Document]  # by column heading: the paper's name, or ours in backticks

    @classmethod
    def load(cls, runner: Runner, paper: str) -> "Experiment":
        study = json.loads((EXAMPLES / f"{paper}.json").read_text("utf-8"))
        cases = [
            Case(each, each.pop("stop", study.get("stop")), study["runs"])
            for each in study["problems"]
        ]
        headings = [
            f"`{v['name']}`" if v["name"].islower() else v["name"] for v in study["variants"]
        ]
        return cls(runner, cases, dict(zip(headings, study["variants"], strict=True)))

    def values(
        self, case: Case, algorithm: str, shift: float = 0.0, metric: str = "best_value"
    ) -> Array:
        """Return the given metric of each run."""
        # If the minimum is 0, a run that reaches it cannot improve, so it may stop early.
        minimum = BENCHMARKS[case.benchmark].known_minimum(case.dimensions)
        target = {"target": 0} if minimum == 0 else {}
        problem, stop = case.problem | {"shift": shift}, case.stop | target
        return self.runner.measure(
            Series(problem, self.algorithms[algorithm], stop, case.runs), metric
        )

    def summaries(
        self, case: Case, algorithm: str, statistic: str, metric: str = "best_value"
    ) -> tuple[float, float | None]:
        """Return the statistic on the paper's problem, and on the shifted one if there is one."""
        summary = getattr(np, statistic)
        shifted = summary(self.values(case, algorithm, case.shift, metric)) if case.shift else None
        return summary(self.values(case, algorithm, 0.0, metric)), shifted

    def side_by_side(
        self, paper: Callable[[Case], Sequence[float]], statistic: str = "mean"
    ) -> str:
        """Tabulate published / ours / shifted. Our own extra algorithms have no published value."""
        rows, verdicts = [], []
        for case in self.cases:
            cells = []
            for algorithm, published in zip_longest(self.algorithms, paper(case)):
                ours, shifted = self.summaries(case, algorithm, statistic)
                holds = published is None or agree(published, ours)
                if published is not None:
                    verdicts.append(holds)
                cells.append(f"{short(published)} / {marked(ours, holds)} / {short(shifted)}")
            rows.append([case.label, str(case.runs), *cells])
        body = table(["Function, variables", "Runs", *self.algorithms], rows)
        return f"{body}\n\n{sum(verdicts)} of the {len(verdicts)} {statistic}s agree."


def agree(published: float, ours: float) -> bool:
    if published < 0:
        return abs(ours / published - 1) <= SCHWEFEL_TOLERANCE
    return max(published, ours) <= max(FACTOR * min(published, ours), SOLVED)
