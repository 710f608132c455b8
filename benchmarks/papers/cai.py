"""Cai, Cui, Zeng and Tan (2008), Tables 1 to 4."""

from benchmarks.papers.experiment import Case, Experiment
from benchmarks.runs import Runner
from pso.baselines import BASELINES
from pso.types import Document

ALGORITHMS = {
    "SPSO": BASELINES["spso"],
    "MPSO-TVAC": {"variant": "mpso_tvac"},
    "DPSO": {"variant": "dpso"},
}
MEANS = {
    "schwefel_2_26": {
        30: (-6.72e3, -6.62e3, -8.58e3),
        50: (-1.01e4, -9.77e3, -1.38e4),
        100: (-1.81e4, -1.79e4, -2.72e4),
        200: (-3.13e4, -4.02e4, -5.51e4),
        300: (-4.34e4, -5.69e4, -7.99e4),
    },
    "rastrigin": {
        30: (19.9, 16.0, 6.40),
        50: (39.9, 36.4, 15.3),
        100: (93.7, 88.1, 41.4),
        200: (223, 194, 99.8),
        300: (363, 266, 212),
    },
    "ackley": {
        30: (7.59e-6, 6.51e-14, 4.78e-11),
        50: (1.70e-4, 9.95e-5, 1.58e-8),
        100: (0.331, 0.469, 3.68e-7),
        200: (2.13, 0.694, 9.49e-7),
        300: (3.15, 0.766, 1.59e-6),
    },
    "penalized_2": {
        30: (7.38e-4, 7.93e-23, 5.16e-23),
        50: (6.74e-3, 1.19e-2, 1.62e-17),
        100: (29.0, 0.377, 8.24e-11),
        200: (1.81e3, 2.17, 1.74e-10),
        300: (1.47e4, 3.73, 4.03e-11),
    },
}
# The two choices that the text leaves in doubt.
READINGS: dict[str, Document] = {
    "`dpso`": {"variant": "dpso"},
    "`as_printed`": {"variant": "dpso", "parameters": {"as_printed": True}},
    "`wrap`": {"variant": "dpso", "parameters": {"boundary": "wrap"}},
}


def tables(runner: Runner, full: bool) -> dict[str, str]:
    def case(name: str, size: int, means: tuple[float, ...]) -> Case:
        runs = 20 if full or size <= 100 else 6
        return Case(name, means, runs, {"dimensions": size}, {"max_iterations": 50 * size})

    cases = [case(name, *row) for name, rows in MEANS.items() for row in rows.items()]
    doubts = [case(name, 100, MEANS[name][100][2:] * 3) for name in ("rastrigin", "penalized_2")]
    return {
        "cai": Experiment(runner, ALGORITHMS, 100).side_by_side(cases),
        "cai readings": Experiment(runner, READINGS, 100).side_by_side(doubts),
    }
