"""Studies without the service: the same runs, spread over this machine's cores."""

import json
from collections.abc import MutableMapping
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from pso.api import solve
from pso.plan import Plan
from pso.request.limits import Limits
from pso.study.forms import StudyRequest
from pso.study.resolve import resolve_study
from pso.types import Array, Document

FIGURES = "best_value", "gamma", "delta"


class Series(NamedTuple):
    """A study of one variant on one problem, with seeds 0, 1, 2 and so on."""

    problem: Document
    variant: Document
    stop: Document
    runs: int

    def plans(self) -> list[Plan]:
        request = {"problems": [self.problem], "variants": [self.variant], "stop": self.stop}
        study = resolve_study(request | {"runs": self.runs, "seed": 0}, StudyRequest(), Limits())
        return list(map(study.plan, range(self.runs)))


def figures(plan: Plan) -> Document:
    result = solve(plan)
    return {name: getattr(result, name) for name in FIGURES}


class Runner:
    """Makes each run once. `done` holds the figures by request, and may outlive the process."""

    def __init__(self, pool: Executor, done: MutableMapping[str, Document] | None = None) -> None:
        self._pool, self._done = pool, {} if done is None else done

    def measure(self, series: Series, figure: str = "best_value") -> Array:
        """The figure of each run."""
        plans = {json.dumps(plan.request, sort_keys=True): plan for plan in series.plans()}
        missing = [key for key in plans if key not in self._done]
        found = self._pool.map(figures, [plans[key] for key in missing])
        self._done.update(zip(missing, found, strict=True))
        return np.array([self._done[key][figure] for key in plans])
