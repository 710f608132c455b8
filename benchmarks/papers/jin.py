"""Jin, Knowles, Lu, Liang and Kell (2008), Table 2: Conover's test on the runs' final values.

Each entry of that table is a difference of two mean ranks, so its first five rows fix the rest.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from benchmarks.papers.experiment import Case, Experiment
from benchmarks.runs import Runner
from pso.study.rank_tests import RankTests
from pso.types import Array
from scripts.markdown import short, table

RANKED = ["LAPSO", "IWPSO", "CFPSO", "DVPSO", "COPSO", "CMA-ES"]
PAPER_RUNS = 100

# Each row has L, the least significant difference, and then LAPSO's mean rank minus that of each
# other algorithm.
TABLE_2 = {
    "sphere": (3.8966, 0, 0, 0, -350, -250),
    "griewank": (24.945, -175.395, -222.655, -147.43, -385.07, -38.63),
    "rastrigin": (17.979, -280.39, -331.535, -41.84, 98.69, -196.605),
    "ackley": (18.736, -194.775, -475.27, -253.635, -387.32, -189.0),
    "schaffer_f6": (18.663, 0, -93.68, -104.95, -237.0, -386.37),
    "rosenbrock": (9.7135, 7.675, 7.675, 5.105, -300.825, -24.58),
    "schwefel_2_26": (20.073, -212.53, -212.74, -225.96, 87.91, -357.68),
    "foxholes": (23.128, 213.2, 201.78, -7.8, -19.6, -173.38),
}


def tables(runner: Runner, full: bool) -> dict[str, str]:
    # The budget equals 5000 iterations of a swarm. CMA-ES gets the same, though its batches grow.
    experiment = Experiment.load(runner, "jin")
    cases = [case if full else replace(case, runs=30) for case in experiment.cases]
    return {"jin ranks": _ranks(experiment, cases), "jin medians": _medians(experiment, cases)}


class Ranking(NamedTuple):
    ranks: Array  # the mean rank of each algorithm, on the paper's scale of 1 to 600
    wins: set[tuple[int, int]]  # the pairs (better, worse) that differ significantly


def _published(case: Case) -> Ranking:
    threshold, *leads = TABLE_2[case.benchmark]
    ranks = -np.array([0.0, *leads])
    ranks += (len(RANKED) * PAPER_RUNS + 1) / 2 - ranks.mean()
    return Ranking(ranks, set(_wins(ranks, threshold)))


def _measured(experiment: Experiment, case: Case, shift: float) -> Ranking:
    tests = RankTests([experiment.values(case, name, shift) for name in RANKED])
    ranks, threshold = tests.mean_ranks, tests.least_difference(0, 1)  # the same for every pair
    return Ranking((ranks - 0.5) * PAPER_RUNS / case.runs + 0.5, set(_wins(ranks, threshold)))


def _ranks(experiment: Experiment, cases: list[Case]) -> str:
    rows = []
    recurs: dict[tuple[str, tuple[int, int]], bool] = {}
    for case in cases:
        published, ours = _published(case), _measured(experiment, case, 0.0)
        shifted = _measured(experiment, case, case.shift) if case.shift else None
        columns = [
            [*(f"{rank:.0f}" for rank in each.ranks), str(len(each.wins & published.wins))]
            if each
            else ["–"] * (len(RANKED) + 1)
            for each in (published, ours, shifted)
        ]
        rows.append([case.label, *map(" / ".join, zip(*columns, strict=True))])
        recurs |= {(case.benchmark, pair): pair in ours.wins for pair in published.wins}
    cma_es = RANKED.index("CMA-ES")
    swarms = [holds for (_, pair), holds in recurs.items() if cma_es not in pair]
    return (
        f"{table(['Function, variables', *RANKED, 'Rankings'], rows)}\n\n"
        f"{sum(recurs.values())} of the paper's {len(recurs)} significant rankings recur; "
        f"among the swarms alone, {sum(swarms)} of {len(swarms)}."
    )


def _medians(experiment: Experiment, cases: list[Case]) -> str:
    def cell(case: Case, algorithm: str) -> str:
        return " / ".join(map(short, experiment.summaries(case, algorithm, "median")))

    rows = [[case.label, *(cell(case, name) for name in experiment.algorithms)] for case in cases]
    return table(["Function, variables", *experiment.algorithms], rows)


def _wins(ranks: Array, threshold: float) -> Iterator[tuple[int, int]]:
    for better, worse in combinations(ranks.argsort().tolist(), 2):
        if ranks[worse] - ranks[better] > threshold:
            yield better, worse
