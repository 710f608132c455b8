"""Tests of a swarm's initializer, mutation, velocity limit, bests, topology and boundary."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pso.algorithms.catalogue import VARIANTS
from pso.algorithms.swarm.boundary import BOUNDARIES, apply_boundary
from pso.algorithms.swarm.mutation import StagnationMutation, VelocityReset
from pso.algorithms.swarm.state import Particles
from pso.algorithms.swarm.swarm import Swarm
from pso.algorithms.swarm.topology import neighbourhood_bests
from pso.algorithms.swarm.velocity import Inertia
from pso.problem.space import Box
from pso.schema.parameters import at
from tests.support.steps import Draws, column, context, halfway, particles, scores


def test_apso_starts_at_rest_with_a_particle_in_every_segment():
    swarm = VARIANTS["apso"].algorithm.start(context(np.random.default_rng(0)))
    assert sorted(np.floor(swarm.x.ravel())) == list(range(-20, 20))
    assert not swarm.v.any()


@pytest.mark.parametrize(("velocity_limit", "limit"), [(0.1, 4), (2, 20), (0, 20)])
def test_first_velocities_are_within_the_limit_and_half_the_box(velocity_limit, limit):
    swarm = Swarm(Inertia(), 500, velocity_limit).start(context(np.random.default_rng(0)))
    assert -limit <= swarm.v.min() < -0.9 * limit < 0.9 * limit < swarm.v.max() <= limit


def test_a_velocity_reset_redraws_one_velocity_within_a_quarter_of_the_width():
    step = halfway(rng=Draws(0.25))
    VelocityReset().apply(step, np.zeros(3, bool))
    assert step.swarm.v.ravel().tolist() == [1, -1, -5]


@pytest.mark.parametrize(
    ("improved", "draw", "gain"),
    [((0, 1, 1), 0.39, 0.5 * 20 * 0.55), ((0, 1, 1), 0.41, 0), ((1, 0, 0), 0.39, 0)],
)
def test_a_stagnation_mutation_needs_a_global_best_that_did_not_improve(improved, draw, gain):
    step = halfway(rng=Draws(draw, 0.75))
    step.swarm.v[2] = 3
    StagnationMutation().apply(step, np.array(improved, bool))
    assert step.swarm.v.ravel() == pytest.approx([1, -1, 3 + gain])


def test_the_velocity_limit_is_a_fraction_of_the_width():
    swarm = particles()
    Swarm(Inertia(), velocity_limit=0.05).tell(swarm, swarm.x_scores, context())
    # g is 4, so without the limit of 2 the velocities would be 6.65, 0.35 and 1.
    assert swarm.x.ravel() == pytest.approx([2, 2.35, 7])


def test_a_personal_best_is_replaced_only_by_a_strictly_better_point():
    swarm = particles((1, 2, 5))
    Swarm(Inertia()).tell(swarm, scores(1, np.nan, 4), context())
    assert swarm.p.ravel().tolist() == [4, 2, 6]


@pytest.mark.parametrize(
    ("coefficient", "expected"),
    [(2.0, [2, 2, 2]), ([0.9, 0.4], [0.9, 0.85, 0.4]), ([0.95, 0.4, 0.2], [0.95, 0.675, 0.4])],
)
def test_a_schedule_runs_linearly_to_its_end(coefficient, expected):
    assert [at(coefficient, s) for s in (0, 0.1, 1)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("topology", "expected"),
    [
        ("global", [4]),
        ("ring", [0, 0, 1, 4, 4, 4, 5, 6, 0]),
        ("von_neumann", [0, 4, 1, 4, 4, 4, 0, 4, 0]),
    ],
)
def test_each_particle_follows_its_neighbourhood_best(topology, expected):
    p, values = column(*range(9)), scores(1, 2, 3, 4, 0, 5, 6, 7, 8)
    assert (
        neighbourhood_bests(topology, Particles(p, p, p, values, values)).ravel().tolist()
        == expected
    )


def brought_back(boundary, x, bounds=(0, 10)):
    x = np.array([x], float)
    v = np.ones_like(x)
    apply_boundary(x, v, Box.of(bounds, x.size), BOUNDARIES[boundary], np.random.default_rng(0))
    return x.ravel().tolist(), v.ravel().tolist()


@pytest.mark.parametrize(
    ("boundary", "x", "v"),
    [
        ("reflect", [5, 8, 3, 3, 1e-30], [1, -1, -1, 1, -1]),
        ("clamp", [5, 10, 0, 10, 0], [1, 0, 0, 0, 0]),
        ("wrap", [5, 2, 7, 3, 10], [1, 1, 1, 1, 1]),
    ],
)
def test_a_boundary_brings_a_coordinate_back(boundary, x, v):
    assert brought_back(boundary, [5, 12, -3, 23, -1e-30]) == (x, v)


def test_a_shared_redraw_draws_once_for_each_side():
    shared, _ = brought_back("redraw_shared", [11, 12, -1, -2])
    assert shared[0] == shared[1] != shared[2] == shared[3]
    assert len(set(brought_back("redraw", [11, 12, -1, -2])[0])) == 4


@pytest.mark.parametrize("boundary", BOUNDARIES)
@given(low=st.floats(-1e6, 1e6), width=st.floats(1e-6, 1e6), x=st.floats(-1e15, 1e15))
def test_no_boundary_leaves_a_coordinate_outside(boundary, low, width, x):
    (result,), _ = brought_back(boundary, [x], (low, low + width))
    assert low <= result <= low + width
