"""Tests of the benchmarks: known values, instances, true fronts and engineering designs."""

import moocore
import numpy as np
import pytest

import pso
from pso.benchmarks.catalogue import BENCHMARKS
from tests.support.jobs import plan

A, B, FAR = [0.5, -1.25, 2.3], [-3.7, 4.1, 0.2, 1.9, -0.8], [12, -11.5, 0.2, 1.9, -0.8]
C, D = [0.25, 0.5, 0.1], [0.83, 0.07, 0.9, 0.4, 0.62]
KNOWN_VALUES = {
    "sphere": [(A, 7.1025), (B, 34.79)],
    "quadric": [(A, 3.215), (B, 23.35)],
    "schwefel_2_21": [(A, 2.3), (B, 4.1)],
    "rosenbrock": [(A, 284.703125), (B, 39109.94)],
    "schwefel_2_26": [(A, -1.4973856804709458), ([420, -302.5, 100], -665.0068804342557)],
    "rastrigin": [(A, 50.19266994374945), (B, 65.51949016875156)],
    "rastrigin_noncontinuous": [(A, 68.75), (B, 60.199830056250526)],
    "ackley": [(A, 7.369661507787747), (B, 9.44721115743689)],
    "griewank": [(A, 0.8679268565794459), (B, 0.5631120699838856)],
    "griewank_100": [(A, 8.825617439668758), (B, 13.443792693064234)],
    "penalized_1": [(A, 9.86970770390065), (FAR, 2206.137929981745)],
    "penalized_2": [(A, 1.0139545093235254), (FAR, 418661.08515975374)],
    "schaffer_f6": [(A[:2], 0.9488101728960857), (B[:2], 0.4765680635375619)],
    "schaffer_f7": [(A, 3.935758403343191), (B, 11.005466790597382)],
    "foxholes": [([-31, -15.5], 6.918535352180416), ([10, 20], 494.7216529485731)],
    "sch": [([0.5], [0.25, 2.25]), ([-3.7], [13.69, 32.49])],
    "fon": [
        ([0.5, -0.25, 0.3], [0.5357883571375613, 0.8696569288967391]),
        ([-0.7, 0.1, 0.2], [0.8649189371711054, 0.6597653609872749]),
    ],
    "pol": [(A[:2], [40.15211394003091, 12.3125]), ([-2.7, 3], [9.426412400141828, 16.09])],
    "kur": [
        (A, [-13.563622942724926, -2.2429480194106266]),
        ([-1.1, 0.4, -0.8], [-16.274891234747265, -4.59056728133875]),
    ],
    # The remaining values are those that pymoo computes.
    "zdt1": [(C, [0.25, 2.7382307969164326]), (D, [0.83, 3.345288706530238])],
    "zdt2": [(C, [0.25, 3.6831081081081076]), (D, [0.83, 5.351730944774077])],
    "zdt3": [(C, [0.25, 2.4882307969164326]), (D, [0.83, 2.673804601199033])],
    "zdt4": [(C, [0.25, 6.740684327480142]), (D, [0.83, 24.255762645851345])],
    "zdt6": [
        (C, [0.6321205588285577, 7.608586293963465]),
        (D, [0.9999999977843214, 8.441748185663972]),
    ],
    "dtlz2": [
        (C, [0.7578065196282985, 0.7578065196282984, 0.4439127815435042]),
        (D, [0.3106438502966911, 0.0342954003574181, 1.1424218064214162]),
    ],
}
FRONTS = [name for name, benchmark in BENCHMARKS.items() if benchmark.objectives > 1]
DESIGNS = {
    "pressure_vessel": [0.8125, 0.4375, 42.0984456, 176.6365958],
    "welded_beam": [0.20572964, 3.47048867, 9.03662391, 0.20572964],
    "spring": [0.05168906, 0.35671774, 11.288966],
    "speed_reducer": [3.5, 0.7, 17, 7.3, 7.71531991, 3.35021467, 5.28665446],
}
FUNCTIONS = [name for name in BENCHMARKS if name not in DESIGNS]


def instance(name, **problem):
    return plan({"problem": {"benchmark": name, **problem}}).benchmark


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_gives_its_known_values(name, engine):
    for point, value in KNOWN_VALUES[name]:
        assert BENCHMARKS[name].function(np.array([point], float))[0] == pytest.approx(value, 1e-12)


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name not in FRONTS])
@pytest.mark.parametrize("transformed", [{}, {"shift": 0.02}, {"shift": 0.02, "rotate": True}])
def test_the_minimum_is_at_the_optimum_and_nothing_near_is_lower(name, transformed):
    narrow = {"bounds": [380, 460]} if name == "schwefel_2_26" and transformed else {}
    f = instance(name, dimensions=2, **transformed, **narrow)
    lowest = BENCHMARKS[name].known_minimum(2)
    assert f(f.optimum[np.newaxis]) == pytest.approx([lowest], abs=1e-9)
    rng = np.random.default_rng(0)
    others = np.vstack([f.box.sample(5000, rng), f.optimum + rng.normal(0, 0.01, (500, 2))])
    assert f(others).min() >= lowest - 1e-9


def test_a_shift_moves_every_coordinate_by_its_fraction_with_signs_set_by_the_instance():
    first, again, second = (instance("sphere", shift=0.3, instance=n).optimum for n in (1, 1, 2))
    assert set(first) == {-60, 60}
    assert first.tolist() == again.tolist() != second.tolist()


