"""Hossen, Rabbi and Rahman, Tables IV to VIII. It gives no swarm size, budget or number of runs."""

from benchmarks.papers.experiment import Case, Experiment
from benchmarks.runs import Runner
from pso.types import Document

ALGORITHMS: dict[str, Document] = {
    "APSO": {"variant": "apso"},
    "PSO": {"variant": "ldiw", "parameters": {"inertia": 0.4}},
}
PRINTED = {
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
    experiment, stop = Experiment(runner, ALGORITHMS, 40), {"max_iterations": 2500}
    return {
        f"hossen {statistic}s": experiment.side_by_side(
            [Case(name, figures, 30, stop=stop) for name, figures in rows.items()], statistic
        )
        for statistic, rows in PRINTED.items()
    }
