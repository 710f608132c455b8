"""Least-squares problems: Moré and Wild's, NIST's, and others on which the search was tuned."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from zlib import crc32

import numpy as np
from numpy import exp, pi
from scipy.optimize import least_squares

from benchmarks.quality import nist
from pso.types import Array

Simulator = Callable[[Array], Array]


@dataclass(frozen=True)
class Problem:
    simulate: Simulator
    observed: Array
    bounds: Array  # a row per variable
    start: Array | None
    lowest: float  # the least sum of squares

    def sum_at(self, x: Array) -> float:
        with np.errstate(all="ignore"):
            return float(
                np.nan_to_num(np.square(self.simulate(x) - self.observed).sum(), nan=np.inf)
            )


def around(
    simulate: Simulator, observed: Array, start: Array, solution: Array | None, seed: int
) -> Problem:
    """Put each bound 1.2 to 2.5 times as far from the start as the solution, or half its size."""
    if solution is None:
        tolerances = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15)
        with np.errstate(all="ignore"):
            solution = least_squares(
                lambda x: simulate(x) - observed, start, max_nfev=5000, **tolerances
            ).x
    reach = np.maximum(np.maximum(np.abs(solution - start), np.abs(start) / 2), 0.1)
    factors = np.random.default_rng([seed, crc32(start.tobytes())]).uniform(
        1.2, 2.5, (len(start), 2)
    )
    bounds = start[:, np.newaxis] + reach[:, np.newaxis] * factors * [-1, 1]
    problem = Problem(simulate, observed, bounds, start, 0)
    return replace(problem, lowest=problem.sum_at(solution))


def _of_residuals(residuals: Simulator, start: Array, solution: Array | None, seed: int) -> Problem:
    return around(residuals, np.zeros(len(residuals(start))), start, solution, seed)


def more_wild_names() -> list[str]:
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    # The package adds one problem of 100 variables to the 53.
    return [name for name, each in MORE_WILD_PROBLEMS.items() if len(each["start_x"]) < 100]


@cache
def more_wild(name: str, seed: int) -> Problem:
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    given = MORE_WILD_PROBLEMS[name]
    solution = None if given["solution_x"] is None else np.array(given["solution_x"], float)
    problem = _of_residuals(given["fun"], np.array(given["start_x"], float), solution, seed)
    return replace(problem, lowest=given["solution_criterion"])


def nist_fit(folder: Path, name: str) -> Problem:
    """Return one of the project's NIST fits, with its bounds and with no initial point."""
    (model, bounds), data = nist.FITS[name], nist.Dataset.read(folder, name)
    return Problem(lambda b: model(b, data.x), data.y, np.array(bounds, float), None, data.lowest)


def _waves(b: Array, x: Array) -> Array:
    periods = zip([12, b[3], b[6]], b[[1, 4, 7]], b[[2, 5, 8]], strict=True)
    waves = (
        c * np.cos(2 * pi * x / period) + s * np.sin(2 * pi * x / period)
        for period, c, s in periods
    )
    return np.asarray(sum(waves, b[0]))


def _decays(b: Array, x: Array) -> Array:
    return np.asarray(b[::2] @ exp(-np.outer(b[1::2], x)))


def _concentrations(b: Array, x: Array) -> Array:
    """A drug's level after an oral dose, with a lag and two compartments, and its metabolite's."""
    from scipy.linalg import expm

    absorbed, cleared, out, back, formed, removed, volume, lag = b
    rates = np.diag([-absorbed, -cleared - out - formed, -back, -removed])
    rates[[1, 2, 1, 3], [0, 1, 2, 1]] = absorbed, out, back, formed
    amounts = expm(np.maximum(x - lag, 0)[:, np.newaxis, np.newaxis] * rates)[:, [1, 3], 0]
    return np.asarray(100 * amounts.T.ravel() / volume)


_DOSE_TIMES = np.geomspace(0.5, 48, 18)
DRUG = partial(_concentrations, x=_DOSE_TIMES)
DRUG_TRUTH = np.array([1.1, 0.12, 0.4, 0.15, 0.08, 0.2, 12, 0.3])

# These are the files of NIST that `nist.FITS` does not have.
_TUNING_MODELS: dict[str, nist.Model] = {
    "Chwirut1": nist.FITS["Chwirut2"][0],
    "ENSO": _waves,
    "Gauss2": nist.FITS["Gauss1"][0],
    "Gauss3": nist.FITS["Gauss1"][0],
    "Hahn1": nist.FITS["Thurber"][0],
    "Lanczos1": _decays,
    "Lanczos3": _decays,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
}
# These problems of Cartis and Roberts take any number of variables.
_SCALABLE = (
    *("argtrig", "artif", "arwhdne", "bdvalues", "broydn_3d", "broydn_bd", "chandheq"),
    *("freurone", "integreq", "luksan11", "luksan21", "luksan22", "morebvne", "oscigrne"),
    *("penalty_1", "penalty_2", "vardimne"),
)
TUNING = [(name, k) for name in (*_TUNING_MODELS, *_SCALABLE, "drug") for k in (0, 1)]


@cache
def tuning(folder: Path, case: tuple[str, int], seed: int) -> Problem:
    """Each name has two cases: NIST's two starts, two sizes, or two guesses."""
    from optimagic.benchmarking.cartis_roberts import CARTIS_ROBERTS_PROBLEMS

    name, which = case
    rng = np.random.default_rng([seed, which])
    if name in _SCALABLE:
        given, size = CARTIS_ROBERTS_PROBLEMS[name], (5, 10)[which]
        start = np.array(given["start_x"][:size], float)
        return _of_residuals(given["fun"], start + rng.normal(0, 1 + which, size), None, seed)
    if name == "drug":
        observed = DRUG(DRUG_TRUTH) + rng.normal(0, 0.02, 2 * len(_DOSE_TIMES))
        start, bounds = DRUG_TRUTH * exp(rng.uniform(-1, 1, 8)), np.outer(DRUG_TRUTH, [0.1, 6])
        return replace(around(DRUG, observed, DRUG_TRUTH, None, seed), start=start, bounds=bounds)
    data = nist.Dataset.read(folder, name)
    simulate = partial(_TUNING_MODELS[name], x=data.x)  # type: ignore[call-arg]
    problem = around(simulate, data.y, data.starts[which], None, seed)
    # The least reach of 0.1 is far too wide for some parameters, so they get their own size.
    reach = 12 * np.abs(data.starts).max(axis=0)[:, np.newaxis]
    return replace(problem, bounds=problem.bounds.clip(-reach, reach), lowest=data.lowest)
