"""A swarm of three in one variable, and a generator whose draws a test chooses."""

import numpy as np

from pso.algorithm import Context
from pso.box import Box
from pso.evaluation import Scores
from pso.outputs import Outputs
from pso.shape import Shape
from pso.space import Space
from pso.swarm.particles import Particles
from pso.swarm.step import Step

BOX = Box.of([-20, 20], 1)


class Draws:
    """Each call takes the next of these from U(0, 1). A drawn index is the highest there is."""

    def __init__(self, *draws):
        self._draws = iter(draws or [0.5, 0.25, 0.1])

    @property
    def bit_generator(self):
        return self

    def random_raw(self, shape):
        """A draw for r1 and one for r2, each repeated in every quarter of its words."""
        ticks = [np.full(shape[1:], 2**16) * self.random() for _ in range(shape[0])]
        return np.array(ticks, np.uint64) * np.uint64(0x0001_0001_0001_0001)

    def random(self, shape=()):
        return np.zeros(shape) + next(self._draws)

    def uniform(self, low, high, size=()):
        return low + (high - low) * self.random(size)

    def integers(self, high, size=()):
        return np.full(size, high - 1)


def column(*numbers):
    return np.array(numbers, float)[:, np.newaxis]


def scores(*values):
    return Scores.of(np.array(values, float))


def particles(values=(1, 2, 5), best_values=None, x=(0, 2, 6)):
    """v = (1, −1, 0) and p = (4, 2, 8)."""
    now, best = scores(*values), scores(*best_values or values)
    return Particles(column(*x), column(1, -1, 0), column(4, 2, 8), now, best)


def halfway(swarm=None, rng=None, topology="global"):
    """A step with g = 10 and Vmax = 20, when an inertia of [0.9, 0.4] is 0.65."""
    return Step(swarm or particles(), column(10), BOX, rng or Draws(), 0.5, 0.5, topology)


def context(rng=None, objectives=1, elite=()):
    known = column(*elite), Scores.unknown(len(elite), objectives), Shape(Space(BOX), Outputs())
    return Context(BOX, objectives, rng or Draws(), 0.5, *known, spent=50, left=50)
