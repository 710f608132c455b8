"""Who informs whom. A particle's informants lie at fixed offsets from its own index."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from math import isqrt

import numpy as np

from pso import ranking
from pso.swarm.particles import Particles
from pso.types import Array, Indices

# A block of particles × informants × coordinates has about this many cells.
BLOCK_CELLS = 2**16

# The offsets in a swarm of a given size. The first is always 0: the particle itself.
TOPOLOGIES: dict[str, Callable[[int], Sequence[int]]] = {
    "global": range,
    "ring": lambda size: (0, -1, 1),
    # A grid, wound as a helix so that any swarm size fits.
    "von_neumann": lambda size: (0, -1, 1, -isqrt(size), isqrt(size)),
}


def leaders(topology: str, swarm: Particles) -> Array:
    """Each particle's g: the best p among its informants."""
    if topology == "global":
        return swarm.p[ranking.best(swarm.p_scores), np.newaxis]
    size = len(swarm.p)
    informants = _informants(topology, size, 0, size)
    winners = ranking.merit(swarm.p_scores)[informants].argmin(axis=1)
    best: Indices = informants[np.arange(size), winners]
    return swarm.p[best]


def blocks(topology: str, swarm: Particles) -> Iterator[tuple[slice, Indices]]:
    """The swarm's rows with their informants, so few at a time that memory stays bounded."""
    size, dimensions = swarm.p.shape
    rows = max(BLOCK_CELLS // (len(TOPOLOGIES[topology](size)) * dimensions), 1)
    for first in range(0, size, rows):
        stop = min(first + rows, size)
        yield slice(first, stop), _informants(topology, size, first, stop)


@lru_cache(maxsize=4)
def _informants(topology: str, size: int, first: int, stop: int) -> Indices:
    return (np.arange(first, stop)[:, np.newaxis] + TOPOLOGIES[topology](size)) % size
