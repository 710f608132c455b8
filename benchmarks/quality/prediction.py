"""How well `predict` knows the outputs at uniform points, against scikit-learn's regressors.

All get the same rows: the log of a run of `auto`. The error is the root mean square error divided
by the standard deviation of the true values. A problem's figures are means over its outputs.
"""

import warnings
from typing import NamedTuple

import numpy as np

import pso
from benchmarks.quality.expensive.problem import Point, Suite
from benchmarks.quality.expensive.problems import PROBLEMS, PUBLISHED, TUNING
from benchmarks.quality.expensive.solvers import Recorder, keywords_for, objective_for
from benchmarks.quality.suite import Bench, Report
from pso.analysis.prediction import predict
from pso.api.keywords import plan_of
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.spec import ProblemSpec
from pso.types import Array
from scripts.markdown import short, table

SEEDS, BUDGET, POINTS = 5, 60, 200
MIN_COVERAGE = 0.85


class Case(NamedTuple):
    """The log of a run, and valid uniform points with their outputs, which are free of noise."""

    problem: ProblemSpec
    log: EvaluatedPoints
    points: Array
    truth: Array

    def error(self, predicted: Array) -> float:
        squares = ((predicted - self.truth) ** 2).mean(axis=0)
        return float(np.sqrt(squares / self.truth.var(axis=0)).mean())


def _case(name: str, seed: int) -> Case:
    recorder = Recorder(PROBLEMS[name](seed), BUDGET, seed)
    keywords, objective = keywords_for(recorder, seed), objective_for(recorder)
    problem, rows, observations = plan_of(keywords)[0].problem, [], []

    def logged(point: Point) -> object:
        returned = objective(point)
        rows.append(problem.reader.read([point]))
        observations.append(np.hstack(returned))
        return returned

    pso.minimize(logged, **keywords)
    log = EvaluatedPoints(np.vstack(rows), np.array(observations))
    space = problem.space
    points = space.points(space.box.sample(POINTS, np.random.default_rng([seed, 2])))
    truth = np.array([recorder.true_outputs(each) for each in problem.codec.documents(points)])
    is_valid = np.isfinite(truth).all(axis=1)
    return Case(problem, log, points[is_valid], truth[is_valid])


def _ours(case: Case) -> list[float]:
    """Return the share of the true values that the intervals cover, and the error."""
    rows = [row["outputs"].values() for row in predict(case.problem, case.log, case.points)]
    low, median, high = (
        np.array([[output[key] for output in row] for row in rows])
        for key in ("low", "median", "high")
    )
    return [float(((low <= case.truth) & (case.truth <= high)).mean()), case.error(median)]


def _inputs(problem: ProblemSpec, points: Array) -> Array:
    """Scale the points to the unit box, on log scales where declared, with one-hot choices."""
    space, unordered = problem.space, problem.structure.unordered
    positions = space.positions(points)
    scaled = (positions - space.box.lower) / space.box.width
    active = problem.structure.active(positions)
    one_hot = [
        (positions[:, [i]] == np.arange(space.box.width[i])) & active[:, [i]]
        for i in np.flatnonzero(unordered)
    ]
    return np.hstack([scaled[:, ~unordered], *one_hot])


def _peers(case: Case) -> list[float]:
    """Return the errors of the Gaussian process and of the random forest."""
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    log = case.log.valid()
    known, asked = _inputs(case.problem, log.points), _inputs(case.problem, case.points)
    matern = kernels.Matern(np.ones(known.shape[1]), (1e-2, 1e3), nu=2.5)
    kernel = kernels.ConstantKernel() * matern + kernels.WhiteKernel(1e-3, (1e-10, 1))
    regressors = [
        GaussianProcessRegressor(kernel, normalize_y=True, n_restarts_optimizer=4, random_state=0),
        RandomForestRegressor(200, random_state=0),
    ]
    return [
        case.error(np.column_stack([each.fit(known, y).predict(asked) for y in log.observations.T]))
        for each in regressors
    ]


def scores(name: str, seed: int) -> list[float]:
    """Return our coverage, our error, and the errors of the two peers."""
    warnings.simplefilter("ignore")
    case = _case(name, seed)
    return _ours(case) + _peers(case)


def tuning(bench: Bench) -> Report:
    return _compare(bench, TUNING)


def published(bench: Bench) -> Report:
    return _compare(bench, PUBLISHED)


def _compare(bench: Bench, suite: Suite) -> Report:
    names = [name for problems in suite.values() for name in problems]
    found = np.median(bench.grid(scores, names, bench.seeds(SEEDS)), axis=1)
    coverage, ratios = found[:, 0], found[:, 1] / found[:, 2:].min(axis=1)
    figures = np.column_stack([found, ratios])
    kinds = {"all": names} | {kind: list(problems) for kind, problems in suite.items()}
    rows = [
        [kind, str(len(members)), *map(short, np.median(figures[np.isin(names, members)], axis=0))]
        for kind, members in kinds.items()
    ]
    header = ["Kind of problem", "Problems", "Coverage", "Our error", "GP", "Forest", "Ratio"]
    text = (
        f"The coverage is below {MIN_COVERAGE} on {(coverage < MIN_COVERAGE).sum()} problems, and "
        f"lowest on `{names[coverage.argmin()]}`, at {coverage.min():.2f}. The ratio is above 1 on "
        f"{(ratios > 1).sum()}, and highest on `{names[ratios.argmax()]}`, at {ratios.max():.2f}."
    )
    met = np.median(coverage) >= MIN_COVERAGE and np.median(ratios) <= 1
    return Report(f"{table(header, rows)}\n\n{text}", bool(met))
