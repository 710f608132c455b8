"""`auto` and its peers behind one call. A meter keeps the score, so no solver marks itself."""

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
class Meter:
    function: Callable[[Array], Array]  # of a batch
    bounds: Array  # a row per variable
    left: int
    lowest: float = inf

    def __call__(self, points: Array) -> Array:
        paid = points[: self.left]
        with np.errstate(all="ignore"):
            values = self.function(paid)
        values = np.where(np.isfinite(values), values, inf)
        self.left, self.lowest = self.left - len(paid), values.min(initial=self.lowest)
        if not self.left:
            raise BudgetSpentError
        return values


def lowest(solver: str, meter: Meter, seed: int) -> float:
    """The lowest value that a peer, or a variant of ours, finds within the meter's budget."""
    with suppress(BudgetSpentError):
        if solver in PEERS:
            PEERS[solver](meter, seed)
        else:
            options: Any = {"variant": solver, "max_evaluations": meter.left, "seed": seed}
            pso.minimize(meter, meter.bounds.tolist(), vectorized=True, **options)
    return meter.lowest


def _ipop_cma(meter: Meter, seed: int) -> None:
    """In the unit cube: σ = 0.2, starts in the middle 80%, and restarts with twice the points."""
    import cma

    rng, (lower, upper) = np.random.default_rng(seed), meter.bounds.T
    cma.fmin2(
        None,
        lambda: rng.uniform(0.1, 0.9, len(lower)),
        0.2,
        {"bounds": [0, 1], "seed": seed + 1, "verbose": -9},  # it takes seed 0 for "by the clock"
        restarts=20,
        parallel_objective=lambda shares: meter(lower + shares * (upper - lower)).tolist(),
    )


def _scipy_de(meter: Meter, seed: int) -> None:
    from scipy.optimize import differential_evolution

    with np.errstate(all="ignore"):
        differential_evolution(
            lambda columns: meter(columns.T),
            meter.bounds,
            maxiter=meter.left,
            tol=0,
            polish=False,
            rng=seed,
            vectorized=True,
            updating="deferred",
        )


PEERS = {"cma": _ipop_cma, "scipy DE": _scipy_de}
