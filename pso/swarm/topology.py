"""Who informs whom. A topology gives each particle its g: the best p among its informants."""

from collections.abc import Callable
from functools import lru_cache
from math import isqrt

import numpy as np

from pso import ranking
from pso.swarm.particles import Particles
from pso.types import Array, Indices


def everyone(swarm: Particles) -> Array:
    return swarm.p[ranking.best(swarm.p_scores), np.newaxis]


def ring(swarm: Particles) -> Array:
    """Itself and the particle on either side, by index."""
    return _best_among(swarm, (0, -1, 1))


def von_neumann(swarm: Particles) -> Array:
    """Itself and four neighbours on a grid, wound as a helix so that any swarm size fits."""
    row = isqrt(len(swarm.p))
    return _best_among(swarm, (0, -1, 1, -row, row))


TOPOLOGIES: dict[str, Callable[[Particles], Array]] = {
    "global": everyone,
    "ring": ring,
    "von_neumann": von_neumann,
}


def _best_among(swarm: Particles, offsets: tuple[int, ...]) -> Array:
    informants = _informants(len(swarm.p), offsets)
    winners = ranking.merit(swarm.p_scores)[informants].argmin(axis=1)
    leaders: Indices = informants[np.arange(len(informants)), winners]
    return swarm.p[leaders]


@lru_cache(maxsize=16)
def _informants(size: int, offsets: tuple[int, ...]) -> Indices:
    return (np.arange(size)[:, np.newaxis] + offsets) % size
