"""The engine's speed beside pyswarms' and pygmo's. Exits 1 if a target is missed.

Run `make peers`, then: python -m benchmarks.speed [--write]
"""

import sys
import time
from collections.abc import Callable
from contextlib import chdir
from statistics import median, quantiles
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pygmo
from threadpoolctl import threadpool_limits

import pso
from pso import fast
from scripts.markdown import DOCS, rewrite, table

ROUNDS, ITERATIONS = 21, 1000
WALL = 5.12


class Size(NamedTuple):
    particles: int
    variables: int


SIZES = Size(30, 30), Size(100, 30), Size(100, 300)
Solver = Callable[[Size, int], None]


def ours(size: Size, seed: int) -> None:
    pso.minimize(
        "rastrigin",
        dimensions=size.variables,
        variant="ldiw",
        parameters={"swarm_size": size.particles},
        max_iterations=ITERATIONS,
        seed=seed,
    )


def with_pyswarms(size: Size, seed: int) -> None:
    from pyswarms.single import GlobalBestPSO  # which starts a log in the working directory
    from pyswarms.utils.functions.single_obj import rastrigin

    np.random.seed(seed)  # noqa: NPY002 (it has no generator of its own)
    walls = np.full(size.variables, WALL)
    swarm = GlobalBestPSO(
        *size,
        options={"w": 0.9, "c1": 2.0, "c2": 2.0},
        oh_strategy={"w": "lin_variation"},
        bounds=(-walls, walls),
        velocity_clamp=(-WALL, WALL),
    )
    swarm.optimize(rastrigin, ITERATIONS, verbose=False)


def with_pygmo(size: Size, seed: int) -> None:
    """It has no schedule, so its inertia is the mean of ours."""
    rule = pygmo.pso(ITERATIONS, omega=0.65, eta1=2, eta2=2, variant=1, neighb_type=1, seed=seed)
    swarm = pygmo.population(pygmo.rastrigin(size.variables), size.particles, seed=seed)
    pygmo.algorithm(rule).evolve(swarm)


class Match(NamedTuple):
    name: str
    has_kernels: bool
    rival: str
    peer: Solver
    targets: tuple[float, ...]  # by size


MATCHES = (
    Match("numpy alone", False, "pyswarms", with_pyswarms, (1.5, 2, 2)),
    Match("with `fast`", True, "pygmo", with_pygmo, (1, 2.5, 5)),
)


def nanoseconds(solver: Solver, size: Size, seed: int) -> float:
    began = time.process_time_ns()
    solver(size, seed)
    return (time.process_time_ns() - began) / (ITERATIONS * size.particles * size.variables)


def play(match: Match, size: Size) -> tuple[float, list[str]]:
    """The two take turns, so that a busy moment slows both. The first round only warms up."""
    pairs = [
        (nanoseconds(ours, size, seed), nanoseconds(match.peer, size, seed))
        for seed in range(ROUNDS + 1)
    ][1:]
    low, ratio, high = quantiles((theirs / own for own, theirs in pairs), n=4)
    times = [f"{median(side):.1f}" for side in zip(*pairs, strict=True)]
    return ratio, [*times, f"**{ratio:.2f}** ({low:.2f}–{high:.2f})"]


def main() -> int:
    rows, missed = [], False
    with TemporaryDirectory() as folder, chdir(folder), threadpool_limits(1):
        for match in MATCHES:
            if fast.use(match.has_kernels) != match.has_kernels:
                sys.exit("The `fast` extra is not in use. Run `make peers`.")
            for size, target in zip(SIZES, match.targets, strict=True):
                ratio, cells = play(match, size)
                missed |= ratio < target
                about = [match.name, match.rival, "{} × {}".format(*size)]
                rows.append([*about, *cells, f"{target:g}{', missed' * (ratio < target)}"])
    heads = ["Engine", "Peer", "Particles × variables", "Ours, ns", "Peer, ns", "Ratio", "Target"]
    print(report := table(heads, rows))
    if "--write" in sys.argv:
        rewrite(DOCS / "benchmarks.md", {"speed": report})
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
