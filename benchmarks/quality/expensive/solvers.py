"""Runs one solver on one problem, and scores it by its true regret at each budget."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from math import inf, log, prod
from time import process_time
from typing import Any, NamedTuple

import moocore
import numpy as np

import pso
from benchmarks.quality.expensive.functions import Vector
from benchmarks.quality.expensive.problem import Point, Problem, Variable
from benchmarks.quality.expensive.problems import PROBLEMS
from benchmarks.quality.simulated_farm import SLOTS, asking, simulate


class Outcome(NamedTuple):
    regret: float
    mean_seconds: float  # the solver's CPU time for a point
    max_seconds: float


class BudgetSpentError(Exception):
    pass


class Recorder:
    """The objective as a solver sees it. It keeps the true values, so no solver scores itself."""

    def __init__(self, problem: Problem, budget: int, seed: int) -> None:
        self.problem, self.budget, self._rng = problem, budget, np.random.default_rng([seed, 1])
        self._true: list[Vector] = []
        self._seen: list[Vector] = []
        self._seconds: list[float] = []
        self._returned_at = process_time()

    def __call__(self, point: Point) -> Vector:
        if not self.left:
            raise BudgetSpentError
        self._seconds.append(process_time() - self._returned_at)
        self._true.append(true := self.true_outputs(point))
        deviation = self.problem.noise * (true if self.problem.is_relative else 1)
        self._seen.append(true + deviation * self._rng.standard_normal())
        self._returned_at = process_time()
        return self._seen[-1]

    @property
    def left(self) -> int:
        return self.budget - len(self._true)

    def true_outputs(self, point: Point) -> Vector:
        active: Point = {}
        for variable in self.problem.variables:
            if _is_active(variable, active):
                active[variable["name"]] = point[variable["name"]]
        with np.errstate(all="ignore"):
            return np.array(self.problem.outputs(active), float)

    def outcome(self, budget: int, answer: Point | None = None) -> Outcome:
        """Score the first evaluations. Under noise, only the solver's answer counts."""
        true = np.array(self._true[:budget])
        if self.problem.noise:
            luckiest = true[np.argmin(self._seen[:budget])]
            true = np.array([self.true_outputs(answer) if answer else luckiest])
        seconds = self._seconds[:budget]
        return Outcome(_regret(self.problem, true), float(np.mean(seconds)), max(seconds))


def _is_active(variable: Variable, point: Point) -> bool:
    return all(
        name in point and point[name] in (values if isinstance(values, list) else [values])
        for name, values in variable.get("when", {}).items()
    )


def _regret(problem: Problem, outputs: Vector) -> float:
    """A front's regret is the fraction of the box under its reference that it leaves uncovered."""
    values, constraints = np.hsplit(outputs, [problem.objectives])
    values = values[np.isfinite(outputs).all(axis=1) & (constraints <= 0).all(axis=1)]
    if problem.objectives == 1:
        return float(values.min(initial=inf) - problem.minimum)
    return float(1 - moocore.hypervolume(values, problem.reference) / prod(problem.reference))


def outcomes(solver: str, name: str, seed: int, budgets: Sequence[int]) -> list[Outcome]:
    """A peer does not plan for its budget, so its longest run stands for the shorter ones too."""
    warnings.simplefilter("ignore")
    problem = PROBLEMS[name](seed)
    if not (solve := _pso_sampler if solver == "PsoSampler" else PEERS.get(solver)):
        return [_ours(solver, Recorder(problem, budget, seed), seed) for budget in budgets]
    recorder = Recorder(problem, max(budgets), seed)
    with suppress(BudgetSpentError):
        solve(recorder, seed)
    return [recorder.outcome(budget) for budget in budgets]


def objective_for(recorder: Recorder) -> Callable[[Point], Any]:
    problem = recorder.problem

    def objective(point: Point) -> Any:
        values, constraints = np.split(recorder(point), [problem.objectives])
        return (values, constraints) if problem.constraints else values

    return objective


