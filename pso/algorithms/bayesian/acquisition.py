"""Acquisition functions: the logarithm of what an evaluation is expected to gain.

Logarithms still rank the candidates where the expectation itself underflows (Ament et al., 2023).
"""

from dataclasses import dataclass, replace
from math import log, pi, sqrt
from typing import Self

import numpy as np
import scipy

from pso.algorithms.sampling import latin_hypercube
from pso.problem.space import Box
from pso.types import Array, Random

RAYS, RAYS_FOR_TWO = 400, 1200  # The points of a curve lie closer together than those of a surface.
SMOOTHING = 1e-4  # the height and the width of a ray's tail, in extents of the front
MIN_EXTENT = 0.3  # the least range assumed for a front, in standard deviations of the objective
_LOG_ROOT_TWO_PI = log(2 * pi) / 2


def log_expected_improvement(means: Array, deviations: Array, best: Array | float) -> Array:
    """Return log E[max(best − y, 0)] for a normally distributed y."""
    z = ((best - means) / deviations).clip(-1e150, 1e150)
    above, below = np.maximum(z, -1), np.minimum(z, -1)
    direct = np.log(above * scipy.special.ndtr(above) + np.exp(-(above**2) / 2 - _LOG_ROOT_TWO_PI))
    # In the tail the two terms cancel, so factor out the density. Far out, rounding would make
    # what remains zero, so its asymptotic form takes over.
    mills = sqrt(pi / 2) * scipy.special.erfcx(-below / sqrt(2))
    remainder = np.where(below > -1e4, 1 + below * mills, 1 / (3 + below**2))
    tail = np.log(remainder) - below**2 / 2 - _LOG_ROOT_TWO_PI
    result: Array = np.log(deviations) + np.where(z > -1, direct, tail)
    return result


def log_feasibility(means: Array, deviations: Array) -> Array:
    """Return log P(y ≤ 0) for a normally distributed y."""
    result: Array = scipy.special.log_ndtr(-means / deviations)
    return result


@dataclass(frozen=True)
class Rays:
    """Estimates the expected hypervolume improvement, in any number of objectives.

    The hypervolume is proportional to the mean m-th power of the distance from the reference point
    to the front, along random rays (Zhang and Golovin, 2020). Each ray has its own draw of the
    models' errors, so the same mean is also the expectation.
    """

    reference: Array
    # These two have a row per objective and a column per ray.
    inverse_directions: Array
    errors: Array  # in standard deviations
    attained: Array  # the front's distance along each ray
    limits: Array  # the distance at which each ray meets the floor of some objective

    @classmethod
    def of(cls, front: Array, reference: Array, floors: Array, rng: Random) -> Self:
        count = RAYS_FOR_TWO if len(reference) == 2 else RAYS
        # The gaps between sorted uniform numbers are uniform on the simplex.
        cuts = latin_hypercube(count, 0, Box.of([0, 1], len(reference) - 1), rng)[0].T
        directions = np.diff(np.sort(cuts, axis=0), axis=0, prepend=0, append=1).clip(1e-12)
        inverses = 1 / directions / (reference - front.min(axis=0)).clip(MIN_EXTENT)[:, np.newaxis]
        errors = rng.standard_normal(inverses.shape)
        limits = ((reference - floors)[:, np.newaxis] * inverses).min(axis=0)
        rays = cls(reference, inverses, errors, np.zeros(count), limits)
        return replace(rays, attained=rays._distances(front, 0 * front).max(axis=0, initial=0))

    def log_expected_gain(self, means: Array, deviations: Array) -> Array:
        """Return the log expected hypervolume improvement of each row of predictions."""
        distances, m = self._distances(means, deviations), len(self.reference)
        gains = (np.maximum(distances, self.attained) ** m - self.attained**m).sum(axis=1)
        # A small tail still ranks the points that gain on no ray, by how near they come.
        tails = SMOOTHING**2 / (np.abs(distances - self.attained) + SMOOTHING)
        result: Array = np.log(gains + tails @ (self.attained + SMOOTHING) ** (m - 1))
        return result

    def _distances(self, means: Array, deviations: Array) -> Array:
        """Return how far along each ray each point dominates."""
        distances = np.tile(self.limits, (len(means), 1))
        for j, inverses in enumerate(self.inverse_directions):
            terms = np.column_stack([self.reference[j] - means[:, j], deviations[:, j]])
            np.minimum(distances, terms @ [inverses, inverses * self.errors[j]], out=distances)
        return distances
