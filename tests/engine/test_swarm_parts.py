"""One step of each part, against numbers worked out from its equation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pso.algorithm import Context
from pso.evaluation import Scores
from pso.parameters import at
from pso.space import Box
from pso.swarm.boundary import BOUNDARIES, confine
from pso.swarm.mutation import Kick
from pso.swarm.particles import Particles
from pso.swarm.swarm import Swarm
from pso.swarm.topology import TOPOLOGIES
from pso.swarm.velocity import Congregation, Constriction, Dispersed, Inertia

G = np.array([[10.0]])


class Draws:
    """Stands for the generator: r1, r2 and r3 are 0.5, 0.25 and 0.1; the particle drawn is 2."""

    def __init__(self):
        self._draws = iter([0.5, 0.25, 0.1])

    def random(self, shape):
        return np.full(shape, next(self._draws))

    def integers(self, high, size):
        return np.full(size, 2)


def column(*numbers):
    return np.array(numbers, float)[:, np.newaxis]


def particles(values=(1, 2, 5)):
    scores = Scores.of(np.array(values, float))
    return Particles(column(0, 2, 6), column(1, -1, 0), column(4, 2, 8), scores, scores)


def step(rule, progress=0.5, swarm=None):
    context = Context(Box.of([-20, 20], 1), Draws(), progress)
    return rule.velocity(swarm or particles(), G, context).ravel()


def test_inertia_halfway_keeps_0_65_of_the_velocity():
    # 0.65 v + 2 · 0.5 (p − x) + 2 · 0.25 (g − x)
    assert step(Inertia()) == pytest.approx([0.65 + 4 + 5, -0.65 + 0 + 4, 0 + 2 + 2])


def test_constriction_scales_the_whole_sum_by_chi():
    inside = np.array([1 + 4.1 + 5.125, -1 + 0 + 4.1, 0 + 2.05 + 2.05])
    assert step(Constriction()) == pytest.approx(0.7298437881 * inside)


def test_congregation_adds_a_pull_to_the_drawn_particles_current_position():
    rule = Congregation(Inertia(0.8, 0.5, 0.5), c3=(0.4, 0.6))
    base = np.array([0.8 + 1 + 1.25, -0.8 + 0 + 1, 0 + 0.5 + 0.5])
    assert step(rule) == pytest.approx(base + 0.5 * 0.1 * np.array([6, 4, 0]))


@pytest.mark.parametrize(
    ("values", "as_printed", "c2"),
    [
        ((1, 2, 5), False, (1, 1.25, 2)),
        ((1, 2, 5), True, (2, 1.75, 1)),
        ((3, 3, 3), False, (1, 1, 1)),
        ((1, np.nan, 1000), False, (1, 2, 1.5)),  # by rank
        ((-1.7e308, 0, 1.7e308), False, (1, 1.5, 2)),
    ],
)
def test_dispersal_pulls_worse_particles_harder(values, as_printed, c2):
    expected = np.array([0.65 + 4, -0.65, 2]) + np.array(c2) * 0.25 * np.array([10, 8, 4])
    assert step(Dispersed(as_printed=as_printed), swarm=particles(values)) == pytest.approx(
        expected
    )


def test_a_kick_redraws_one_velocity_within_a_quarter_of_the_width():
    context = Context(Box.of([-20, 20], 1), np.random.default_rng(0), 0)
    kicks = []
    for _ in range(300):
        swarm = particles()
        Kick().apply(swarm, context)
        (kick,) = swarm.v[swarm.v != particles().v]
        kicks.append(kick)
    assert -10 <= min(kicks) < -9 < 9 < max(kicks) <= 10


def test_the_velocity_limit_is_a_share_of_the_width():
    swarm = particles()
    context = Context(Box.of([-20, 20], 1), Draws(), 0.5)
    Swarm(Inertia(), velocity_limit=0.05).tell(swarm, swarm.x_scores, context)
    # g is 4, so without the limit of 2 the velocities would be 6.65, 0.35 and 1.
    assert swarm.x.ravel() == pytest.approx([2, 2.35, 7])


def test_a_personal_best_is_replaced_only_by_a_strictly_better_point():
    swarm = particles((1, 2, 5))
    context = Context(Box.of([-20, 20], 1), Draws(), 0.5)
    Swarm(Inertia()).tell(swarm, Scores.of(np.array([1.0, np.nan, 4.0])), context)
    assert swarm.p.ravel().tolist() == [4, 2, 6]


@pytest.mark.parametrize(
    ("coefficient", "expected"),
    [(2.0, [2, 2, 2]), ([0.9, 0.4], [0.9, 0.85, 0.4]), ([0.95, 0.4, 0.2], [0.95, 0.675, 0.4])],
)
def test_a_schedule_runs_linearly_to_its_end(coefficient, expected):
    assert [at(coefficient, s) for s in (0, 0.1, 1)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("topology", "leaders"),
    [
        ("global", [4]),
        ("ring", [0, 0, 1, 4, 4, 4, 5, 6, 0]),
        ("von_neumann", [0, 4, 1, 4, 4, 4, 0, 4, 0]),
    ],
)
def test_each_particle_follows_the_best_of_its_informants(topology, leaders):
    scores = Scores.of(np.array([1.0, 2, 3, 4, 0, 5, 6, 7, 8]))
    p = column(*range(9))
    assert TOPOLOGIES[topology](Particles(p, p, p, scores, scores)).ravel().tolist() == leaders


def confined(boundary, x, bounds=(0, 10)):
    x = np.array([x], float)
    v = np.ones_like(x)
    confine(x, v, Box.of(bounds, x.size), BOUNDARIES[boundary], np.random.default_rng(0))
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
    assert confined(boundary, [5, 12, -3, 23, -1e-30]) == (x, v)


def test_a_shared_redraw_draws_once_for_each_side():
    shared, _ = confined("redraw_shared", [11, 12, -1, -2])
    assert shared[0] == shared[1] != shared[2] == shared[3]
    assert len(set(confined("redraw", [11, 12, -1, -2])[0])) == 4


@pytest.mark.parametrize("boundary", BOUNDARIES)
@given(low=st.floats(-1e6, 1e6), width=st.floats(1e-6, 1e6), x=st.floats(-1e15, 1e15))
def test_no_boundary_leaves_a_coordinate_outside(boundary, low, width, x):
    (landed,), _ = confined(boundary, [x], (low, low + width))
    assert low <= landed <= low + width
