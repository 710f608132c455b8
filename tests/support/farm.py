"""Drives a `pso.Optimizer` as a farm would, with values that arrive in a seeded random order."""

from random import Random

import numpy as np

import pso
from benchmarks.live.audit import as_json


class Farm:
    def __init__(self, objective, order=0, **keywords):
        self.optimizer = pso.Optimizer(**{"seed": 0} | keywords)
        self.objective, self.rng = objective, Random(order)
        self.out = {}  # the points that are handed out and have no value yet, by id
        self.sent = {}  # all points that were handed out
        self.told = []  # the ids in order of arrival
        self.busy = []  # how many points were out before each arrival

    def step(self):
        for trial in self.optimizer.ask(10_000):
            point = as_json(trial.point)
            assert self.sent.setdefault(trial.id, point) == point
            self.out[trial.id] = point
        self.busy.append(len(self.out))
        self.told.append(point_id := self.rng.choice(sorted(self.out)))
        self.optimizer.tell(point_id, self.objective(self.out.pop(point_id)))

    def reload(self):
        self.optimizer, self.out = pso.Optimizer.load(self.optimizer.save()), {}

    def finish(self):
        while not self.optimizer.stop_reason:
            self.step()
        return self.optimizer.result()


def bowl(point):
    values = point.values() if isinstance(point, dict) else point
    return float(np.square(np.array(list(values), float) - 1).sum())


def two_bowls(point):
    return [bowl(point), bowl([x + 2 for x in point])]
