"""Tests of one step of each variant's velocity rule, against values derived from its equation.

x = (0, 2, 6), v = (1, −1, 0), p = (4, 2, 8) and g = 10; r1, r2 and r3 are 0.5, 0.25 and 0.1.
"""

from dataclasses import replace

import numpy as np
import pytest

from pso.algorithms.catalogue import VARIANTS
from pso.algorithms.swarm import topology
from pso.algorithms.swarm.state import Particles, Step
from pso.algorithms.swarm.velocity import RandomFactors
from pso.problem.space import Box
from pso.schema.parameters import configure
from tests.support.steps import Draws, column, halfway, particles, scores

pytestmark = pytest.mark.usefixtures("engine")

V = np.array([1, -1, 0])
ACCELERATION = np.array([4 + 5, 0 + 4, 2 + 2])  # 2 · 0.5 (p − x) + 2 · 0.25 (g − x)
CHI = 0.7298437881


def velocity(variant, *draws, swarm=None, **parameters):
    algorithm = configure(VARIANTS[variant].algorithm, parameters)
    step = halfway(swarm, Draws(*draws), algorithm.topology)
    return pytest.approx(algorithm.rule.velocity(step).ravel().tolist())


def expect(*terms):
    return sum(map(np.array, terms)).tolist()


def test_the_original_keeps_all_of_the_velocity():
    assert velocity("original") == expect(V, ACCELERATION)


@pytest.mark.parametrize("variant", ["ldiw", "ring"])
def test_inertia_halfway_keeps_0_65_of_the_velocity(variant):
    assert velocity(variant) == expect(0.65 * V, ACCELERATION)


@pytest.mark.parametrize("variant", ["tvac", "mpso_tvac"])
def test_time_varying_coefficients_meet_halfway_at_1_5(variant):
    assert velocity(variant) == expect(0.65 * V, 0.75 * ACCELERATION)


def test_constriction_scales_the_whole_sum_by_chi():
    assert velocity("constriction") == expect(CHI * V, CHI * 1.025 * ACCELERATION)


def test_the_extended_rule_adds_a_term_for_the_ring_neighbourhood_best():
    acceleration = np.array([2 + 2.5 + 0.4, 0 + 2 + 0.2, 1 + 1 - 0.2])  # The ring best is at 4.
    assert velocity("extended") == expect(CHI * V, CHI * 4.1 / 3 * acceleration)


def test_turbulence_perturbs_only_the_coordinates_that_it_selects():
    hits, noise = column(0.0019, 0.0021, 0.9), 0.75  # U(−4, 4) is then 2
    assert velocity("turbulence", 0.5, 0.25, hits, noise) == expect(
        0.65 * V, ACCELERATION, [2, 0, 0]
    )


def test_congregation_adds_a_term_for_the_drawn_particles_current_position():
    assert velocity("psopc") == expect(0.8 * V, ACCELERATION / 4, 0.5 * 0.1 * np.array([6, 4, 0]))


@pytest.mark.parametrize(
    ("values", "as_printed", "c2"),
    [
        ((1, 2, 5), False, (1, 1.25, 2)),
        ((1, 2, 5), True, (2, 1.75, 1)),
        ((3, 3, 3), False, (1, 1, 1)),
        ((1, np.nan, 1000), False, (1, 2, 1.5)),  # An invalid value makes it use ranks.
        ((-1.7e308, 0, 1.7e308), False, (1, 1.5, 2)),
    ],
)
def test_dpso_gives_worse_particles_a_higher_social_coefficient(values, as_printed, c2):
    found = velocity("dpso", swarm=particles(values), as_printed=as_printed)
    assert found == expect(0.65 * V, [4, 0, 2], np.array(c2) * 0.25 * np.array([10, 8, 4]))


def test_fips_weights_the_neighbours_by_rank_and_by_their_draws():
    # φ is 1.025 for the left neighbour and 0.5125 for the right; a is 1 for the better, else 1/2.
    centres = np.array([(8 + 2) / 2, (4 * 4 + 8) / 5, (2 + 4) / 2])
    acceleration = 1.5375 * (centres - [0, 2, 6])
    assert velocity("fips", column(0.5, 0.75)) == expect(CHI * V, CHI * acceleration)


def test_fips_may_include_the_particle_itself():
    centre = (4 / 1 + 2 / 2 + 8 / 3) / (1 / 1 + 1 / 2 + 1 / 3)
    acceleration = 2.05 * (centre - np.array([0, 2, 6]))
    assert velocity("fips", include_self=True) == expect(CHI * V, CHI * acceleration)


