"""Shen's PLC-MOPSO (Fig. 3): leaders drawn uniformly, and copies disturbed in one coordinate."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pso.algorithm import Context
from pso.multi.swarm import FrontSwarm
from pso.request.fields import Flag
from pso.swarm.boundary import BOUNDARIES, confine
from pso.swarm.particles import Particles
from pso.types import Array


@dataclass(frozen=True)
class PlcSwarm(FrontSwarm):
    as_printed: Annotated[
        bool, Flag(about="Disturb by x (1 + 0.5 u), which depends on where the origin is.")
    ] = False

    def _leaders(self, front: Array, context: Context) -> Array:
        return front[context.rng.integers(len(front), size=self.swarm_size)]

    def _copies(self, front: Array, swarm: Particles, context: Context) -> Array:
        box, rng, count = context.box, context.rng, self.copies
        x = front[rng.integers(len(front), size=count)]
        if self.as_printed:
            x *= 1 + 0.5 * rng.random((count, 1))
        else:
            extent = np.ptp(front, axis=0)
            reach = np.where(extent > 0, extent, 0.01 * box.width)
            coordinate = rng.integers(box.dimensions, size=count)
            x[np.arange(count), coordinate] += reach[coordinate] * (rng.random(count) - 0.5)
        confine(x, np.zeros_like(x), box, BOUNDARIES[self.boundary], rng)
        return x
