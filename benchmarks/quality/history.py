"""What a history is worth: a run from 100 random rows, against one from only the best of them."""

from typing import Any

import numpy as np

import pso
from benchmarks.quality.expensive.comparison import SEEDS, win_rates
from benchmarks.quality.expensive.problem import Suite
from benchmarks.quality.expensive.problems import PROBLEMS, PUBLISHED, TUNING
from benchmarks.quality.expensive.solvers import Recorder, keywords_for, objective_for
from benchmarks.quality.suite import Bench, Report
from pso.types import Document
from scripts.markdown import table

ROWS, NEW, MIN_WIN_RATE = 100, 30, 0.75
STARTS = "history", "best row"


def regret(start: str, name: str, seed: int) -> float:
    """Both runs are scored on the rows too. For a front, the best rows are those not dominated."""
    recorder = Recorder(PROBLEMS[name](seed), ROWS + 2 * NEW, seed)
    f, keywords, rows = objective_for(recorder), keywords_for(recorder, seed), list[Document]()

    def recorded(point: Any) -> Any:
        returned = f(point)
        value, constraints = returned if isinstance(returned, tuple) else (returned, [])
        rows.append({"point": point, "value": np.squeeze(value), "constraints": constraints})
        return returned

    sampling: Document = {"variant": "random", "max_evaluations": ROWS, "noisy": False}
    sampling["seed"] = seed + 1000
    sample = pso.minimize(recorded, **keywords | sampling)
    best = [row["point"] for row in sample.front] if sample.front else [sample.best_point]
    # An initial point is evaluated again, which is not held against the budget.
    best = best[: NEW // 3]
    given: Document = {"initial_points": best, "max_evaluations": NEW + len(best)}
    if start == "history":
        given = {"history": rows, "max_evaluations": NEW}
    result = pso.minimize(f, **keywords | given)
    return recorder.outcome(ROWS + result.evaluations, result.best_point).regret


def _measure(bench: Bench, suite: Suite) -> Report:
    rates = {}
    for kind, problems in suite.items():
        ours, theirs = bench.grid(regret, STARTS, list(problems), bench.seeds(SEEDS))[
            ..., np.newaxis
        ]
        rates[kind] = [win_rates(*pair).item() for pair in zip(ours, theirs, strict=True)]
    rates = {"all": [rate for each in rates.values() for rate in each]} | rates
    rows = [[kind, str(len(each)), f"{np.mean(each):.2f}"] for kind, each in rates.items()]
    met = bool(np.mean(rates["all"]) >= MIN_WIN_RATE)
    return Report(table(["Kind of problem", "Problems", "Win rate"], rows), met)


def published(bench: Bench) -> Report:
    return _measure(bench, PUBLISHED)


def tuning(bench: Bench) -> Report:
    return _measure(bench, TUNING)
