"""Compares the engine's speed with that of pyswarms and pygmo. Exits with 1 if a target is missed.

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
from pso.accel import dispatch
from scripts.markdown import DOCS, rewrite, table

ROUNDS, ITERATIONS = 21, 1000
BOUND = 5.12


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
    # Importing pyswarms creates a log in the working directory, so it waits until that is set.
    from pyswarms.single import GlobalBestPSO
    from pyswarms.utils.functions.single_obj import rastrigin

    np.random.seed(seed)  # noqa: NPY002 (pyswarms uses numpy's global generator)
    upper = np.full(size.variables, BOUND)
    swarm = GlobalBestPSO(
        *size,
        options={"w": 0.9, "c1": 2.0, "c2": 2.0},
        oh_strategy={"w": "lin_variation"},
        bounds=(-upper, upper),
        velocity_clamp=(-BOUND, BOUND),
    )
    swarm.optimize(rastrigin, ITERATIONS, verbose=False)


def with_pygmo(size: Size, seed: int) -> None:
    """pygmo has no inertia schedule, so it gets the mean of ours."""
    rule = pygmo.pso(ITERATIONS, omega=0.65, eta1=2, eta2=2, variant=1, neighb_type=1, seed=seed)
    swarm = pygmo.population(pygmo.rastrigin(size.variables), size.particles, seed=seed)
    pygmo.algorithm(rule).evolve(swarm)


class Pairing(NamedTuple):
    name: str
    has_kernels: bool
    peer_name: str
    peer: Solver
    targets: tuple[float, ...]  # one for each of SIZES


PAIRINGS = (
    Pairing("numpy alone", False, "pyswarms", with_pyswarms, (1.5, 2, 2)),
    Pairing("with `fast`", True, "pygmo", with_pygmo, (1, 2.5, 5)),
)


def nanoseconds(solver: Solver, size: Size, seed: int) -> float:
    began = time.process_time_ns()
    solver(size, seed)
    return (time.process_time_ns() - began) / (ITERATIONS * size.particles * size.variables)


def compare(pairing: Pairing, size: Size) -> tuple[float, list[str]]:
    """Return the median ratio of the peer's time to ours, and the table's cells.

    The two alternate, so that load on the machine slows both. The first round is a warm-up.
    """
    pairs = [
        (nanoseconds(ours, size, seed), nanoseconds(pairing.peer, size, seed))
        for seed in range(ROUNDS + 1)
    ][1:]
    low, ratio, high = quantiles((theirs / own for own, theirs in pairs), n=4)
    times = [f"{median(side):.1f}" for side in zip(*pairs, strict=True)]
    return ratio, [*times, f"**{ratio:.2f}** ({low:.2f}–{high:.2f})"]


def main() -> int:
    rows, missed = [], False
    with TemporaryDirectory() as folder, chdir(folder), threadpool_limits(1):
        for pairing in PAIRINGS:
            if dispatch.use(pairing.has_kernels) != pairing.has_kernels:
                sys.exit("The `fast` extra is not in use. Run `make peers`.")
            for size, target in zip(SIZES, pairing.targets, strict=True):
                ratio, cells = compare(pairing, size)
                missed |= ratio < target
                labels = [pairing.name, pairing.peer_name, "{} × {}".format(*size)]
                rows.append([*labels, *cells, f"{target:g}{', missed' * (ratio < target)}"])
    header = ["Engine", "Peer", "Particles × variables", "Ours, ns", "Peer, ns", "Ratio", "Target"]
    print(report := table(header, rows))
    if "--write" in sys.argv:
        rewrite(DOCS / "benchmarks.md", {"speed": report})
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
