"""Runs our variants and other libraries' solvers through one interface."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

import pso
from pso.types import Array


class BudgetSpentError(Exception):
    pass


@dataclass
class BudgetedObjective:
    """Enforces the budget and tracks the lowest value, so that no solver scores itself."""

    function: Callable[[Array], Array]  # evaluates a batch of points
    bounds: Array  # a row per variable
    remaining: int
    lowest: float = inf

    def __call__(self, points: Array) -> Array:
        within_budget = points[: self.remaining]
        with np.errstate(all="ignore"):
            values = self.function(within_budget)
        values = np.where(np.isfinite(values), values, inf)
        self.remaining -= len(within_budget)
        self.lowest = values.min(initial=self.lowest)
        if not self.remaining:
            raise BudgetSpentError
        return values


def lowest(solver: str, objective: BudgetedObjective, seed: int) -> float:
    """Return the lowest value that a peer, or one of our variants, finds within the budget."""
    with suppress(BudgetSpentError):
        if solver in PEERS:
            PEERS[solver](objective, seed)
        else:
            options: Any = {"variant": solver, "max_evaluations": objective.remaining, "seed": seed}
            pso.minimize(objective, objective.bounds.tolist(), vectorized=True, **options)
    return objective.lowest


def _ipop_cma(objective: BudgetedObjective, seed: int) -> None:
    """Run IPOP-CMA-ES in the unit cube, with σ = 0.2 and starting points in the middle 80%."""
    import cma

    rng, (lower, upper) = np.random.default_rng(seed), objective.bounds.T
    cma.fmin2(
        None,
        lambda: rng.uniform(0.1, 0.9, len(lower)),
        0.2,
        {"bounds": [0, 1], "seed": seed + 1, "verbose": -9},  # a seed of 0 would use the clock
        restarts=20,
        parallel_objective=lambda unit: objective(lower + unit * (upper - lower)).tolist(),
    )


def _scipy_de(objective: BudgetedObjective, seed: int) -> None:
    from scipy.optimize import differential_evolution

    with np.errstate(all="ignore"):
        differential_evolution(
            lambda columns: objective(columns.T),
            objective.bounds,
            maxiter=objective.remaining,
            tol=0,
            polish=False,
            rng=seed,
            vectorized=True,
            updating="deferred",
        )


PEERS = {"cma": _ipop_cma, "scipy DE": _scipy_de}
