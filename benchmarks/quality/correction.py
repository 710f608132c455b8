"""What a corrected typo costs: a run that had a huge false best for a while, against clean runs."""

import warnings
from typing import Any

import numpy as np

import pso
from benchmarks.quality.expensive.comparison import SEEDS, win_rates
from benchmarks.quality.expensive.problems import PROBLEMS, PUBLISHED
from benchmarks.quality.expensive.solvers import Recorder, keywords_for, objective_for
from benchmarks.quality.suite import Bench, Report
from scripts.markdown import table

BUDGET, SHORT_BUDGET, TYPO_WITHIN, CORRECTED_AT, MIN_WIN_RATE = 60, 40, 10, 20, 0.5
FALSE_GAIN = 1000  # The typo lies so many times the largest value so far below the true value.
RUNS = "corrected", "uncorrected", "clean", "short and clean"
PAIRS = {
    f"Corrected, against a clean run of {SHORT_BUDGET}": (0, 3),
    f"… of {BUDGET}": (0, 2),
    f"Uncorrected, against a clean run of {SHORT_BUDGET}": (1, 3),
}


def regret(run: str, name: str, seed: int) -> float:
    """Even the uncorrected run is scored by its true values, unless the problem is noisy."""
    warnings.simplefilter("ignore")  # those of scikit-learn's solvers
    recorder = Recorder(PROBLEMS[name](seed), SHORT_BUDGET if "short" in run else BUDGET, seed)
    f, optimizer = objective_for(recorder), pso.Optimizer(**keywords_for(recorder, seed))
    typo_id = -1 if "clean" in run else np.random.default_rng(seed).integers(TYPO_WITHIN)
    told: list[Any] = []
    while not optimizer.stop_reason:
        (trial,) = optimizer.ask()
        told.append(f(trial.point))
        optimizer.tell(trial.id, _false_best(told) if trial.id == typo_id else told[-1])
        if run == "corrected" and len(told) == CORRECTED_AT:
            optimizer.correct(int(typo_id), told[typo_id])
    return recorder.outcome(recorder.budget, optimizer.result().best_point).regret


def _false_best(told: list[Any]) -> Any:
    """It is feasible, and better than any true value in every objective."""
    values = np.array([each[0] if isinstance(each, tuple) else each for each in told])
    false = np.full(
        values.shape[1], -FALSE_GAIN * np.abs(values[np.isfinite(values)]).max(initial=1)
    )
    return (false, -np.abs(np.nan_to_num(told[-1][1]))) if isinstance(told[-1], tuple) else false


def measure(bench: Bench) -> Report:
    rates = {}
    for kind, problems in PUBLISHED.items():
        runs = bench.grid(regret, RUNS, list(problems), bench.seeds(SEEDS))[..., np.newaxis]
        rates[kind] = [
            [win_rates(each[first], each[second]).item() for first, second in PAIRS.values()]
            for each in runs.swapaxes(0, 1)
        ]
    rates = {"all": [rate for each in rates.values() for rate in each]} | rates
    means = {kind: np.mean(each, axis=0) for kind, each in rates.items()}
    rows = [[kind, str(len(rates[kind])), *(f"{x:.2f}" for x in means[kind])] for kind in rates]
    met = bool(means["all"][0] >= MIN_WIN_RATE)
    return Report(table(["Kind of problem", "Problems", *PAIRS], rows), met)
