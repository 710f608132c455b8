import numpy as np
import pytest

import pso
from pso.benchmarks.catalogue import BENCHMARKS
from tests.support.jobs import plan

A, B, FAR = [0.5, -1.25, 2.3], [-3.7, 4.1, 0.2, 1.9, -0.8], [12, -11.5, 0.2, 1.9, -0.8]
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
}


def instance(name, **problem):
    return plan({"problem": {"benchmark": name, **problem}}).benchmark


@pytest.mark.parametrize("name", BENCHMARKS)
def test_a_function_gives_its_known_values(name):
    for point, value in KNOWN_VALUES[name]:
        assert BENCHMARKS[name].function(np.array([point], float)) == pytest.approx([value], 1e-12)


@pytest.mark.parametrize("name", BENCHMARKS)
@pytest.mark.parametrize("moved", [{}, {"shift": 0.02}, {"shift": 0.02, "rotate": True}])
def test_the_minimum_is_at_the_optimum_and_nothing_near_is_lower(name, moved):
    narrow = {"bounds": [380, 460]} if name == "schwefel_2_26" and moved else {}
    f = instance(name, dimensions=2, **moved, **narrow)
    lowest = BENCHMARKS[name].lowest(2)
    assert f(f.optimum[np.newaxis]) == pytest.approx([lowest], abs=1e-9)
    rng = np.random.default_rng(0)
    others = np.vstack([f.box.sample(5000, rng), f.optimum + rng.normal(0, 0.01, (500, 2))])
    assert f(others).min() >= lowest - 1e-9


def test_a_shift_moves_every_coordinate_by_its_share_with_signs_set_by_the_instance():
    first, again, second = (instance("sphere", shift=0.3, instance=n).optimum for n in (1, 1, 2))
    assert set(first) == {-60, 60}
    assert first.tolist() == again.tolist() != second.tolist()


def test_a_rotation_keeps_distances_but_mixes_the_coordinates():
    points = np.random.default_rng(0).uniform(-5, 5, (10, 30))
    assert instance("sphere", rotate=True)(points) == pytest.approx(instance("sphere")(points))
    assert (instance("rastrigin", rotate=True)(points) != instance("rastrigin")(points)).all()


def test_an_instance_gives_nothing_away_to_a_run_with_the_same_seed():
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
    ],
)
def test_a_problem_that_would_lose_its_known_minimum_is_refused(name, problem, words):
    with pytest.raises(pso.InvalidRequestError, match=words):
        instance(name, **problem)


def test_schwefel_has_nothing_lower_anywhere_in_its_domain():
    schwefel = BENCHMARKS["schwefel_2_26"]
    line = np.linspace(*schwefel.domain, 100_001)[:, np.newaxis]
    assert schwefel.function(line).min() >= schwefel.lowest(1)
