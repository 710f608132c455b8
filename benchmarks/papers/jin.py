"""Jin, Knowles, Lu, Liang and Kell (2008), Table 2: Conover's test on the runs' final values.

Each entry of that table is a difference of two mean ranks, so its first five rows fix the rest.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import stats

from benchmarks.papers.experiment import Case, Experiment
from benchmarks.runs import Runner
from pso.baselines import BASELINES, FUNCTIONS
from pso.types import Array
from scripts.markdown import short, table

RANKED = {
    "LAPSO": {"variant": "lapso"},
    "IWPSO": BASELINES["iwpso"],
    "CFPSO": BASELINES["cfpso"],
    "DVPSO": {"variant": "dvpso"},
    "COPSO": {"variant": "copso"},
    "CMA-ES": {"variant": "cma_es"},
}
OURS = {f"`{name}`": {"variant": name} for name in ("lapso_anchored", "dvpso_anchored")}
PAPER_RUNS = 100

# L, the least significant difference; then LAPSO's mean rank less each other algorithm's.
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
PROBLEMS = {"rosenbrock": {k: v for k, v in FUNCTIONS["dejong_f2"].items() if k != "benchmark"}}


def tables(runner: Runner, full: bool) -> dict[str, str]:
    # The same budget as 5000 iterations of a swarm, also for CMA-ES, whose batches grow.
    runs, stop = PAPER_RUNS if full else 30, {"max_evaluations": 30 * 5001}
    cases = [Case(name, row, runs, PROBLEMS.get(name, {}), stop) for name, row in TABLE_2.items()]
    experiment = Experiment(runner, RANKED | OURS, 30)
    return {"jin ranks": _ranks(experiment, cases), "jin medians": _medians(experiment, cases)}


def _ranks(experiment: Experiment, cases: list[Case]) -> str:
    rows, totals = [], np.zeros(3, dtype=int)
    for case in cases:
        least, *leads = case.printed
        printed = -np.array([0, *leads])
        printed += (len(RANKED) * PAPER_RUNS + 1) / 2 - printed.mean()
        claims = set(_wins(printed, least))
        columns, counts = [list(map(_whole, printed))], [len(claims), 0, 0]
        for i, shift in enumerate([0.0, case.shift] if case.shift else [0.0], 1):
            ranks, least = conover(np.array([experiment.values(case, a, shift) for a in RANKED]))
            counts[i] = len(claims & set(_wins(ranks, least)))
            columns.append(list(map(_whole, (ranks - 0.5) * PAPER_RUNS / case.runs + 0.5)))
        shown = list(map(str, counts))
        if not case.shift:
            columns.append(["–"] * len(RANKED))
            shown[2] = "–"
        totals += counts[0], counts[1], 0
        rows.append([case.label, *map(" / ".join, zip(*columns, strict=True)), " / ".join(shown)])
    body = table(["Function, variables", *RANKED, "Rankings"], rows)
    return f"{body}\n\n{totals[1]} of the paper's {totals[0]} significant rankings recur."


def _medians(experiment: Experiment, cases: list[Case]) -> str:
    def cell(case: Case, algorithm: str) -> str:
        ours = float(np.median(experiment.values(case, algorithm)))
        moved = np.median(experiment.values(case, algorithm, case.shift)) if case.shift else None
        return f"{short(ours)} / {short(moved and float(moved))}"

    rows = [[case.label, *(cell(case, a) for a in experiment.algorithms)] for case in cases]
    return table(["Function, variables", *experiment.algorithms], rows)


def conover(values: Array) -> tuple[Array, float]:
    """Each row's mean rank, and the least difference of two that is significant (Eq. 16)."""
    ranks = stats.rankdata(values).reshape(values.shape)
    groups, runs = values.shape
    within = ranks.var(axis=1, ddof=1).mean()  # S² (N − 1 − T) / (N − k), for equal groups
    return ranks.mean(axis=1), stats.t.ppf(0.975, groups * (runs - 1)) * np.sqrt(2 * within / runs)


def _wins(ranks: Array, least: float) -> Iterator[tuple[int, int]]:
    """The pairs (better, worse) that differ significantly."""
    for better, worse in combinations(ranks.argsort().tolist(), 2):
        if ranks[worse] - ranks[better] > least:
            yield better, worse


def _whole(rank: float) -> str:
    return f"{rank:.0f}"
