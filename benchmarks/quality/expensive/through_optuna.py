"""Measures `PsoSampler` in Optuna's own studies: its results, with a pruner too, and its time."""

from itertools import pairwise
from math import inf
from time import process_time

import numpy as np
import optuna

from benchmarks.quality.expensive import solvers
from benchmarks.quality.expensive.comparison import Peer, runs_of, strongest, win_rates
from benchmarks.quality.expensive.problem import Suite, names_in
from benchmarks.quality.expensive.problems import PROBLEMS
from benchmarks.quality.expensive.real_data import LONGEST_TRAINING
from benchmarks.quality.expensive.suites import TPE_SETTINGS
from benchmarks.quality.suite import Bench, Report
from pso.integrations.optuna import PsoSampler
from scripts.markdown import table

SEEDS, PEER_SEEDS = 10, 10
LENGTHS, TARGET_LENGTH, MAX_LOSS = (20, 35, 50, 75, 150), 50, 0.05
SOLVERS = {
    "auto": "`pso.minimize`, told the budget",
    "PsoSampler, n_trials": "`PsoSampler(n_trials=…)`",
    "PsoSampler": "`PsoSampler()`",
}
EPOCHS, PRUNING_TARGET = 1300, 0.6
EARLY, LATE, WINDOW, MAX_SLOWDOWN = 100, 1000, 25, 2  # The time is the mean of a window of trials.


def lengths(suite: Suite, bench: Bench) -> Report:
    """Compare the win rates of the sampler and of `auto` itself, in studies of several lengths."""
    peer, rates = Peer("TPE", TPE_SETTINGS, (), PEER_SEEDS), {}
    for solver in SOLVERS:
        runs = runs_of(bench.pool, solver, names_in(suite), bench.seeds(SEEDS), LENGTHS)
        rates[solver] = np.mean([*strongest(peer, runs, bench, LENGTHS).values()], axis=0)
    own, *samplers = (each[LENGTHS.index(TARGET_LENGTH)] for each in rates.values())
    rows = [[SOLVERS[solver], *(f"{x:.2f}" for x in each)] for solver, each in rates.items()]
    return Report(table(["Trials", *map(str, LENGTHS)], rows), min(samplers) >= own - MAX_LOSS)


def pruning(suite: Suite, bench: Bench) -> Report:
    """Compare the samplers under the median pruner, when each may train for the same epochs."""
    names, samplers = list(suite["lcbench"]), ["PsoSampler", *TPE_SETTINGS]
    runs = bench.grid(pruned_study, samplers, names, bench.seeds(SEEDS))
    ours, *others = runs[..., :1]
    rates = np.array([list(map(win_rates, ours, theirs)) for theirs in others])[..., 0]
    best = int(rates.mean(axis=1).argmin())
    medians = np.median(runs[[0, 1 + best]], axis=2)
    rows = [
        [name, f"{rate:.2f}", *(f"{error:.2f}% in {trials:.0f}" for error, trials in pair)]
        for name, rate, *pair in zip(names, rates[best], *medians, strict=True)
    ]
    rows.append(["all", f"**{rates[best].mean():.2f}**", "", ""])
    header = [
        "Task",
        "Win rate",
        "`PsoSampler()`: error, trials",
        f"{samplers[1 + best]}: the same",
    ]
    return Report(table(header, rows), rates[best].mean() >= PRUNING_TARGET)


def pruned_study(sampler: str, name: str, seed: int) -> tuple[float, int]:
    """Return the lowest error of a fully trained model, and the number of trials."""
    problem, study, left, best = PROBLEMS[name](seed), _study(sampler, seed), EPOCHS, inf
    last = int(LONGEST_TRAINING["epoch"])
    while left:
        trial = study.ask()
        point = {each["name"]: solvers.suggest(trial, each) for each in problem.variables}
        for epoch in range(1, min(last, left) + 1):
            (error,), left = problem.outputs(point | {"epoch": epoch}), left - 1
            trial.report(error, epoch)
            if epoch == last:
                best = min(best, error)
                study.tell(trial, error)
            elif trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
    return best, len(study.trials)


def trial_time(bench: Bench) -> Report:
    """Compare the time of late and of early trials, within each study."""
    samplers = ["PsoSampler", "PsoSampler, n_trials", TPE_SETTINGS[-1]]
    times = bench.grid(_timed_study, samplers, bench.seeds(3))
    ratios = np.median(times[..., 1] / times[..., 0], axis=1)
    rows = [
        [SOLVERS.get(sampler, sampler), *(f"{1e3 * x:.1f}" for x in medians), f"{ratio:.2f}"]
        for sampler, medians, ratio in zip(samplers, np.median(times, axis=1), ratios, strict=True)
    ]
    header = ["Sampler", f"ms at trial {EARLY}", f"ms at trial {LATE}", "Ratio"]
    return Report(table(header, rows), ratios[:2].max() <= MAX_SLOWDOWN)


def _timed_study(sampler: str, seed: int) -> list[float]:
    """The objective is Rastrigin's function of 8 variables, plus a choice and an integer."""

    def objective(trial: optuna.Trial) -> float:
        starts.append(process_time())
        x = np.array([trial.suggest_float(f"x{i}", -4, 6) for i in range(8)])
        offset = trial.suggest_categorical("choice", [3, 0, 5]) + trial.suggest_int("count", 0, 9)
        return float(offset + np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x)))

    starts: list[float] = []
    _study(sampler, seed, LATE + WINDOW + 1).optimize(objective, LATE + WINDOW + 1)
    seconds = [end - start for start, end in pairwise(starts)]
    return [float(np.mean(seconds[at - WINDOW : at + WINDOW])) for at in (EARLY, LATE)]


def _study(sampler: str, seed: int, n_trials: int | None = None) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    chosen: optuna.samplers.BaseSampler
    if sampler in TPE_SETTINGS:
        chosen = optuna.samplers.TPESampler(seed=seed, multivariate="multivariate" in sampler)
    else:
        chosen = PsoSampler(seed=seed, n_trials=n_trials if "n_trials" in sampler else None)
    return optuna.create_study(sampler=chosen, pruner=optuna.pruners.MedianPruner())
