"""A swarm of three particles in one variable, and a random generator with scripted draws."""

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.swarm.state import Particles, Step
from pso.problem.outputs import OutputSpec
from pso.problem.scores import Scores
from pso.problem.space import Box, Space
from pso.problem.structure import ProblemStructure

BOX = Box.of([-20, 20], 1)


class Draws:
    """Returns the given numbers, one per call, as U(0, 1). `integers` returns the highest index."""

    def __init__(self, *draws):
        self._draws = iter(draws or [0.5, 0.25, 0.1])

    @property
    def bit_generator(self):
        return self

    def random_raw(self, shape):
        """Take one draw for r1 and one for r2, and repeat each in all 16-bit parts of a word."""
        factors = [np.full(shape[1:], 2**16) * self.random() for _ in range(shape[0])]
        return np.array(factors, np.uint64) * np.uint64(0x0001_0001_0001_0001)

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
    """Return a swarm with v = (1, −1, 0) and p = (4, 2, 8)."""
    now, best = scores(*values), scores(*best_values or values)
    return Particles(column(*x), column(1, -1, 0), column(4, 2, 8), now, best)


def halfway(swarm=None, rng=None, topology="global"):
    """Return a mid-run step with g = 10 and Vmax = 20. An inertia of [0.9, 0.4] is then 0.65."""
    return Step(swarm or particles(), column(10), BOX, rng or Draws(), 0.5, 0.5, topology)


def context(rng=None, objectives=1, incumbent=()):
    best = column(*incumbent), Scores.unknown(len(incumbent), objectives)
    structure = ProblemStructure(Space(BOX), OutputSpec())
    return Context(BOX, objectives, rng or Draws(), 0.5, *best, structure, spent=50, left=50)
