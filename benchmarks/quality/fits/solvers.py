"""Runs `auto` and the least-squares peers on a problem, and records what each has evaluated."""

import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from zlib import crc32

import numpy as np
from scipy.optimize import least_squares

import pso
from benchmarks.quality.fits.problems import Problem
from benchmarks.quality.solvers import BudgetSpentError
from pso.types import Array, Document

DIGITS, FAILING = 6, 0.05  # A rough simulator prints so many digits, and fails so often.


@dataclass
class Simulation:
    """Counts the runs and keeps their exact sums, so that no solver scores itself."""

    problem: Problem
    budget: int
    is_rough: bool = False
    sums: list[float] = field(default_factory=list)

    def __call__(self, x: Array) -> Array | None:
        """Return the simulated series, or None if the run fails. The same point always does."""
        if len(self.sums) == self.budget:
            raise BudgetSpentError
        is_start = np.array_equal(x, self.problem.start if self.problem.start is not None else ())
        fails = self.is_rough and not is_start and crc32(x.tobytes()) < FAILING * 2**32
        self.sums.append(np.inf if fails else self.problem.sum_at(x))
        if self.sums[-1] == np.inf:
            return None
        with np.errstate(all="ignore"):
            series = self.problem.simulate(x)
        return np.array([float(f"{y:.{DIGITS}g}") for y in series]) if self.is_rough else series

    def keywords(self, seed: int) -> Document:
        """Return what `pso.minimize` needs, apart from the function and `fit`."""
        bounds, start = self.problem.bounds, self.problem.start
        keywords = {"bounds": bounds.tolist(), "max_evaluations": self.budget, "seed": seed}
        return keywords | ({} if start is None else {"initial_points": [start]})

    @property
    def fit(self) -> list[Document]:
        return [{"name": "y", "observed": self.problem.observed}]


def auto(simulation: Simulation, seed: int) -> pso.Result:
    return pso.minimize(simulation, fit=simulation.fit, **simulation.keywords(seed))


def auto_on_sum(simulation: Simulation, seed: int) -> None:
    def sum_of_squares(x: Array) -> Any:
        series = simulation(x)
        return None if series is None else np.square(series - simulation.problem.observed).sum()

    pso.minimize(sum_of_squares, **simulation.keywords(seed))


class _Residuals:
    """A peer cannot take a failed run, so it gets twice the worst residuals so far.

    With `retries`, a run that fails is first made again at a point that hardly differs.
    """

    def __init__(self, simulation: Simulation, retries: bool) -> None:
        self._simulation, self._retries = simulation, retries
        self._worst = np.ones(len(simulation.problem.observed))

    def __call__(self, x: Array) -> Array:
        series = self._simulation(x)
        if series is None and self._retries:
            series = self._simulation(
                x + 1e-12 * (self._simulation.problem.bounds.mean(axis=1) - x)
            )
        if series is None:
            return 2 * self._worst
        residuals: Array = (series - self._simulation.problem.observed).clip(-1e100, 1e100)
        self._worst = max(self._worst, residuals, key=np.linalg.norm)
        return residuals


def _with_restarts(
    solve: Callable[[_Residuals, Array, Array], None],
    simulation: Simulation,
    seed: int,
    retries: bool = False,
) -> None:
    """Start at the given point or in the middle, and then at random until the budget is spent."""
    np.random.seed(seed)  # noqa: NPY002  # DFO-LS draws from the global generator
    problem, rng = simulation.problem, np.random.default_rng(seed)
    start = problem.bounds.mean(axis=1) if problem.start is None else problem.start
    with suppress(BudgetSpentError), warnings.catch_warnings(action="ignore"):
        while True:
            with suppress(np.linalg.LinAlgError, ValueError):
                solve(_Residuals(simulation, retries), start.copy(), problem.bounds.T)
            start = rng.uniform(*problem.bounds.T)


def _dfols(f: _Residuals, start: Array, bounds: Array, scales: bool, restarts: bool) -> None:
    import dfols

    logging.getLogger("dfols").setLevel(logging.ERROR)
    first = (
        0.1
        if scales
        else min(0.1 * max(np.abs(start).max(), 1), np.ptp(bounds, axis=0).min() / 2.1)
    )
    options = {"scaling_within_bounds": scales, "user_params": {"restarts.use_restarts": restarts}}
    dfols.solve(f, start, bounds=tuple(bounds), rhobeg=first, maxfun=10**5, **options)


def _scipy(f: _Residuals, start: Array, bounds: Array, step: float | None, scale: Any) -> None:
    least_squares(f, start, bounds=tuple(bounds), diff_step=step, x_scale=scale)


Solver = Callable[..., Any]

# Each peer has several settings, and is scored by whichever is best for a figure.
PEERS: dict[str, list[Solver]] = {
    "DFO-LS": [
        partial(_with_restarts, partial(_dfols, scales=scales, restarts=restarts))
        for scales in (True, False)
        for restarts in (False, True)
    ],
    "`least_squares`": [
        partial(_with_restarts, partial(_scipy, step=step, scale=scale))
        for step in (None, 1e-3)
        for scale in (1.0, "jac")
    ],
}