@pytest.mark.parametrize(
    ("social_limit", "social"), [(0.1, [1, 1.25, -0.25]), (0.03, [0.4, 1.2, -0.25])]
)
def test_the_adaptive_rule_follows_every_best_that_beats_a_particle(social_limit, social):
    # The ranks are (1, 3, 2). Particle 0 follows p0; the others follow p0 and p2.
    swarm = particles((3, 9, 6), best_values=(2, 9, 4))
    found = velocity("apso", swarm=swarm, social_limit=social_limit)
    assert found == expect(0.65 * V, [0.5 * 4 / 1, 0, 0.5 * 2 / 2], social)


@pytest.mark.parametrize("variant", ["apso", "fips"])
def test_an_informed_step_is_the_same_in_blocks_of_any_size(variant, monkeypatch):
    def step():
        rng = np.random.default_rng(0)
        x, v, p = rng.random((3, 7, 5))
        swarm = Particles(x, v, p, scores(*rng.random(7)), scores(*rng.random(7)))
        rule = VARIANTS[variant].algorithm.rule
        return rule.velocity(Step(swarm, p[:1], Box.of([0, 1], 5), rng, 0.5, 1)).tolist()

    whole = step()
    monkeypatch.setattr(topology, "BLOCK_CELLS", 80)
    assert step() == whole


def test_negative_correlation_makes_r2_one_minus_r1():
    assert velocity("nlcpso", 0.25, 0.1) == expect(0.65 * V, [2, 0, 1], [15, 12, 6])


@pytest.mark.parametrize(("variant", "c"), [("plcpso", 2), ("plcpso_stable", 1.7)])
def test_positive_correlation_gives_both_terms_one_factor(variant, c):
    assert velocity(variant) == expect(0.65 * V, c * 0.5 * np.array([14, 8, 6]))


def test_a_velocity_too_small_to_move_its_coordinate_is_redrawn():
    swarm = particles(x=(0, 2, 9))  # The last particle is halfway between its p and g.
    swarm.v[2] = 1e-17
    assert velocity("plcpso", 0.5, 0.1, 0.25, swarm=swarm) == [0.65 + 14, -0.65 + 8, -10]


def factors(**parameters):
    ones, zeros = np.ones((200, 50)), np.zeros((200, 50))

    def draw(p, g):
        step = halfway(Particles(zeros, zeros, p, None, None), np.random.default_rng(0))
        return RandomFactors(**parameters).velocity(replace(step, g=g), 0.0, 1.0, 1.0)

    return draw(ones, zeros), draw(zeros, ones)


@pytest.mark.parametrize("correlation", [-1, -0.5, 0, 0.3, 1])
def test_the_factors_have_the_correlation_asked_for_and_stay_uniform(correlation):
    r1, r2 = factors(correlation=correlation)
    assert np.corrcoef(r1.ravel(), r2.ravel())[0, 1] == pytest.approx(correlation, abs=0.03)
    assert np.quantile(r2, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.02)


def test_factors_drawn_per_particle_serve_all_of_its_coordinates():
    r1, _ = factors(draws="per_particle")
    assert np.ptp(r1, axis=1).max() == 0
    assert r1.std() == pytest.approx(12**-0.5, rel=0.1)


@pytest.mark.parametrize(
    ("variant", "x", "d"),
    [
        ("dvpso", (1, 2, 6), 5 / 7),
        ("dvpso", (4, 5, 6), 0.95),  # q is 0.2
        ("dvpso", (-1, 2, 6), 0.4),  # q is 1
        ("dvpso", (0, 0, 0), 0.95),  # q is 0 / 0
        ("dvpso_anchored", (1, 2, 9), 0.8),
        ("dvpso_anchored", (1, 2, 6), 0.95),  # q is 5 / 13
        ("dvpso_anchored", (1, 2, 11), 0.7),  # q is 1
    ],
)
def test_the_distribution_vector_damps_by_the_spread_about_the_anchor(variant, x, d):
    inside = V + ([4, 2, 8] - np.array(x)) + 0.5 * (10 - np.array(x))
    assert velocity(variant, swarm=particles(x=x)) == expect(d * inside)


@pytest.mark.parametrize("variant", ["copso", "lapso"])
def test_a_crossing_step_adds_the_position_where_others_subtract_it(variant):
    assert velocity(variant, 0.09, 0.5, 0.25) == expect(V, [4, 4, 14], [5, 6, 8])


@pytest.mark.parametrize(("variant", "d"), [("copso", 1), ("lapso", 0.4)])
def test_nine_times_in_ten_the_base_step_is_taken(variant, d):
    assert velocity(variant, 0.11, 0.5, 0.25) == expect(d * V, d * ACCELERATION)


def test_anchored_particles_draw_separately_and_cross_about_the_neighbourhood_best():
    found = velocity("lapso_anchored", column(0.9, 0.05, 0.9), 0.5, 0.25, 0.5, 0.25)
    assert found == [0.95 * 10, -1 + (-8 - 8) + 0.5 * (0 - 8), 0.95 * 4]
