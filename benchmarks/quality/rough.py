"""BBOB as real programs compute it: rounded, failing now and then, or within far too wide bounds.

The objective is the distance from the optimal value, and a run is scored on its true values.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

import pso
from benchmarks.quality.bbob import FUNCTIONS, INSTANCES, TARGETS
from benchmarks.quality.solvers import BudgetSpentError
from benchmarks.quality.suite import CACHE, Bench, Report
from pso.types import Array, Random
from scripts.markdown import table

DIMENSIONS, PER_VARIABLE = (5, 10), 200
RADIUS, GUESS_RADIUS = 5.0, 4.0  # of the usual box, and of the part in which starts are drawn
MIN_CLEAN, MIN_KEPT = 0.62, 0.9
COBYQA_INSTANCES = 2  # it takes 3 ms for a point


class Condition(NamedTuple):
    reported: Callable[[float, Random], float] = lambda value, rng: value
    widening: float = 1.0  # of the bounds; if they are wider than usual, solvers get a guess


CONDITIONS = {
    "Clean": Condition(),
    "Six digits": Condition(lambda value, rng: float(f"{value:.6g}")),
    "float32": Condition(lambda value, rng: float(np.float32(value))),
    "5% invalid": Condition(lambda value, rng: inf if rng.random() < 0.05 else value),
    "Bounds 1000 times as wide": Condition(widening=1000),
}


@dataclass
class RoughObjective:
    """Enforces the budget, and tracks the lowest true value among the valid evaluations."""

    error: Callable[[Array], float]
    condition: Condition
    remaining: int
    rng: Random
    lowest: float = inf

    def __call__(self, point: Array) -> float:
        if not self.remaining:
            raise BudgetSpentError
        self.remaining -= 1
        error = self.error(point)
        if (reported := self.condition.reported(error, self.rng)) < inf:
            self.lowest = min(self.lowest, error)
        return reported

    @property
    def bounds(self) -> list[float]:
        return [-RADIUS * self.condition.widening, RADIUS * self.condition.widening]


def _auto(objective: RoughObjective, start: Callable[[], Array], seed: int) -> None:
    guess = start()
    pso.minimize(
        objective,
        [objective.bounds] * len(guess),
        initial_points=[guess] if objective.condition.widening > 1 else None,
        max_evaluations=objective.remaining,
        seed=seed,
    )


def _cma(objective: RoughObjective, start: Callable[[], Array], seed: int) -> None:
    import cma

    options = {"bounds": objective.bounds, "seed": seed + 1, "verbose": -9}
    cma.fmin2(objective, start, 0.4 * RADIUS, options, restarts=20)


def _cobyqa(objective: RoughObjective, start: Callable[[], Array], seed: int) -> None:
    from scipy.optimize import minimize

    options = {"initial_tr_radius": 0.4 * RADIUS, "final_tr_radius": 1e-10}
    while True:
        x = start()
        minimize(objective, x, method="COBYQA", bounds=[objective.bounds] * len(x), options=options)


# Each starts at the guess. The peers are also told the size of the usual box, and restart in it.
SOLVERS = {"auto": _auto, "cma": _cma, "COBYQA": _cobyqa}


def reached(solver: str, condition: str, dimensions: int, function: int, seed: int) -> float:
    import cocoex

    problem = cocoex.BareProblem("bbob", function, dimensions, seed + 1)
    starts, failures = np.random.default_rng([seed, function]).spawn(2)
    objective = RoughObjective(
        lambda point: problem(point) - problem.best_value(),
        CONDITIONS[condition],
        PER_VARIABLE * dimensions,
        failures,
    )
    with suppress(BudgetSpentError), np.errstate(all="ignore"):
        SOLVERS[solver](
            objective,
            lambda: starts.uniform(-GUESS_RADIUS, GUESS_RADIUS, dimensions),
            100 * seed + function,
        )
    return float(np.mean(objective.lowest <= TARGETS))


def reached_by_peer(*case: str | int) -> float:
    path = CACHE / f"rough; {'; '.join(map(str, case))}.json"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        path.write_text(json.dumps(reached(*case)))  # type: ignore[arg-type]
    return float(json.loads(path.read_text()))


def measure(bench: Bench) -> Report:
    def shares(run: Callable[..., float], solver: str, instances: int) -> Array:
        """Return a row per condition, and a column per instance."""
        axes = list(CONDITIONS), DIMENSIONS, FUNCTIONS, bench.seeds(instances)
        return np.asarray(bench.grid(run, [solver], *axes)[0].mean(axis=(1, 2)))

    ours = shares(reached, "auto", INSTANCES)
    auto, first = ours.mean(axis=1), ours[:, :COBYQA_INSTANCES].mean(axis=1)
    cma = shares(reached_by_peer, "cma", INSTANCES).mean(axis=1)
    cobyqa = shares(reached_by_peer, "COBYQA", COBYQA_INSTANCES).mean(axis=1)
    kept = auto / auto[0]
    rows = [
        [name, f"{auto[i]:.2f}", f"{kept[i]:.0%}", *(f"{x[i]:.2f}" for x in (cma, first, cobyqa))]
        for i, name in enumerate(CONDITIONS)
    ]
    subset = f"{COBYQA_INSTANCES} instances: `auto`"
    header = ["Condition", "`auto`", "Of its clean share", "`cma`", subset, "COBYQA"]
    leads = (auto > cma).all() and (first > cobyqa).all()
    return Report(
        table(header, rows), bool(auto[0] >= MIN_CLEAN and kept.min() >= MIN_KEPT and leads)
    )