def test_a_rotation_keeps_distances_but_mixes_the_coordinates():
    points = np.random.default_rng(0).uniform(-5, 5, (10, 30))
    assert instance("sphere", rotate=True)(points) == pytest.approx(instance("sphere")(points))
    assert (instance("rastrigin", rotate=True)(points) != instance("rastrigin")(points)).all()


def test_an_instance_is_independent_of_a_run_with_the_same_seed():
    first = pso.minimize("sphere", shift=0.3, instance=1, seed=1, max_evaluations=1).best_point
    agreeing = np.sign(first) == np.sign(instance("sphere", shift=0.3).optimum)
    assert 5 < agreeing.sum() < 25


@pytest.mark.parametrize(
    ("name", "problem", "words"),
    [
        ("sphere", {"shift": 0.6}, "problem.shift: .* outside"),
        ("rosenbrock", {"bounds": [-5, 0]}, "problem.bounds: .* outside"),
        ("schwefel", {"shift": 0.05}, "problem.shift: .* below the optimum"),
        ("schwefel", {"rotate": True}, "problem.rotate: .* below the optimum"),
        ("schwefel", {"bounds": [-600, 600]}, "problem.bounds: .* below the optimum"),
        ("sphere", {"rotate": True, "dimensions": 5000}, "problem.rotate: .* at most 1000"),
        ("foxholes", {"dimensions": 3}, "problem.dimensions: .* exactly 2"),
        ("rosenbrock", {"dimensions": 1}, "problem.dimensions: .* at least 2"),
        ("sch", {"bounds": [-5, 1.5]}, "problem.bounds: .* at 2, outside"),
        ("fon", {"shift": 0.45}, "problem.shift: .* outside"),
        ("zdt1", {"shift": 0.1}, "problem.shift: .* tied to its own bounds"),
        ("zdt4", {"bounds": [0, 1]}, "problem.bounds: .* tied to its own bounds"),
        ("pol", {"rotate": True}, "problem.rotate: .* tied to its own bounds"),
    ],
)
def test_a_problem_that_would_lose_its_known_minimum_is_refused(name, problem, words):
    with pytest.raises(pso.InvalidRequestError, match=words):
        instance(name, **problem)


def test_schwefel_has_nothing_lower_anywhere_in_its_domain():
    schwefel = BENCHMARKS["schwefel_2_26"]
    line = np.linspace(*schwefel.domain, 100_001)[:, np.newaxis]
    assert schwefel.function(line).min() >= schwefel.known_minimum(1)


@pytest.mark.parametrize("name", FRONTS)
def test_a_true_front_has_500_points_that_no_point_of_the_box_dominates(name):
    benchmark = BENCHMARKS[name]
    f, truth = instance(name, dimensions=benchmark.min_dimensions), benchmark.true_front().values
    found = moocore.filter_dominated(f(f.box.sample(200_000, np.random.default_rng(0))))
    margin = 1e-3 * np.ptp(truth, axis=0)
    assert len(np.unique(truth, axis=0)) == 500
    assert moocore.is_nondominated(np.vstack([truth, found + margin]))[:500].all()


@pytest.mark.parametrize(
    ("name", "pieces", "first", "last"),
    [
        ("sch", 1, (0, 4), (4, 0)),
        ("fon", 1, (0, 0.9817), (0.9817, 0)),
        ("pol", 2, (1, 25), (16.77, 0)),
        ("kur", 4, (-20, 0), (-14.435, -11.627)),
        ("zdt1", 1, (0, 1), (1, 0)),
        ("zdt3", 5, (0, 1), (0.8518, -0.7734)),
        ("zdt6", 1, (0.2808, 0.9212), (1, 0)),
    ],
)
def test_a_true_front_runs_evenly_from_end_to_end_of_its_pieces(name, pieces, first, last):
    truth = BENCHMARKS[name].true_front()
    assert truth.values[[0, -1]] == pytest.approx(np.array([first, last]), abs=5e-3)
    assert len(set(truth.piece)) == pieces
    gaps = np.linalg.norm(np.diff(truth.values, axis=0), axis=1)[np.diff(truth.piece) == 0]
    assert gaps.std() < 0.2 * gaps.mean()


@pytest.mark.parametrize("name", ["sch", "fon", "kur"])
def test_a_shifted_and_rotated_problem_keeps_its_front(name):
    options = {"variant": "plc_mopso", "max_evaluations": 10_000, "seed": 0}
    transformed = pso.minimize(name, shift=0.3, rotate=True, **options)
    assert transformed.gamma < 2 * pso.minimize(name, **options).gamma


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_has_its_published_minimum_on_the_edge_of_its_constraints(name):
    result = pso.minimize(name, initial_points=[DESIGNS[name]], max_evaluations=1)
    assert result.best_value == pytest.approx(BENCHMARKS[name].minimum, rel=1e-7)
    assert len(result.constraints) == BENCHMARKS[name].constraints
    assert max(result.constraints) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_search_from_a_designs_optimum_finds_nothing_feasible_below_it(name):
    start = {"initial_points": [DESIGNS[name]], "parameters": {"sigma": 1e-3}}
    result = pso.minimize(name, variant="cma_es", max_evaluations=2000, seed=0, **start)
    assert result.feasible
    assert 1 - 1e-7 < result.best_value / BENCHMARKS[name].minimum < 1.001
