"""Neighbourhood topologies. A particle's neighbours lie at fixed offsets from its own index."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from math import isqrt

import numpy as np

from pso.algorithms.swarm.state import Particles
from pso.problem import ranking
from pso.types import Array, Indices

# A block of particles × neighbours × coordinates holds about this many numbers.
BLOCK_CELLS = 2**16

# A topology maps the swarm size to the offsets. The first is always 0, the particle itself.
TOPOLOGIES: dict[str, Callable[[int], Sequence[int]]] = {
    "global": range,
    "ring": lambda size: (0, -1, 1),
    # The grid is wound as a helix, so that any swarm size fits.
    "von_neumann": lambda size: (0, -1, 1, -isqrt(size), isqrt(size)),
}


def neighbourhood_bests(topology: str, swarm: Particles) -> Array:
    """Return each particle's g, which is the best personal best in its neighbourhood."""
    if topology == "global":
        return swarm.p[ranking.best(swarm.p_scores), np.newaxis]
    size = len(swarm.p)
    neighbours = neighbours_of(topology, size, 0, size)
    columns = ranking.fitness(swarm.p_scores)[neighbours].argmin(axis=1)
    best: Indices = neighbours[np.arange(size), columns]
    return swarm.p[best]


def blocks(topology: str, swarm: Particles) -> Iterator[tuple[slice, Indices]]:
    """Yield blocks of rows with their neighbours' indices, small enough to bound the memory."""
    size, dimensions = swarm.p.shape
    rows = max(BLOCK_CELLS // (len(TOPOLOGIES[topology](size)) * dimensions), 1)
    for first in range(0, size, rows):
        stop = min(first + rows, size)
        yield slice(first, stop), neighbours_of(topology, size, first, stop)


@lru_cache(maxsize=4)
def neighbours_of(topology: str, size: int, first: int, stop: int) -> Indices:
    """Return a row of neighbours' indices for each particle from `first` up to `stop`."""
    return (np.arange(first, stop)[:, np.newaxis] + TOPOLOGIES[topology](size)) % size
