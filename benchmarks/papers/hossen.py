"""Hossen, Rabbi and Rahman, Tables IV to VIII.

The paper gives no swarm size, budget or number of runs.
"""

from benchmarks.papers.experiment import Experiment
from benchmarks.runs import Runner

# These are the published results of APSO and PSO.
PUBLISHED = {
    "mean": {
        "sphere": (0.020241, 1900.012424),
        "rastrigin": (0.003815, 227.450577),
        "rosenbrock": (1075.520323, 21171615),
        "schaffer_f6": (0.009918, 0.020241),
        "griewank": (0.024154, 0.989998),
    },
    "median": {
        "sphere": (0.003684, 0.012686),
        "rastrigin": (0.003540, 248.506256),
        "rosenbrock": (1016.576172, 24.078638),
        "schaffer_f6": (0.0, 0.003684),
        "griewank": (0.000006, 0.999956),
    },
}


def tables(runner: Runner, full: bool) -> dict[str, str]:
    experiment = Experiment.load(runner, "hossen")

    def compared(statistic: str) -> str:
        return experiment.side_by_side(lambda case: PUBLISHED[statistic][case.benchmark], statistic)

    return {f"hossen {statistic}s": compared(statistic) for statistic in PUBLISHED}
