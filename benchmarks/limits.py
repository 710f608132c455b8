"""Each variant against the median that a correct one reaches, over seeds 0 to 9, in 30 variables.

Run: python benchmarks/limits.py
"""

import sys
from statistics import median
from typing import NamedTuple

import pso

SEEDS = range(10)


class Limit(NamedTuple):
    variant: str
    benchmark: str
    at_most: float
    swarm_size: int = 40
    iterations: int = 2500
    shift: float = 0.0
    velocity_limit: float | None = None


# With the optimum moved off centre: sphere, Rastrigin and Ackley.
_SHIFTED = {
    "ldiw": (1e-10, 47, 1e-5),
    "constriction": (1e-10, 100, 4),
    "ring": (1e-3, 63, 1),
    "psopc": (1e-3, 65, 2.4),
    "dpso": (1e-10, 12, 1e-6),
}

LIMITS = [
    *(
        Limit(variant, benchmark, at_most, shift=0.3)
        for variant, limits in _SHIFTED.items()
        for benchmark, at_most in zip(("sphere", "rastrigin", "ackley"), limits, strict=True)
    ),
    # At the settings of He (2004).
    Limit("ldiw", "rastrigin", 35, 100, 2000, velocity_limit=0.25),
    Limit("ldiw", "quadric", 150, 100, 2000, velocity_limit=0.25),
    Limit("ldiw", "schwefel_2_26", -10_000, 100, 2000, velocity_limit=0.25),
    Limit("psopc", "sphere", 1e-25, 100, 2000),
    Limit("psopc", "rosenbrock", 80, 100, 2000),
    # At the settings of Cai (2008).
    Limit("dpso", "ackley", 1e-8, 100, 1500),
    Limit("dpso", "penalized_2", 1e-19, 100, 1500),
    Limit("dpso", "rastrigin", 16, 100, 1500),
]


def measure(limit: Limit) -> float:
    return median(
        pso.minimize(
            limit.benchmark,
            dimensions=30,
            shift=limit.shift,
            variant=limit.variant,
            parameters={"swarm_size": limit.swarm_size, "velocity_limit": limit.velocity_limit},
            max_iterations=limit.iterations,
            seed=seed,
        ).best_value
        for seed in SEEDS
    )


def main() -> int:
    print("| Variant | Function | Shift | Particles × iterations | Median | Limit |")
    print("|---|---|---|---|---|---|")
    misses = 0
    for limit in LIMITS:
        found = measure(limit)
        missed = found > limit.at_most
        misses += missed
        print(
            f"| `{limit.variant}` | `{limit.benchmark}` | {limit.shift:g} "
            f"| {limit.swarm_size} × {limit.iterations} | {found:.3g} "
            f"| {limit.at_most:g}{' **missed**' * missed} |"
        )
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
