"""Runs a single strategy the way that `auto` runs it as a stage."""

import numpy as np

from pso.algorithms.base import Context
from pso.benchmarks.functions import sphere
from pso.problem.incumbent import Incumbent
from pso.request.limits import Limits
from pso.request.resolve import resolve
from pso.request.schemas import FunctionRequestSchema


class StrategyRunner:
    """Tracks the incumbent for `f`, which maps a batch of points to their observations."""

    def __init__(self, f, start, seed=0, **problem):
        self.plan = resolve({"problem": problem}, FunctionRequestSchema(), Limits())
        self.f, self.rng, self.spent = f, np.random.default_rng(seed), 0
        position = self.plan.problem.space.positions(np.array([start], float))
        self.best = Incumbent(position, self._scores(position))

    @property
    def context(self):
        plan, known = self.plan, (self.best.points, self.best.scores, self.plan.structure)
        return Context(
            plan.problem.space.box, 1, self.rng, 0.0, *known, spent=self.spent, left=10**6
        )

    @property
    def value(self):
        return self.best.scores.value.item()

    @property
    def point(self):
        return self.plan.problem.space.points(self.best.points)[0]

    def run(self, strategy, budget):
        """Run the strategy until it ends, and fail if the total evaluations exceed `budget`."""
        while not strategy.ended:
            scores = self._scores(strategy.x)
            self.best = self.best.updated(strategy.x, scores)
            self.spent += len(strategy.x)
            assert self.spent <= budget
            strategy.tell(scores, self.context)
        return strategy

    def _scores(self, positions):
        return self.plan.problem.outputs.score(
            np.asarray(self.f(self.plan.problem.space.points(positions)), float)
        )


AXES = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]


def valley(x):
    """A rotated quadratic of condition 10¹⁰, whose offset leaves few digits for gradients."""
    return 100 + sphere((x - 1) @ AXES * np.logspace(0, 5, 6))


def in_cube(f, start, radius=5, **problem):
    return StrategyRunner(f, start, bounds=[(-radius, radius)] * len(start), **problem)