def keywords_for(recorder: Recorder, seed: int) -> dict[str, Any]:
    problem = recorder.problem
    return {
        "variables": problem.variables,
        "objectives": ["minimize"] * problem.objectives,
        "constraints": ["<="] * problem.constraints,
        "noisy": bool(problem.noise),
        "deterministic": not problem.noise,
        "initial_points": [list(problem.start)] if len(problem.start) else None,
        "max_evaluations": recorder.budget,
        "seed": seed,
    }


def _ours(solver: str, recorder: Recorder, seed: int) -> Outcome:
    if solver == "PsoSampler, n_trials":
        _pso_sampler(recorder, seed, n_trials=recorder.budget)
        return recorder.outcome(recorder.budget)
    objective, keywords = objective_for(recorder), keywords_for(recorder, seed)
    if solver == "auto, parallel":
        optimizer = pso.Optimizer(parallel=SLOTS, **keywords)
        simulate(asking(optimizer, objective), seed)
        result = optimizer.result()
    else:
        result = pso.minimize(objective, **keywords)
    return recorder.outcome(recorder.budget, result.best_point)


def _optuna(sampler: Any, recorder: Recorder, seed: int, slots: int, *, all_active: bool) -> None:
    import optuna

    problem = recorder.problem
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(directions=["minimize"] * problem.objectives, sampler=sampler)

    def start_trial() -> Callable[[], object]:
        trial, point = study.ask(), Point()
        for variable in problem.variables:
            if all_active or _is_active(variable, point):
                point[variable["name"]] = suggest(trial, variable)
        return partial(finish_trial, trial, *np.split(recorder(point), [problem.objectives]))

    def finish_trial(trial: Any, values: Vector, constraints: Vector) -> None:
        for index, constraint in enumerate(constraints):
            trial.set_constraint(str(index), constraint)
        # Optuna learns nothing from a failed trial, but it learns to avoid an infinite value.
        study.tell(trial, list(np.where(np.isnan(values), inf, values)))

    simulate(lambda free: [start_trial() for _ in range(min(free, recorder.left))], seed, slots)


def suggest(trial: Any, variable: Variable) -> Any:
    name, is_log = variable["name"], variable.get("scale") == "log"
    if "choices" in variable:
        return trial.suggest_categorical(name, variable["choices"])
    low, high = variable["min"], variable["max"]
    if variable.get("type") == "integer":
        return trial.suggest_int(name, low, high, log=is_log)
    return trial.suggest_float(name, low, high, log=is_log, step=variable.get("step"))


def _pso_sampler(recorder: Recorder, seed: int, n_trials: int | None = None) -> None:
    from pso.integrations.optuna import PsoSampler

    _optuna(PsoSampler(seed=seed, n_trials=n_trials), recorder, seed, 1, all_active=False)


def _tpe(recorder: Recorder, seed: int, *, multivariate: bool, slots: int = 1) -> None:
    from optuna.samplers import TPESampler

    sampler = TPESampler(
        seed=seed, multivariate=multivariate, group=multivariate, constant_liar=slots > 1
    )
    _optuna(sampler, recorder, seed, slots, all_active=False)


def _gp_sampler(recorder: Recorder, seed: int, slots: int = 1) -> None:
    import torch
    from optuna.samplers import GPSampler

    torch.set_num_threads(1)
    # On the tuning problems, this option helped with real variables and hurt with discrete ones.
    is_exact = recorder.problem.is_continuous and not recorder.problem.noise
    sampler = GPSampler(seed=seed, deterministic_objective=is_exact)
    # It would sample conditional parameters at random, but it models those that are always there.
    _optuna(sampler, recorder, seed, slots, all_active=True)


def takes(solver: str, problem: Problem) -> bool:
    return not solver.startswith("COBYQA") or (problem.is_continuous and problem.objectives == 1)


