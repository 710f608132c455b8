"""What `fit` gains: evaluations against DFO-LS and scipy, standard errors, a farm, and its cost."""

import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np

import pso
from benchmarks.quality import nist, simulated_farm
from benchmarks.quality.fits import problems, solvers
from benchmarks.quality.fits.problems import Problem
from benchmarks.quality.fits.solvers import PEERS, Simulation, Solver
from benchmarks.quality.suite import Bench, Report
from pso.types import Array
from scripts.markdown import table

BUDGETS, ROUGH_BUDGET, NIST_BUDGET = (5, 10, 20), 10, 100  # in multiples of n + 1
TOLERANCES, NIST_TOLERANCE = np.array([1e-3, 1e-5]), 1e-6
SEEDS, NIST_SEEDS, DATA_SETS = 5, 10, 100
MAX_SHORTFALL, MIN_ROUGH_SHARE, MAX_TIME_RATIO = 0.02, 0.9, 0.5
MAX_MISS, MIN_SETS_WITHIN, COVERAGE = 0.05, 0.9, (0.88, 0.99)
LARGE_VARIABLES, LARGE_SIZES, MAX_MILLISECONDS = 20, (2500, 5000, 10_000), 100

ENTRIES: dict[str, list[Solver]] = {
    "`auto` with `fit`": [solvers.auto],
    **PEERS,
    "`auto` on the sum": [solvers.auto_on_sum],
}

Maker = Callable[[Any, int], Problem]  # This makes a problem from its name and a seed.


def _goals(problem: Problem) -> Array:
    """Return the sums that count as solved, by the test of Moré and Wild (2009)."""
    assert problem.start is not None
    goals: Array = problem.lowest + TOLERANCES * (problem.sum_at(problem.start) - problem.lowest)
    return goals


def _solved(make: Maker, is_rough: bool, solver: Solver, budget: int, name: Any, seed: int) -> Any:
    problem = make(name, seed)
    solver(simulation := Simulation(problem, budget * (len(problem.bounds) + 1), is_rough), seed)
    return min(simulation.sums) <= _goals(problem)


def profiles(bench: Bench, make: Maker, names: Sequence[Any]) -> Report:
    """Each budget has its own runs, since `auto` plans by its budget."""

    def shares(settings: Sequence[Solver], budgets: Sequence[int], is_rough: bool = False) -> Array:
        run = partial(_solved, make, is_rough)
        solved = bench.grid(run, settings, budgets, names, bench.seeds(SEEDS))
        return np.asarray(solved.mean(axis=(2, 3)).max(axis=0))

    found = {
        label: np.vstack([shares(settings, BUDGETS), shares(settings, [ROUGH_BUDGET], True)])
        for label, settings in ENTRIES.items()
    }
    rows = [[label, *(f"{a:.2f}, {b:.2f}" for a, b in row)] for label, row in found.items()]
    retrying = [partial(setting, retries=True) for setting in PEERS["DFO-LS"]]
    ((a, b),) = shares(retrying, [ROUGH_BUDGET], True)
    rows.insert(2, ["DFO-LS, if a failed run is retried nearby", "", "", "", f"{a:.2f}, {b:.2f}"])
    ours, dfols, scipy, _ = found.values()
    is_fast = (ours[:-1] >= dfols[:-1] - MAX_SHORTFALL).all()
    is_robust = ours[-1, 0] >= MIN_ROUGH_SHARE * ours[BUDGETS.index(ROUGH_BUDGET), 0]
    met = is_fast and is_robust and ours[-1, 0] > max(dfols[-1, 0], scipy[-1, 0])
    header = ["", *(f"{budget} (n + 1)" for budget in BUDGETS), f"{ROUGH_BUDGET} (n + 1), rough"]
    return Report(table(header, rows), bool(met))


def more_wild(bench: Bench) -> Report:
    return profiles(bench, problems.more_wild, problems.more_wild_names())


def tuning(bench: Bench) -> Report:
    assert bench.nist
    return profiles(bench, partial(problems.tuning, bench.nist), problems.TUNING)


def _on_nist(folder: Path, solver: Solver, name: str, seed: int) -> tuple[bool, float]:
    """Return whether the fit is solved, and the largest relative miss of a standard error."""
    problem = problems.nist_fit(folder, name)
    result = solver(
        simulation := Simulation(problem, NIST_BUDGET * (len(problem.bounds) + 1)), seed
    )
    errors = np.array([*result.fit["standard_errors"].values()] if result else np.nan, float)
    misses = np.abs(errors / nist.Dataset.read(folder, name).standard_errors - 1)
    is_solved = min(simulation.sums) <= problem.lowest * (1 + NIST_TOLERANCE)
    return is_solved, float(np.nan_to_num(misses, nan=np.inf).max())


