"""Samples of the inside of the linear constraints' feasible set, against known moments."""

import numpy as np
import pytest

from pso.problem.linear import interior
from pso.problem.linear.constraints import LinearConstraints
from pso.problem.linear.interior import MAX_VARIABLES, Interior
from pso.problem.space import Box, Space
from pso.schema.views import LinearConstraint, Variable


def rule(coefficients, **limits):
    return LinearConstraint(list(map(float, coefficients)), **limits)


def problem(bounds, *rules):
    space = Space(Box.of(bounds, len(rules[0].coefficients)))
    return LinearConstraints.of(rules, None, space.integral), space


def sample(bounds, *rules, count=2000):
    constraints, space = problem(bounds, *rules)
    rng = np.random.default_rng(0)
    points = Interior.of(constraints, space).fill(space.box.sample(count, rng), rng)
    assert (constraints.excess(points) <= 1e-12 * constraints.scale(points).clip(1)).all()
    assert ((points >= space.bounds.lower) & (points <= space.bounds.upper)).all()
    return points


def assert_flat_dirichlet(weights, parts):
    """Each column must be one of `parts` weights that are uniform among those that sum to 1."""
    assert weights.min() > 0
    assert weights.mean(axis=0) == pytest.approx(1 / parts, rel=0.1)
    assert weights.var() == pytest.approx((parts - 1) / parts**2 / (parts + 1), rel=0.08)
    assert np.median(weights) == pytest.approx(1 - 0.5 ** (1 / (parts - 1)), rel=0.06)


@pytest.mark.parametrize("parts", [2, 12, 60])
@pytest.mark.parametrize("limits", [[{"min": 1, "max": 1}], [{"min": 1}, {"max": 1}]], ids=len)
def test_weights_that_sum_to_one_have_a_flat_dirichlet_distribution(parts, limits):
    rules = [rule([1] * parts, **each) for each in limits]
    assert_flat_dirichlet(sample((0, 1), *rules), parts)


@pytest.mark.parametrize("high", [1000, 1e6, 1e100])
def test_a_corner_of_a_huge_box_is_filled(high):
    assert_flat_dirichlet(sample((0, high), rule([1] * 12, max=1)), 13)


def test_variables_in_very_different_units_are_filled_alike():
    units = np.logspace(-12, 12, 6)
    assert_flat_dirichlet(sample((0, 1e15), rule(units, min=1, max=1)) * units, 6)


def test_many_similar_constraints_do_not_keep_the_samples_in_a_corner():
    rules = [rule([1] * 6, max=1 + i * 1e-6) for i in range(256)]
    assert_flat_dirichlet(sample((0, 1), *rules), 7)


def test_ordered_variables_have_the_gaps_of_sorted_uniform_numbers():
    rules = [rule(row, min=0) for row in np.diff(np.eye(10), axis=0)]
    assert_flat_dirichlet(np.diff(sample((0, 1), *rules)), 11)


@pytest.mark.parametrize("width", [1e-3, 1e-7])
def test_a_thin_slab_is_filled_along_and_across(width):
    x, y = sample((0, 1), rule([1, -1], min=0, max=width)).T
    for fractions in (x, (x - y) / width):
        quantiles = [0.05, 0.25, 0.5, 0.75, 0.95]
        assert np.quantile(fractions, quantiles) == pytest.approx(quantiles, abs=0.04)


def test_equalities_that_the_bounds_imply_leave_the_other_variables_free():
    points = sample((0, 1), rule([1, 1, 0, 0], min=2), rule([1, 1, 1, 1], max=3))
    assert points[:, :2] == pytest.approx(1)
    assert_flat_dirichlet(points[:, 2:], 3)


def test_a_cycle_of_inequalities_is_an_equality():
    cycle = [rule(np.roll([1, -1, 0], shift), max=0) for shift in range(3)]
    assert_flat_dirichlet(sample((0, 1), *cycle), 2)


@pytest.mark.parametrize("seed", range(20))
def test_samples_span_the_affine_hull_of_a_random_polytope(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 15)
    widths, equalities = 10 ** rng.uniform(-6, 6, size), rng.integers(size)
    inside = rng.uniform(0.01, 0.99, size) * widths
    rows = rng.normal(size=(equalities + rng.integers(1, 30), size)) / widths
    rules = [rule(row, max=row @ inside + 10 ** rng.uniform(-4, 0)) for row in rows[equalities:]]
    for row in rows[:equalities]:
        rules += [rule(row, min=row @ inside), rule(3 * row, max=3 * row @ inside)]
    points = sample([(0, width) for width in widths], *rules, count=100)
    assert np.linalg.matrix_rank((points - inside) / widths, tol=1e-7) == size - equalities


def test_chains_that_give_several_points_each_still_fill_the_set(monkeypatch):
    monkeypatch.setattr(interior, "_MAX_WORK", 200_000)
    weights = sample((0, 1), rule([1] * 12, min=1, max=1), count=5003)
    assert len(np.unique(weights, axis=0)) == 5003
    assert_flat_dirichlet(weights, 12)


def test_only_the_involved_variables_of_infeasible_rows_change():
    variables = [
        Variable("fixed", "real", 2, 2),
        Variable("solver", "categorical", choices=["cg", "lu", "qr"]),
        Variable("layers", "integer", 1, 9, step=1),
        Variable("rate", "real", 1e-3, 10, scale="log"),
        Variable("decay", "real", 1e-6, 1, scale="log", when={"layers": [2]}),
    ]
    space = Space.of(variables)
    constraints = LinearConstraints.of([rule([1, 0, 1, 1, 0], max=6)], None, space.integral)
    rng = np.random.default_rng(0)
    given = space.box.sample(500, rng)
    filled = Interior.of(constraints, space).fill(given, rng)
    infeasible = ~constraints.satisfied(space.points(given))
    assert ((filled != given) == np.outer(infeasible, [False, True, True, False])).all()
    sums = filled[infeasible, 1] + np.exp(filled[infeasible, 2])
    assert 3.9 < sums.max() < 4


def test_a_sample_depends_only_on_the_generator():
    constraints, space = problem((0, 1), rule([1] * 5, min=1, max=1))
    used, fresh = Interior.of(constraints, space), Interior.of(constraints, space)

    def draw(sampler, seed):
        return sampler.fill(np.ones((1, 5)), np.random.default_rng(seed)).tolist()

    assert draw(used, 0) != draw(used, 1) == draw(fresh, 1)


@pytest.mark.parametrize(
    "rules",
    [
        [rule([1, 1], min=2)],
        [rule([1, 1], min=1, max=1), rule([1, -1], min=0, max=0)],
        [rule([1, 1, 1], min=1.6), rule([1, 1, 1], max=1.4)],
        [rule([1, 1, 1], min=1, max=1), rule([1, 1, 1], min=2, max=2)],
        [rule([0, 0], max=1)],
        [rule([1] * (MAX_VARIABLES + 1), max=1)],
    ],
    ids=["a corner", "a point", "empty", "contradictory equalities", "no variable", "too large"],
)
def test_there_is_no_sampler_without_an_interior_or_past_the_limit(rules):
    assert Interior.of(*problem((0, 1), *rules)) is None
