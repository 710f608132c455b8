"""A paper's study in `examples/`, and its table with our figures beside the paper's."""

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
# Schwefel's values run from 0 down to its minimum, so that a factor would let almost any pass.
SCHWEFEL_TOLERANCE = 0.1

# Schwefel has lower values outside its box, and foxholes' optimum is too near a wall for 0.3.
_SHIFTS = {"schwefel_2_26": 0.0, "foxholes": 0.2}


@dataclass(frozen=True)
class Case:
    """A problem of the study, and a row of the paper's table."""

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
        return 0.0 if BENCHMARKS[self.benchmark].walled else _SHIFTS.get(self.benchmark, 0.3)

    @property
    def label(self) -> str:
        return f"`{self.benchmark}`, {self.dimensions}"


@dataclass(frozen=True)
class Experiment:
    runner: Runner
    cases: list[Case]
    algorithms: dict[str, Document]  # by heading: the paper's name, or one of ours as code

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
        self, case: Case, algorithm: str, shift: float = 0.0, figure: str = "best_value"
    ) -> Array:
        """The figure of each run."""
        # Nothing is lower than 0, so a run that gets there may as well end.
        target = {"target": 0} if BENCHMARKS[case.benchmark].lowest(case.dimensions) == 0 else {}
        problem, stop = case.problem | {"shift": shift}, case.stop | target
        return self.runner.measure(
            Series(problem, self.algorithms[algorithm], stop, case.runs), figure
        )

    def summaries(
        self, case: Case, algorithm: str, statistic: str, figure: str = "best_value"
    ) -> tuple[float, float | None]:
        """With the optimum where the paper has it; and shifted, if it can be."""
        summary = getattr(np, statistic)
        moved = summary(self.values(case, algorithm, case.shift, figure)) if case.shift else None
        return summary(self.values(case, algorithm, 0.0, figure)), moved

    def side_by_side(
        self, paper: Callable[[Case], Sequence[float]], statistic: str = "mean"
    ) -> str:
        """Algorithms beyond those that the paper has figures for are ours, shown for comparison."""
        rows, verdicts = [], []
        for case in self.cases:
            cells = []
            for algorithm, printed in zip_longest(self.algorithms, paper(case)):
                ours, moved = self.summaries(case, algorithm, statistic)
                holds = printed is None or agree(printed, ours)
                if printed is not None:
                    verdicts.append(holds)
                cells.append(f"{short(printed)} / {marked(ours, holds)} / {short(moved)}")
            rows.append([case.label, str(case.runs), *cells])
        body = table(["Function, variables", "Runs", *self.algorithms], rows)
        return f"{body}\n\n{sum(verdicts)} of the {len(verdicts)} {statistic}s agree."


def agree(printed: float, ours: float) -> bool:
    if printed < 0:
        return abs(ours / printed - 1) <= SCHWEFEL_TOLERANCE
    return max(printed, ours) <= max(FACTOR * min(printed, ours), SOLVED)
