"""He, Wu, Wen, Saunders and Paton (2004), Table 6."""

from benchmarks.papers.experiment import Experiment
from benchmarks.runs import Runner

# These are the published means of PSOPC, GSPSO, LSPSO and CPSO.
MEANS = {
    "sphere": (9.5e-29, 1.9e-12, 3.0e-3, 2.3e-15),
    "quadric": (2.71, 62.33, 1805.03, 2.29),
    "schwefel_2_21": (7.5e-3, 1.2, 11.37, 6.1e-2),
    "rosenbrock": (32.44, 52.83, 347.92, 39.70),
    "schwefel_2_26": (-12267.77, -10768.82, -10928.65, -10443.47),
    "rastrigin": (2.91, 21.56, 59.07, 43.76),
    "ackley": (2.3e-14, 9.0e-8, 1.41, 1.6e-8),
    "griewank_100": (3.2e-3, 1.4e-2, 9.6e-3, 1.9e-2),
    "penalized_1": (4.5e-26, 2.0e-3, 1.06, 3.9e-2),
    "penalized_2": (1.1e-3, 8.84e-4, 13.35, 0.38),
}


def tables(runner: Runner, full: bool) -> dict[str, str]:
    return {"he": Experiment.load(runner, "he").side_by_side(lambda case: MEANS[case.benchmark])}
