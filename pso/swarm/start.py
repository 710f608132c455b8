"""Where a swarm begins. A start gives positions and velocities, for a size and a top speed."""

from collections.abc import Callable

import numpy as np

from pso.box import Box
from pso.types import Array, Random

Start = Callable[[int, float, Box, Random], tuple[Array, Array]]


def uniform(size: int, top_speed: float, box: Box, rng: Random) -> tuple[Array, Array]:
    x = box.sample(size, rng)
    return x, min(top_speed, 0.5) * box.width * rng.uniform(-1, 1, x.shape)


def latin_hypercube(size: int, top_speed: float, box: Box, rng: Random) -> tuple[Array, Array]:
    """At rest, with one particle in each of `size` equal segments of every coordinate."""
    segments = rng.random((size, box.dimensions)).argsort(axis=0)
    x = box.at((segments + rng.random(segments.shape)) / size)
    return x, np.zeros_like(x)
