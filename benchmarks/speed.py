"""Compares the engine's speed with that of pyswarms and pygmo. Exits with 1 if a target is missed.

Run `make peers`, then: python -m benchmarks speed [--write]
"""

import sys
import time
from collections.abc import Callable, Sequence
from contextlib import chdir
from functools import partial
from statistics import median, quantiles
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pygmo
from threadpoolctl import threadpool_limits

import pso
from benchmarks.figures import PAGE
from pso.accel import dispatch
from pso.types import Array
from scripts.markdown import rewrite, table

BOUND = 5.12


class Case(NamedTuple):
    variant: str
    particles: int  # for `auto`, those of the peer
    variables: int
    target: float  # the least ratio of the peer's time to ours
    evaluations: int = 100_000
    rounds: int = 11

    @property
    def iterations(self) -> int:
        return self.evaluations // self.particles


Solver = Callable[[Case, int], None]

WITH_NUMPY = [
    Case("ldiw", *each, 50_000, 5) for each in [(30, 30, 1.5), (100, 30, 2), (100, 300, 2)]
]
WITH_FAST = [
    Case("ldiw", 30, 30, 3.5),
    Case("ldiw", 100, 30, 4),
    Case("ldiw", 100, 300, 6, 50_000),
    *(Case(variant, 40, 30, 2) for variant in ("dpso", "psopc", "lapso", "plcpso")),
    Case("auto", 40, 30, 1 / 30, 150_000, 5),
]


# The objective of this case is a Python function, which both solvers call once for each point.
WITH_FUNCTION = Case("ldiw", 40, 10, 1, 1_000_000)


def sphere(x: Array) -> float:
    return float(x @ x)


class SphereProblem(NamedTuple):
    """pygmo takes a problem as an object."""

    variables: int

    def fitness(self, x: Array) -> list[float]:
        return [sphere(x)]

    def get_bounds(self) -> tuple[list[float], list[float]]:
        return [-BOUND] * self.variables, [BOUND] * self.variables


def ours(case: Case, seed: int) -> None:
    parameters = {} if case.variant == "auto" else {"swarm_size": case.particles}
    options: Any = {"parameters": parameters, "max_evaluations": case.evaluations, "seed": seed}
    if case is WITH_FUNCTION:
        pso.minimize(sphere, [(-BOUND, BOUND)] * case.variables, variant=case.variant, **options)
    else:
        pso.minimize("rastrigin", dimensions=case.variables, variant=case.variant, **options)


def with_pyswarms(case: Case, seed: int) -> None:
    # Importing pyswarms creates a log in the working directory, so it waits until that is set.
    from pyswarms.single import GlobalBestPSO
    from pyswarms.utils.functions.single_obj import rastrigin

    np.random.seed(seed)  # noqa: NPY002 (pyswarms uses numpy's global generator)
    upper = np.full(case.variables, BOUND)
    swarm = GlobalBestPSO(
        case.particles,
        case.variables,
        options={"w": 0.9, "c1": 2.0, "c2": 2.0},
        oh_strategy={"w": "lin_variation"},
        bounds=(-upper, upper),
        velocity_clamp=(-BOUND, BOUND),
    )
    swarm.optimize(rastrigin, case.iterations, verbose=False)


def with_pygmo(swarm: Any, case: Case, seed: int) -> None:
    """pygmo has no schedules. These are the constants of the constricted swarm."""
    options = {"omega": 0.729, "eta1": 1.49, "eta2": 1.49, "variant": 1, "neighb_type": 1}
    problem = (SphereProblem if case is WITH_FUNCTION else pygmo.rastrigin)(case.variables)
    population = pygmo.population(problem, case.particles, seed=seed)
    pygmo.algorithm(swarm(case.iterations - 1, seed=seed, **options)).evolve(population)


def nanoseconds(solver: Solver, case: Case, seed: int) -> float:
    began = time.process_time_ns()
    solver(case, seed)
    return (time.process_time_ns() - began) / (case.evaluations * case.variables)


def compare(case: Case, peers: Sequence[Solver]) -> tuple[bool, list[str]]:
    """Return whether the target is met against the fastest peer, and the table's cells.

    The solvers alternate, so that load on the machine slows all. The first round is a warm-up.
    """
    rounds = (
        [nanoseconds(each, case, seed) for each in (ours, *peers)]
        for seed in range(case.rounds + 1)
    )
    own, *others = zip(*list(rounds)[1:], strict=True)
    theirs = min(others, key=median)
    low, ratio, high = quantiles(np.divide(theirs, own), n=4, method="inclusive")
    size = f"{'–' if case.variant == 'auto' else case.particles} × {case.variables}"
    times = (f"{median(side):.1f}" for side in (own, theirs))
    cells = [f"`{case.variant}`", size, *times, f"**{ratio:.3g}** ({low:.3g}–{high:.3g})"]
    if ratio < case.target:
        print(f"MISSED the ratio of {case.target:.2g}:", *cells)
    return ratio >= case.target, cells


def main() -> int:
    pygmos = [partial(with_pygmo, swarm) for swarm in (pygmo.pso, pygmo.pso_gen)]
    found = []
    with TemporaryDirectory() as folder, chdir(folder), threadpool_limits(1):
        dispatch.use(False)
        found += [
            ("numpy alone, vs. pyswarms", *compare(case, [with_pyswarms])) for case in WITH_NUMPY
        ]
        function = WITH_FUNCTION, pygmos[1:]
        found += [("numpy alone, Python function, vs. pygmo", *compare(*function))]
        if not dispatch.use_with_loop():
            sys.exit("The `fast` extra is not in use. Run `make peers`.")
        found += [("`fast`, vs. pygmo", *compare(case, pygmos)) for case in WITH_FAST]
        found += [("`fast`, Python function, vs. pygmo", *compare(*function))]
    header = ["Engine", "Variant", "Particles × variables", "Ours, ns", "Peer, ns", "Ratio"]
    print(report := table(header, [[engine, *cells] for engine, _, cells in found]))
    if "--write" in sys.argv:
        rewrite(PAGE, {"speed": report})
    return int(not all(is_met for _, is_met, _ in found))


if __name__ == "__main__":
    sys.exit(main())