def _cobyqa(recorder: Recorder, seed: int, *, radius: float) -> None:
    """Start in the middle of the box, and restart at a random point after converging."""
    from scipy.optimize import NonlinearConstraint, minimize

    variables, seen = recorder.problem.variables, dict[bytes, Vector]()

    def outputs(fractions: Vector) -> Vector:
        if (key := fractions.tobytes()) not in seen:  # the constraints cost no second evaluation
            seen[key] = _in_unit_cube(recorder, fractions)
        return seen[key]

    rng, start = np.random.default_rng(seed), np.full(len(variables), 0.5)
    constraint = NonlinearConstraint(lambda x: outputs(x)[1:], -inf, -1e-9)
    while True:
        minimize(
            lambda x: outputs(x)[0],
            start,
            method="COBYQA",
            bounds=[(0, 1)] * len(start),
            constraints=[constraint] * bool(recorder.problem.constraints),
            options={"initial_tr_radius": radius, "final_tr_radius": 1e-8},
        )
        start = rng.random(len(start))


def _bobyqa(recorder: Recorder, seed: int, *, radius: float) -> None:
    """Its noisy mode fits a full quadratic, and restarts whenever the noise stalls it."""
    import pybobyqa

    problem = recorder.problem
    low, high = np.array([[each["min"], each["max"]] for each in problem.variables]).T
    start = (problem.start - low) / (high - low) if len(problem.start) else np.full(len(low), 0.5)
    np.random.seed(seed)  # noqa: NPY002  # It has no generator of its own.
    pybobyqa.solve(
        lambda x: _in_unit_cube(recorder, x)[0],
        start,
        bounds=(np.zeros(len(low)), np.ones(len(low))),
        rhobeg=radius,
        maxfun=recorder.budget,
        objfun_has_noise=True,
        do_logging=False,
    )


def _cma(recorder: Recorder, seed: int) -> None:
    import cma

    middle = np.full(len(recorder.problem.variables), 0.5)
    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
    cma.fmin2(lambda x: _in_unit_cube(recorder, x)[0], middle, 0.2, options)


def _dds(recorder: Recorder, seed: int) -> None:
    """Dynamically dimensioned search (Tolson and Shoemaker, 2007) perturbs ever fewer variables."""
    rng, size = np.random.default_rng(seed), len(recorder.problem.variables)
    sample = rng.random((5, size))
    values = [_in_unit_cube(recorder, x)[0] for x in sample]
    best, lowest = sample[np.argmin(values)], min(values)
    for step in count(1):
        draws = rng.random(size)
        is_moved = draws <= max(1 - log(step, recorder.budget), draws.min())
        x = np.where(is_moved, rng.normal(best, 0.2), best)
        x = np.select([x < 0, x > 1], [-x, 2 - x], x).clip(0, 1)
        if (value := _in_unit_cube(recorder, x)[0]) < lowest:
            best, lowest = x, value


def _in_unit_cube(recorder: Recorder, fractions: Vector) -> Vector:
    pairs = zip(recorder.problem.variables, fractions.clip(0, 1), strict=True)
    return recorder({each["name"]: _between(each, x) for each, x in pairs})


def _between(variable: Variable, fraction: float) -> float:
    low, high = variable["min"], variable["max"]
    if variable.get("scale") == "log":
        return float(low * (high / low) ** fraction)
    return float(low + (high - low) * fraction)


PEERS: dict[str, Callable[[Recorder, int], None]] = {
    "GPSampler": _gp_sampler,
    "TPE": partial(_tpe, multivariate=False),
    "TPE, multivariate": partial(_tpe, multivariate=True),
    "GPSampler, parallel": partial(_gp_sampler, slots=SLOTS),
    "TPE, constant liar": partial(_tpe, multivariate=False, slots=SLOTS),
    "TPE, multivariate, constant liar": partial(_tpe, multivariate=True, slots=SLOTS),
    "COBYQA, radius 0.1": partial(_cobyqa, radius=0.1),
    "COBYQA, radius 0.25": partial(_cobyqa, radius=0.25),
    "COBYQA, radius 0.5": partial(_cobyqa, radius=0.5),
    "Py-BOBYQA, radius 0.1": partial(_bobyqa, radius=0.1),
    "Py-BOBYQA, radius 0.25": partial(_bobyqa, radius=0.25),
    "pycma": _cma,
    "DDS": _dds,
}