def certified(bench: Bench) -> Report:
    assert bench.nist
    run, seeds = partial(_on_nist, bench.nist), bench.seeds(NIST_SEEDS)
    found = {
        label: bench.grid(run, each, list(nist.FITS), seeds) for label, each in ENTRIES.items()
    }
    solved = {
        label: max(each[..., 0].sum(axis=2), key=sum).astype(int) for label, each in found.items()
    }
    is_solved, misses = next(iter(found.values()))[0].transpose(2, 0, 1)
    worst = np.array(
        [row[marks > 0].max() for row, marks in zip(misses, is_solved, strict=True) if marks.any()]
    )
    within = int(np.count_nonzero(worst <= MAX_MISS))
    note = (
        f"In every solved run, all standard errors are within {MAX_MISS:.0%} of the certified "
        f"ones on {within} of {len(worst)} sets. The largest miss is {np.max(worst):.1%}."
    )
    ours, dfols, _, on_sum = map(sum, solved.values())
    rows = [[label, nist.cell(counts)] for label, counts in solved.items()]
    met = ours > max(dfols, on_sum) and within >= MIN_SETS_WITHIN * len(worst)
    return Report(f"{table(['', 'Runs solved'], rows)}\n\n{note}", bool(met))


def _covered(has_sigma: bool, seed: int) -> Any:
    """Fit a logistic growth curve. With `sigma`, the noise grows with the curve."""
    model, bounds = nist.FITS["Rat42"]
    truth, times = np.array([72, 2.6, 0.067]), np.linspace(5, 90, 25)
    exact = model(truth, times)
    sigma = 0.5 + 0.04 * exact if has_sigma else np.full(len(times), 1.5)
    observed = exact + np.random.default_rng([seed, has_sigma]).normal(0, sigma)
    fit = [{"name": "size", "observed": observed, "sigma": sigma if has_sigma else None}]
    result = pso.minimize(lambda b: model(b, times), bounds, fit=fit, max_evaluations=80, seed=seed)
    assert result.fit
    errors = np.array([*result.fit["standard_errors"].values()], float)
    return np.abs(result.best_point - truth) <= 2 * errors


def coverage(bench: Bench) -> Report:
    shares = bench.grid(_covered, [True, False], bench.seeds(DATA_SETS)).mean(axis=1)
    labels = "With `sigma`", "Without"
    rows = [[label, *(f"{x:.0%}" for x in row)] for label, row in zip(labels, shares, strict=True)]
    met = COVERAGE[0] <= shares.min() and shares.max() <= COVERAGE[1]
    return Report(table(["", "Height", "Offset", "Rate"], rows), bool(met))


def _seconds_to_solve(slots: int, name: str, seed: int) -> float:
    """Every number of slots gets the same simulated time, and so a budget in proportion."""
    problem = problems.more_wild(name, seed)
    simulation = Simulation(problem, slots * max(BUDGETS) * (len(problem.bounds) + 1))
    optimizer = pso.Optimizer(fit=simulation.fit, parallel=slots, **simulation.keywords(seed))

    def report(trial: Any) -> None:
        optimizer.tell(trial.id, simulation(trial.point))

    def is_solved() -> bool:
        return bool(simulation.sums[-1] <= _goals(problem)[-1])

    def ask(count: int) -> list[Callable[[], None]]:
        return [partial(report, trial) for trial in optimizer.ask(count)]

    seconds = simulated_farm.simulate(ask, seed, slots, is_solved).seconds
    return seconds if is_solved() else np.inf


def farm(bench: Bench) -> Report:
    slots = 1, simulated_farm.SLOTS
    one, many = bench.grid(_seconds_to_solve, slots, problems.more_wild_names(), bench.seeds(3))
    is_solved = np.isfinite(one)
    low, median, high = np.quantile((many / one)[is_solved], [0.25, 0.5, 0.75], method="higher")
    header = [
        "Solved with one slot",
        "With eight",
        "Wall time against one slot: median",
        "Quartiles",
    ]
    shares = (f"{np.isfinite(each).mean():.2f}" for each in (one, many))
    row = [*shares, f"{median:.2f}", f"{low:.2f} to {high:.2f}"]
    return Report(table(header, [row]), bool(median <= MAX_TIME_RATIO))


def _cost(size: int) -> tuple[float, float]:
    """Return the milliseconds for a point, and the peak memory in megabytes."""
    times, rng = np.linspace(0, 1, size), np.random.default_rng(0)
    centres = np.linspace(0.05, 0.95, LARGE_VARIABLES // 2)[:, np.newaxis]

    def peaks(x: Array) -> Array:
        heights, widths = x.reshape(2, -1, 1)
        return np.asarray(
            (heights * np.exp(-np.square(20 * (times - centres) / widths))).sum(axis=0)
        )

    fit = [
        {
            "name": "y",
            "observed": peaks(rng.uniform(0.6, 2, LARGE_VARIABLES)) + rng.normal(0, 0.01, size),
        }
    ]
    options: Any = {"fit": fit, "max_evaluations": 20 * (LARGE_VARIABLES + 1), "seed": 0}
    solve = partial(pso.minimize, peaks, [(0.3, 3)] * LARGE_VARIABLES, **options)
    started = process_time()
    evaluations, seconds = solve().evaluations, process_time() - started
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1000 * seconds / evaluations, peak / 1e6


def cost(bench: Bench) -> Report:
    found = [bench.pool.submit(_cost, size).result() for size in LARGE_SIZES]  # one at a time
    rows = [
        [f"{size:,}", f"{ms:.0f} ms", f"{mb:.0f} MB"]
        for size, (ms, mb) in zip(LARGE_SIZES, found, strict=True)
    ]
    (_, least), *_, (milliseconds, most) = found
    met = milliseconds <= MAX_MILLISECONDS and most / least <= LARGE_SIZES[-1] / LARGE_SIZES[0]
    return Report(table(["Observations", "Time for a point", "Peak memory"], rows), met)
