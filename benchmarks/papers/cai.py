"""Cai, Cui, Zeng and Tan (2008), Tables 1 to 4."""

from dataclasses import replace

from benchmarks.papers.experiment import Case, Experiment
from benchmarks.runs import Runner
from pso.types import Document

# These are the published means of SPSO, MPSO-TVAC and DPSO, by function and dimensions.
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
# The paper is ambiguous on two points. These are our default and the alternative for each.
INTERPRETATIONS: dict[str, Document] = {
    "`dpso`": {},
    "`as_printed`": {"as_printed": True},
    "`wrap`": {"boundary": "wrap"},
}


def tables(runner: Runner, full: bool) -> dict[str, str]:
    experiment = Experiment.load(runner, "cai")
    cases = [
        case if full or case.dimensions <= 100 else replace(case, runs=6)
        for case in experiment.cases
    ]
    selected = [
        c for c in cases if c.benchmark in ("rastrigin", "penalized_2") and c.dimensions == 100
    ]
    dpso = experiment.algorithms["DPSO"]
    interpretations = {
        name: dpso | {"parameters": dpso["parameters"] | change}
        for name, change in INTERPRETATIONS.items()
    }
    return {
        "cai": replace(experiment, cases=cases).side_by_side(_means),
        "cai readings": Experiment(runner, selected, interpretations).side_by_side(
            lambda case: _means(case)[2:] * 3
        ),
    }


def _means(case: Case) -> tuple[float, ...]:
    return MEANS[case.benchmark][case.dimensions]
