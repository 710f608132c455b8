"""PLC-MOPSO (Shen 2010, Fig. 3) draws leaders uniformly, and perturbs one coordinate of a copy."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.mopso.base import Mopso
from pso.algorithms.swarm.boundary import BOUNDARIES, apply_boundary
from pso.algorithms.swarm.state import Particles
from pso.schema.fields import Boolean
from pso.types import Array


@dataclass(frozen=True)
class PlcMopso(Mopso):
    """The variant `plc_mopso`, whose perturbation scales with the front's extent by default."""

    as_printed: Annotated[
        bool, Boolean(about="Perturb x to x (1 + 0.5 u) as printed, which depends on the origin.")
    ] = False

    def _leaders(self, front: Array, context: Context) -> Array:
        return front[context.rng.integers(len(front), size=self.swarm_size)]

    def _archive_variation(self, front: Array, swarm: Particles, context: Context) -> Array:
        box, rng, count = context.box, context.rng, self.copies
        x = front[rng.integers(len(front), size=count)]
        if self.as_printed:
            x *= 1 + 0.5 * rng.random((count, 1))
        else:
            extent = np.ptp(front, axis=0)
            scale = np.where(extent > 0, extent, 0.01 * box.width)
            coordinate = rng.integers(box.dimensions, size=count)
            x[np.arange(count), coordinate] += scale[coordinate] * (rng.random(count) - 0.5)
        x = box.wrapped(x)
        apply_boundary(x, np.zeros_like(x), box, BOUNDARIES[self.boundary], rng)
        return x
