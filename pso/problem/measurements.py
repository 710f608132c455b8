"""The measured series to which a model is fitted, and the residuals of a simulation of them.

A *simulation* is one array with all simulated series in a row, in the order of the problem's `fit`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np

from pso.types import Array, Document, Indices


@dataclass(frozen=True, eq=False)
class Measurements:
    """`observed` and `sigma` are laid out like a simulation."""

    sizes: dict[str, int]  # the length of each series, by its name
    observed: Array  # A missing observation is NaN.
    sigma: Array  # This is 1 throughout a series that gives none.
    has_sigma: bool  # whether every series gives its sigma

    @classmethod
    def of(cls, fit: Sequence[Document]) -> Self:
        """Build from the `fit` of a valid problem."""
        sizes = {each["name"]: len(each["observed"]) for each in fit}
        observed = np.concatenate([np.array(each["observed"], float) for each in fit])
        sigmas = (np.array(each.get("sigma", 1), float) for each in fit)
        sigma = np.concatenate(list(map(np.broadcast_to, sigmas, sizes.values())))
        return cls(sizes, observed, sigma, all("sigma" in each for each in fit))

    @cached_property
    def used(self) -> Indices:
        """The places in a simulation that have an observation."""
        return np.flatnonzero(np.isfinite(self.observed))

    def weighted(self, simulations: Array) -> Array:
        """Keep the numbers that have an observation, and divide each by its sigma."""
        weighted: Array = simulations.take(self.used, axis=-1) / self.sigma[self.used]
        return weighted

    def residuals(self, simulations: Array) -> Array:
        """Return (simulated − observed) / sigma for one or more simulations."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.weighted(simulations - self.observed)

    def sum_of_squares(self, simulation: Array) -> float:
        """Return the objective. It is not finite if some observation has no simulated number."""
        with np.errstate(over="ignore"):
            return float(np.square(self.residuals(simulation)).sum())

    def split(self, numbers: Array) -> dict[str, Array]:
        """Cut an array that is laid out like a simulation into its series."""
        parts = np.split(numbers, list(accumulate(self.sizes.values())))
        return dict(zip(self.sizes, parts, strict=False))
