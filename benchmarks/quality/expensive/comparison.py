"""Win rates of `auto` against other solvers, on problems that allow only a few evaluations."""

import json
import sys
from collections.abc import Sequence
from concurrent.futures import Executor, as_completed
from importlib.util import find_spec
from math import nan
from typing import NamedTuple

import numpy as np

from benchmarks.quality.expensive import solvers
from benchmarks.quality.expensive.problem import Suite, names_in
from benchmarks.quality.expensive.problems import PROBLEMS
from benchmarks.quality.suite import CACHE, Bench, Report
from pso.types import Array
from scripts.markdown import table

SEEDS = 5
TIE = 1e-6  # smaller regrets are equal

Runs = dict[str, Array]  # by problem: an `Outcome` for each seed and budget
Rates = dict[str, Array]  # by problem: a win rate for each budget


class Peer(NamedTuple):
    label: str
    settings: list[str]  # names in `solvers`; the one that does best against `auto` is reported
    targets: tuple[float, ...]  # the win rate that `auto` should reach at each budget
    seeds: int = SEEDS
    is_paired: bool = False  # whether a run is compared only with that on the same instance


class Comparison(NamedTuple):
    """The peers and the budgets with which a suite of problems is measured."""

    peers: list[Peer]
    budgets: tuple[int, ...]
    seeds: int = SEEDS
    max_mean_seconds: float = 0.05  # the limit on `auto`'s time for a point

    def measure(self, suite: Suite, bench: Bench) -> tuple[Report, dict[str, Array]]:
        """Return the report, and for each kind of problem a win rate per peer and budget."""
        names = names_in(suite)
        ours = runs_of(bench.pool, "auto", names, bench.seeds(self.seeds), self.budgets)
        rates = [strongest(peer, ours, bench, self.budgets) for peer in self.peers]
        kinds = {"all": names} | {kind: list(problems) for kind, problems in suite.items()}
        means = {
            kind: np.array([self._mean(each, kinds[kind]) for each in rates]) for kind in kinds
        }
        targets = np.array([peer.targets for peer in self.peers])
        rows = [[kind, str(len(kinds[kind])), *map(_cell, means[kind])] for kind in kinds]
        header = ["Kind of problem", "Problems", *(peer.label for peer in self.peers)]
        _, run_seconds, point_seconds = np.stack(list(ours.values())).T
        text = (
            f"`auto` takes {1e3 * run_seconds.mean():.0f} ms of CPU time for a point on average, "
            f"{1e3 * run_seconds.max():.0f} ms in its slowest run, "
            f"and {point_seconds.max():.2f} s at most."
        )
        met = (means["all"] >= targets).all() and run_seconds.max() <= self.max_mean_seconds
        return Report(f"{table(header, rows)}\n\n{text}", bool(met)), means

    def report(self, suite: Suite, bench: Bench) -> Report:
        return self.measure(suite, bench)[0]

    def _mean(self, rates: Rates, names: list[str]) -> Array:
        known = [rates[name] for name in names if name in rates]
        return np.mean(known, axis=0) if known else np.full(len(self.budgets), nan)


def win_rates(ours: Array, theirs: Array, *, is_paired: bool = False) -> Array:
    """Compare every run with every other, given a regret for each run and budget."""
    a, b = np.maximum(ours, TIE), np.maximum(theirs, TIE)
    a = a[np.newaxis] if is_paired else a[:, np.newaxis]
    rates: Array = ((a < b) + (a == b) / 2).mean(axis=(0, 1))
    return rates


def _cell(rates: Array) -> str:
    return "–" if np.isnan(rates).any() else " / ".join(f"{rate:.2f}" for rate in rates)


def strongest(peer: Peer, ours: Runs, bench: Bench, budgets: Sequence[int]) -> Rates:
    """Return the win rates against the peer's best setting for each budget."""
    names = [name for name in ours if solvers.takes(peer.settings[0], PROBLEMS[name](0))]
    by_setting = []
    for setting in peer.settings:
        if not (theirs := _cached_runs(setting, names, bench.seeds(peer.seeds), bench, budgets)):
            print(f"{peer.label} is left out, because torch is not installed.", file=sys.stderr)
            return {}
        regrets = ((ours[name][..., 0], theirs[name][..., 0]) for name in names)
        by_setting.append([win_rates(*pair, is_paired=peer.is_paired) for pair in regrets])
    rates = np.array(by_setting)
    best = rates.mean(axis=1).argmin(axis=0)
    return dict(zip(names, rates[best, :, np.arange(len(budgets))].T, strict=True))


def runs_of(
    pool: Executor, solver: str, names: Sequence[str], seeds: range, budgets: Sequence[int]
) -> Runs:
    futures = {
        name: [pool.submit(solvers.outcomes, solver, name, seed, budgets) for seed in seeds]
        for name in names
    }
    return {name: np.array([each.result() for each in runs]) for name, runs in futures.items()}


def _cached_runs(
    solver: str, names: list[str], seeds: range, bench: Bench, budgets: Sequence[int]
) -> Runs | None:
    """Return None if runs are missing and the solver is not available."""
    paths = {
        (name, seed): CACHE / f"{solver}; {name}; seed {seed}; {budgets}.json"
        for name in names
        for seed in seeds
    }
    if missing := {key: path for key, path in paths.items() if not path.exists()}:
        if solver.startswith("GPSampler") and not find_spec("torch"):
            return None
        CACHE.mkdir(exist_ok=True)
        runs = {bench.pool.submit(solvers.outcomes, solver, *key, budgets): key for key in missing}
        for run in as_completed(runs):
            missing[runs[run]].write_text(json.dumps(run.result()))
    return {
        name: np.array([json.loads(paths[name, seed].read_text()) for seed in seeds])
        for name in names
    }
