import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pso.problem import ranking
from pso.problem.scores import Scores


def scores(*pairs):
    values, violations = np.array(pairs, float).T
    return Scores.of(values, violations)


def test_valid_comes_first_then_less_violation_then_a_lower_value():
    batch = scores((-np.inf, 0), (-9, 2), (5, 1), (7, 0), (3, 0), (np.nan, 0))
    assert ranking.fitness(batch).tolist() == [4, 3, 2, 1, 0, 4]


def test_the_first_of_equal_points_is_best():
    assert ranking.best(scores((2, 0), (1, 0), (1, 0))) == 1


def test_with_several_objectives_better_means_dominating():
    new = Scores.of(np.array([[1, 1], [1, 2], [2, 2], [1, 3], [0, np.nan]], float))
    old = Scores.of(np.full((5, 2), 2.0))
    assert ranking.better(new, old).tolist() == [True, True, False, False, False]
    assert ranking.better(old, new).tolist() == [False, False, False, False, True]


def test_non_dominated_points_are_valid_least_violating_and_distinct():
    values = np.array([[np.nan, -9], [1, 3], [3, 1], [1, 3], [3, 3], [0, 0]])
    violations = np.array([0, 0, 0, 0, 0, 1.0])
    assert ranking.non_dominated(Scores.of(values, violations)).tolist() == [1, 2]


@given(st.lists(st.tuples(st.floats(), st.sampled_from([0, 0, 1, 2])), min_size=2, max_size=8))
def test_fitness_orders_points_just_as_better_does(pairs):
    batch = scores(*pairs)
    fitness, others = ranking.fitness(batch), np.roll(np.arange(len(pairs)), 1)
    assert np.isfinite(fitness).all()
    wins = ranking.better(batch, batch.take(others))
    assert (fitness < fitness[others]).tolist() == wins.tolist()
