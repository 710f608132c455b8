"""Driving one strategy by itself, as `auto` would between two others."""

import numpy as np

from pso.algorithm import Context
from pso.request.forms import FunctionRequest
from pso.request.limits import Limits
from pso.request.resolve import resolve
from pso.tally import Best


class Alone:
    """`f` takes a batch of points, and gives readings."""

    def __init__(self, f, start, seed=0, **problem):
        self.plan = resolve({"problem": problem}, FunctionRequest(), Limits())
        self.f, self.rng, self.spent = f, np.random.default_rng(seed), 0
        position = self.plan.space.positions(np.array([start], float))
        self.best = Best(position, self._scores(position))

    @property
    def context(self):
        plan, known = self.plan, (self.best.points, self.best.scores, self.plan.shape)
        return Context(plan.space.box, 1, self.rng, 0.0, *known, spent=self.spent, left=10**6)

    @property
    def value(self):
        return self.best.scores.value.item()

    @property
    def point(self):
        return self.plan.space.points(self.best.points)[0]

    def run(self, strategy, most):
        """Until it ends, which it must within `most` evaluations."""
        while not strategy.ended:
            scores = self._scores(strategy.x)
            self.best, self.spent = (
                self.best.including(strategy.x, scores),
                self.spent + len(strategy.x),
            )
            assert self.spent <= most
            strategy.tell(scores, self.context)
        return strategy

    def _scores(self, positions):
        return self.plan.outputs.score(np.asarray(self.f(self.plan.space.points(positions)), float))
