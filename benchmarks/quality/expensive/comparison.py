"""Win rates of `auto` at 50 and 150 evaluations, against Optuna, COBYQA and an earlier release."""

import json
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from importlib.util import find_spec
from math import nan
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

from benchmarks.quality.expensive import solvers
from benchmarks.quality.expensive.plot import draw
from benchmarks.quality.expensive.problems import PROBLEMS, PUBLISHED, TUNING, Suite
from benchmarks.quality.suite import CACHE, Bench, Report
from pso.types import Array
from scripts.markdown import table

BUDGETS, SEEDS = (50, 150), 5
TIE = 1e-6  # smaller regrets are equal
MAX_MEAN_SECONDS, MAX_SECONDS = 0.05, 1.0
BRANCHES, BRANCH_REGRET, BRANCH_RUNS = ("three families", "shared variables"), 1e-3, 10


class Peer(NamedTuple):
    label: str
    settings: list[str]  # names in `solvers`; the one that does best against `auto` is reported
    targets: tuple[float, ...]  # the win rate that `auto` should reach at each budget


PEERS = [
    Peer("GPSampler", ["GPSampler"], (0.70, 0.60)),
    Peer("TPE", ["TPE", "TPE, multivariate"], (0.85, 0.85)),
    Peer("`auto` of 5136a97", ["release"], (0.65, 0.55)),
    Peer("COBYQA", [name for name in solvers.PEERS if name.startswith("COBYQA")], (0.55, 0.55)),
]

Runs = dict[str, Array]  # by problem: an `Outcome` for each seed and budget
Rates = dict[str, Array]  # by problem: a win rate for each budget


def win_rates(ours: Array, theirs: Array) -> Array:
    """Compare every run with every other, given a regret for each run and budget."""
    a, b = np.maximum(ours, TIE)[:, np.newaxis], np.maximum(theirs, TIE)
    rates: Array = ((a < b) + (a == b) / 2).mean(axis=(0, 1))
    return rates


def tuning(bench: Bench) -> Report:
    return _compare(bench, TUNING)


def published(bench: Bench) -> Report:
    report = _compare(bench, PUBLISHED)
    runs = runs_of(bench.pool, "auto", BRANCHES, bench.seeds(BRANCH_RUNS), BUDGETS[:1])
    found = {name: int((runs[name][:, 0, 0] < BRANCH_REGRET).sum()) for name in BRANCHES}
    counts = " and ".join(f"{count} on `{name}`" for name, count in found.items())
    text = f"Of {BRANCH_RUNS} runs at {BUDGETS[0]}, {counts} end within 1e-3 of the minimum."
    met = report.met and min(found.values()) >= 0.8 * BRANCH_RUNS
    return report._replace(table=f"{report.table}\n\n{text}", met=met)


def _compare(bench: Bench, suite: Suite) -> Report:
    names = [name for problems in suite.values() for name in problems]
    ours = runs_of(bench.pool, "auto", names, bench.seeds(SEEDS), BUDGETS)
    rates = {peer.label: strongest(peer, ours, bench, BUDGETS) for peer in PEERS}
    # The axes are the kind of problem, with all kinds first; the peer; and the budget.
    kinds = {"all": names} | {kind: list(problems) for kind, problems in suite.items()}
    means = {
        kind: np.array([_mean(each, kinds[kind]) for each in rates.values()]) for kind in kinds
    }
    targets, seconds = np.array([peer.targets for peer in PEERS]), np.stack(list(ours.values()))
    rows = [[kind, str(len(kinds[kind])), *map(_cell, means[kind])] for kind in kinds]
    rows.insert(1, ["the target for all", "", *map(_cell, targets)])
    slowest_run, slowest_point = seconds[..., 1].max(), seconds[..., 2].max()
    text = (
        f"`auto` takes {1e3 * seconds[..., 1].mean():.0f} ms of CPU time for a point on average, "
        f"{1e3 * slowest_run:.0f} ms in its slowest run, and {slowest_point:.2f} s at most."
    )
    checks = [
        (means["all"] >= targets).all(),
        means["smooth"][2, 1] >= 0.5,
        (means["conditional"][:2] > 0.5).all(),
        slowest_run <= MAX_MEAN_SECONDS and slowest_point <= MAX_SECONDS,
    ]
    figure = draw(means, [label.replace("`", "") for label in rates], BUDGETS)
    header = ["Kind of problem", "Problems", *rates]
    return Report(f"{table(header, rows)}\n\n{text}", all(checks), figure)


def _mean(rates: Rates, names: list[str]) -> Array:
    known = [rates[name] for name in names if name in rates]
    return np.mean(known, axis=0) if known else np.full(len(BUDGETS), nan)


def _cell(rates: Array) -> str:
    return "–" if np.isnan(rates).any() else " / ".join(f"{rate:.2f}" for rate in rates)


def strongest(peer: Peer, ours: Runs, bench: Bench, budgets: Sequence[int]) -> Rates:
    """Return the win rates against the peer's best setting for each budget."""
    names = [name for name in ours if solvers.takes(peer.settings[0], PROBLEMS[name](0))]
    by_setting = []
    for setting in peer.settings:
        if not (theirs := _cached_runs(setting, names, bench, budgets)):
            print(f"{peer.label} is left out: see docs/benchmarks.md.", file=sys.stderr)
            return {}
        by_setting.append([win_rates(ours[name][..., 0], theirs[name][..., 0]) for name in names])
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
    solver: str, names: list[str], bench: Bench, budgets: Sequence[int]
) -> Runs | None:
    """Return None if runs are missing and the solver is not available."""
    seeds = bench.seeds(solvers.MAX_SEEDS.get(solver, SEEDS))
    paths = {
        (name, seed): CACHE / f"{solver}; {name}; seed {seed}; {budgets}.json"
        for name in names
        for seed in seeds
    }
    if missing := {key: path for key, path in paths.items() if not path.exists()}:
        with _pool_for(solver, bench) as pool:
            if not pool:
                return None
            CACHE.mkdir(exist_ok=True)
            runs = {pool.submit(solvers.outcomes, solver, *key, budgets): key for key in missing}
            for run in as_completed(runs):
                missing[runs[run]].write_text(json.dumps(run.result()))
    return {
        name: np.array([json.loads(paths[name, seed].read_text()) for seed in seeds])
        for name in names
    }


@contextmanager
def _pool_for(solver: str, bench: Bench) -> Iterator[Executor | None]:
    is_release = solver.startswith("release")
    if is_release and bench.release:
        fresh = get_context("spawn")  # a forked process would already hold this checkout's `pso`
        with ProcessPoolExecutor(None, fresh, solvers.use_release, (bench.release,)) as pool:
            yield pool
    elif is_release or (solver.startswith("GPSampler") and not find_spec("torch")):
        yield None
    else:
        yield bench.pool
