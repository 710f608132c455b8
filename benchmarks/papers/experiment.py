"""A paper's experiment, and its table with our figures beside the paper's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from benchmarks.runs import Cell, Runner
from pso.benchmarks.catalogue import BENCHMARKS
from pso.types import Array, Document
from scripts.markdown import marked, short, table

# Two results agree if they are within this factor, or are both this near to a minimum of 0.
FACTOR, SOLVED = 2, 1e-6
# Schwefel's values run from 0 down to its minimum, so that a factor would let almost any pass.
SCHWEFEL_TOLERANCE = 0.1

# Schwefel has lower values outside its box, and foxholes' optimum is too near a wall for 0.3.
_SHIFTS = {"schwefel_2_26": 0.0, "foxholes": 0.2}


@dataclass(frozen=True)
class Case:
    """A row of a paper's table."""

    benchmark: str
    printed: Sequence[float]  # by algorithm
    runs: int
    problem: Document = field(default_factory=dict)
    stop: Document = field(default_factory=dict)

    @property
    def dimensions(self) -> int:
        return int(self.problem.get("dimensions", BENCHMARKS[self.benchmark].dimensions))

    @property
    def shift(self) -> float:
        return _SHIFTS.get(self.benchmark, 0.3)

    @property
    def label(self) -> str:
        return f"`{self.benchmark}`, {self.dimensions}"


class Experiment(NamedTuple):
    runner: Runner
    algorithms: Mapping[str, Document]  # variant and parameters, by the paper's names
    swarm_size: int

    def values(self, case: Case, algorithm: str, shift: float = 0.0) -> Array:
        """The best value of each run."""
        chosen = self.algorithms[algorithm]
        options = {
            **case.problem,
            **case.stop,
            "shift": shift,
            "variant": chosen["variant"],
            "parameters": {"swarm_size": self.swarm_size, **chosen.get("parameters", {})},
            # Nothing is lower than 0, so a run that gets there may as well end.
            "target": None if BENCHMARKS[case.benchmark].lowest(case.dimensions) else 0,
        }
        return self.runner.measure(Cell(case.benchmark, case.runs, options))

    def summaries(self, case: Case, algorithm: str, statistic: str) -> tuple[float, float | None]:
        """With the optimum where the paper has it; and shifted, if it can be."""
        summary = getattr(np, statistic)
        moved = summary(self.values(case, algorithm, case.shift)) if case.shift else None
        return summary(self.values(case, algorithm)), moved

    def side_by_side(self, cases: Sequence[Case], statistic: str = "mean") -> str:
        """Algorithms beyond those that the paper has figures for are ours, shown for comparison."""
        rows, verdicts = [], []
        for case in cases:
            cells = []
            for algorithm, printed in zip_longest(self.algorithms, case.printed):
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
