import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pso import ranking
from pso.evaluation import Scores


def scores(*pairs):
    values, violations = np.array(pairs, float).T
    return Scores.of(values, violations)


def test_valid_comes_first_then_less_violation_then_a_lower_value():
    batch = scores((-np.inf, 0), (-9, 2), (5, 1), (7, 0), (3, 0), (np.nan, 0))
    assert ranking.merit(batch).tolist() == [4, 3, 2, 1, 0, 4]


def test_the_first_of_equals_is_best():
    assert ranking.best(scores((2, 0), (1, 0), (1, 0))) == 1


@given(st.lists(st.tuples(st.floats(), st.sampled_from([0, 0, 1, 2])), min_size=2, max_size=8))
def test_merit_orders_points_just_as_better_does(pairs):
    batch = scores(*pairs)
    merit, others = ranking.merit(batch), np.roll(np.arange(len(pairs)), 1)
    assert np.isfinite(merit).all()
    assert (merit < merit[others]).tolist() == ranking.better(batch, batch.take(others)).tolist()
