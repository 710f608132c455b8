"""The results that a correct implementation of each variant must reach, over seeds 0 to 9."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.runs import Runner, Series
from pso.types import Array

RUNS = 10


class Limit(NamedTuple):
    """An upper limit on a variant's median best value, in 30 variables."""

    variant: str
    benchmark: str
    at_most: float
    swarm_size: int = 40
    iterations: int = 2500
    shift: float = 0.0
    velocity_limit: float | None = None

    def measure(self, runner: Runner) -> float:
        return float(np.median(self._values(runner, RUNS)))

    def holds(self, runner: Runner) -> bool:
        """Check the limit, and skip the other runs if a majority is already within it."""
        majority = self._values(runner, RUNS // 2 + 1)
        return bool(majority.max() <= self.at_most) or self.measure(runner) <= self.at_most

    def _values(self, runner: Runner, runs: int) -> Array:
        problem = {"benchmark": self.benchmark, "dimensions": 30, "shift": self.shift}
        parameters = {"swarm_size": self.swarm_size, "velocity_limit": self.velocity_limit}
        variant = {"variant": self.variant, "parameters": parameters}
        return runner.measure(Series(problem, variant, {"max_iterations": self.iterations}, runs))


class FrontLimit(NamedTuple):
    """An upper limit on the mean γ or δ of `plc_mopso` after 10,000 evaluations."""

    benchmark: str
    metric: str
    at_most: float

    def measure(self, runner: Runner) -> float:
        problem, stop = {"benchmark": self.benchmark}, {"max_evaluations": 10_000}
        series = Series(problem, {"variant": "plc_mopso"}, stop, RUNS)
        return float(runner.measure(series, self.metric).mean())


SHIFTED_FUNCTIONS = "sphere", "rastrigin", "ackley"
SHIFTED = {
    variant: [Limit(variant, *pair, shift=0.3) for pair in zip(SHIFTED_FUNCTIONS, row, strict=True)]
    for variant, row in {
        "original": (1800, 280, 11),
        "ldiw": (1e-10, 47, 1e-5),
        "constriction": (1e-10, 100, 4),
        "ring": (1e-3, 63, 1),
        "extended": (1e-10, 125, 4),
        "turbulence": (1e-3, 35, 0.1),
        "tvac": (1e-10, 53, 2.5),
        "mpso_tvac": (1e-10, 37, 1e-6),
        "fips": (1e-3, 110, 0.1),
        "psopc": (1e-3, 65, 2.4),
        "dpso": (1e-10, 12, 1e-6),
        "apso": (1e-10, 28, 1e-10),
        "nlcpso": (1e-10, 96, 3.5),
        "plcpso_stable": (1e-9, 87, 1e-3),
        "dvpso_anchored": (1e-9, 140, 6.5),
        "lapso_anchored": (1e-10, 130, 0.01),
    }.items()
}

CENTRED = [
    # These use the settings of He (2004).
    Limit("ldiw", "rastrigin", 35, 100, 2000, velocity_limit=0.25),
    Limit("ldiw", "quadric", 150, 100, 2000, velocity_limit=0.25),
    Limit("ldiw", "schwefel_2_26", -10_000, 100, 2000, velocity_limit=0.25),
    Limit("psopc", "sphere", 1e-25, 100, 2000),
    Limit("psopc", "rosenbrock", 80, 100, 2000),
    # These use the settings of Cai (2008).
    Limit("dpso", "ackley", 1e-8, 100, 1500),
    Limit("dpso", "penalized_2", 1e-19, 100, 1500),
    Limit("dpso", "rastrigin", 16, 100, 1500),
    # These use the settings of Jin (2008).
    Limit("lapso", "sphere", 1e-100, 30, 5000),
    Limit("lapso", "griewank", 1e-10, 30, 5000),
    Limit("lapso", "schwefel_2_26", -12_500, 30, 5000),
    Limit("copso", "rastrigin", 0.1, 30, 5000),
    Limit("copso", "schwefel_2_26", -12_500, 30, 5000),
    Limit("dvpso", "sphere", 1e-100, 30, 5000),
    Limit("dvpso", "ackley", 1e-10, 30, 5000),
    # These use the settings of Shen (2010).
    Limit("plcpso", "rastrigin", 1e-8, 40, 5000),
    Limit("plcpso", "sphere", 1e-100, 40, 5000),
]

FRONTS = {
    benchmark: [FrontLimit(benchmark, "gamma", gamma), FrontLimit(benchmark, "delta", delta)]
    for benchmark, (gamma, delta) in {
        "sch": (4e-3, 0.25),
        "fon": (1.5e-3, 0.25),
        "pol": (2.5e-2, 0.35),
        "kur": (5.5e-2, 0.5),
    }.items()
}


def missed(runner: Runner) -> list[Limit | FrontLimit]:
    """Print each measurement beside its limit, and return the limits that are exceeded."""
    groups: list[Sequence[Limit | FrontLimit]] = [*SHIFTED.values(), CENTRED, *FRONTS.values()]
    found = [(limit, limit.measure(runner)) for group in groups for limit in group]
    for limit, value in found:
        print(f"{value:10.3g}  {limit}")
    return [limit for limit, value in found if value > limit.at_most]
