"""Performs the runs of a study without the service, in parallel on this machine's cores."""

import json
from collections.abc import MutableMapping
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from pso.api import minimize, solve
from pso.request.limits import Limits
from pso.run.plan import Plan
from pso.study.resolve import resolve_study
from pso.study.schemas import StudyRequestSchema
from pso.types import Array, Document

METRICS = "best_value", "gamma", "delta"


class Series(NamedTuple):
    """A study of one variant on one problem, with seeds 0, 1, 2 and so on."""

    problem: Document
    variant: Document
    stop: Document
    runs: int

    def plans(self) -> list[Plan]:
        request = {"problems": [self.problem], "variants": [self.variant], "stop": self.stop}
        study = resolve_study(
            request | {"runs": self.runs, "seed": 0}, StudyRequestSchema(), Limits()
        )
        return list(map(study.plan, range(self.runs)))


def figures(plan: Plan) -> Document:
    result = solve(plan)
    return {name: getattr(result, name) for name in METRICS}


def _minimize(benchmark: str, keywords: Document, seed: int) -> float | None:
    return minimize(benchmark, seed=seed, **keywords).best_value


class Runner:
    """Performs each run only once. `done` caches the results by request, and may be persistent."""

    def __init__(self, pool: Executor, done: MutableMapping[str, Document] | None = None) -> None:
        self._pool, self._done = pool, {} if done is None else done

    def measure(self, series: Series, metric: str = "best_value") -> Array:
        """Return the given metric of each run of the series."""
        plans = {json.dumps(plan.request.document, sort_keys=True): plan for plan in series.plans()}
        missing = [key for key in plans if key not in self._done]
        found = self._pool.map(figures, [plans[key] for key in missing])
        self._done.update(zip(missing, found, strict=True))
        return np.array([self._done[key][metric] for key in plans])

    def minimize(self, benchmark: str, keywords: Document, runs: int) -> Array:
        """Return the best values from `pso.minimize`, for keywords that a study would refuse."""
        if (key := json.dumps([benchmark, keywords, runs], sort_keys=True)) not in self._done:
            values = self._pool.map(partial(_minimize, benchmark, keywords), range(runs))
            self._done[key] = {"best_values": list(values)}
        return np.array(self._done[key]["best_values"])
