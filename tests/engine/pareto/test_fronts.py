"""Tests of multi-objective runs: the Pareto archive, its quality indicators, and PLC-MOPSO."""

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pso
from pso.algorithms.catalogue import VARIANTS
from pso.algorithms.mopso.base import MopsoState
from pso.pareto import metrics
from pso.pareto.thinning import thin_by_crowding
from pso.schema.parameters import configure
from tests.support.evaluator import cost_and_yield
from tests.support.steps import Draws, column, context, particles, scores

BOX = [(-5, 5)] * 2
TWO, MIXED = ["minimize"] * 2, ["minimize", "maximize"]
# This front has two pieces, both on the line y = 10 − x.
TRUTH = metrics.TrueFront(
    np.array([[x, 10.0 - x] for x in (0, 1, 2, 3, 8, 9, 10)]), np.array([0, 0, 0, 0, 1, 1, 1])
)


def on_the_line(*xs):
    return np.array([[x, 10.0 - x] for x in xs])


def solve(f=cost_and_yield, objectives=MIXED, **options):
    return pso.minimize(f, BOX, objectives=objectives, **{"seed": 0} | options)


def step(*draws, front=(1, 10), **parameters):
    swarm = configure(
        VARIANTS["plc_mopso"].multi_objective, {"swarm_size": 3, "copies": 1} | parameters
    )
    state = MopsoState(particles([(2, 2)] * 3), column(5))
    batch_scores = scores((3, 2), (1, 9), (1, 9), (0, 0))
    swarm.tell(state, batch_scores, context(Draws(*draws), objectives=2, incumbent=front))
    return state.swarm.p.ravel().tolist(), swarm.ask(state).ravel().tolist()


def test_one_step_of_plc_mopso():
    p, batch = step(0.5, 0.1, 0.75)
    assert p == [4, 2, 6]  # Only the first personal best dominates its particle's position.
    # x + 0.65 v + 1.5 · 0.5 ((p − x) + (10 − x)); then the copy, 10 + 0.25 · 9.
    assert batch == pytest.approx([0.65 + 10.5, 2 - 0.65 + 6, 6 + 3, 12.25])


def test_a_front_of_one_point_is_perturbed_by_a_hundredth_of_the_box():
    assert step(0.5, 0.1, 0.75, front=[10])[1][-1] == pytest.approx(10 + 0.25 * 0.4)


def test_the_printed_perturbation_scales_a_point_away_from_the_origin():
    assert step(0.5, 0.1, 0.75, as_printed=True)[1][-1] == pytest.approx(10 * 1.375)


def test_ten_copies_join_each_batch_but_the_first():
    result = pso.minimize("fon", variant="plc_mopso", max_evaluations=320)
    assert [row["evaluations"] for row in result.trace] == [100, 210, 320]


def test_thinning_drops_the_most_crowded_one_at_a_time_and_keeps_the_ends():
    # At first 4.1 and 4.2 are the most crowded; once 4.1 is gone, 4.2 is not.
    front = on_the_line(4.2, 0, 4, 4.1, 6.3, 9, 9.9, 10)
    assert sorted(front[thin_by_crowding(front, 6), 0]) == [0, 4, 4.2, 6.3, 9, 10]
    assert sorted(front[thin_by_crowding(front, 2), 0]) == [0, 10]


def test_an_archive_too_small_for_all_ends_keeps_each_objectives_best():
    values = np.random.default_rng(0).dirichlet(np.ones(10), 200)
    assert set(values.argmin(axis=0)) <= set(thin_by_crowding(values, 10))


@given(st.integers(0, 999), st.integers(2, 4), st.integers(8, 20))
def test_thinning_equals_computing_every_distance_afresh(seed, objectives, size):
    values = np.random.default_rng(seed).random((25, objectives)) * 10.0 ** np.arange(objectives)
    rows = list(range(25))
    while len(rows) > size:
        distance = np.zeros(len(rows))
        for objective in values[rows].T:
            padded = np.concatenate([[-np.inf], np.sort(objective), [np.inf]])
            distance[objective.argsort()] += (padded[2:] - padded[:-2]) / np.ptp(objective)
        del rows[distance.argmin()]
    assert thin_by_crowding(values, size).tolist() == rows


def test_hypervolume_counts_only_what_is_inside_the_reference_point():
    values = np.array([[1.0, 3], [2, 2], [0, 9]])
    assert metrics.hypervolume(values, np.array([4.0, 4])) == 1 + 4
    assert metrics.hypervolume(values, np.array([0.0, 0])) == 0


def test_the_estimate_for_many_objectives_is_close_whatever_their_scales():
    scales = 10.0 ** np.arange(-3, 4)
    values = np.random.default_rng(0).dirichlet(np.ones(7), 30) * scales
    exact = moocore.hypervolume(values, ref=1.1 * scales)
    assert metrics.hypervolume(values, 1.1 * scales) == pytest.approx(exact, rel=0.02)


def test_gamma_is_the_mean_distance_to_the_nearest_true_point():
    assert metrics.gamma(np.array([[0.0, 10], [13, 4]]), TRUTH) == pytest.approx((0 + 5) / 2)


@pytest.mark.parametrize(
    ("xs", "delta"),
    [
        ((0, 1, 2, 9, 10), 0),  # The jump between the pieces is left out.
        ((10, 0, 3, 1, 9), (1 / 3 + 2 / 3 + 1 / 3) / 4),
        ((1, 2, 3), (1 + 7) / (1 + 7 + 2)),  # The front falls short of both ends.
        ((2,), 1),
    ],
)
def test_delta_measures_uneven_gaps_and_missing_ends(xs, delta):
    assert metrics.delta(on_the_line(*xs), TRUTH) == pytest.approx(delta)


def test_delta_of_a_surface_measures_to_the_nearest_neighbour():
    corners = metrics.TrueFront(np.eye(3), np.zeros(3, int))
    assert metrics.delta(np.eye(3), corners) == pytest.approx(0)
    assert metrics.delta(np.eye(3)[:2], corners) == pytest.approx(1 / 3)


def test_mixed_senses_give_the_mirror_image_of_minimizing():
    mixed = solve(max_evaluations=4000)
    plain = solve(lambda x: np.multiply(cost_and_yield(x), [1, -1]), TWO, max_evaluations=4000)
    assert [row["point"] for row in mixed.front] == [row["point"] for row in plain.front]
    assert all(row["values"] == cost_and_yield(row["point"]) for row in mixed.front)
    assert mixed.hypervolume == plain.hypervolume
    assert mixed.reference_point == [plain.reference_point[0], -plain.reference_point[1]]
    assert mixed.front[0]["point"] == pytest.approx([0, 0], abs=0.1)
    assert mixed.front[-1]["point"] == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize("given", [None, [9, -9]])
def test_the_reference_point_stays_fixed_and_the_hypervolume_is_measured_against_it(given):
    first, result = (solve(max_evaluations=n, reference_point=given) for n in (20, 40))
    assert result.reference_point == first.reference_point == (given or first.reference_point)
    values = [row["values"] for row in result.front]
    volume = moocore.hypervolume(values, ref=result.reference_point, maximise=[False, True])
    assert result.hypervolume == pytest.approx(volume)
    assert result.hypervolume > result.trace[0]["hypervolume"] == first.hypervolume > 0


def test_a_warning_says_when_the_reference_point_leaves_points_out():
    assert solve(reference_point=[99, -99]).warnings == []
    wrong_sign = solve(reference_point=[99, 99])
    (warning,) = wrong_sign.warnings
    assert warning.startswith(f"{wrong_sign.front_size} of the front's {wrong_sign.front_size} ")


def test_the_archive_keeps_as_many_points_as_asked():
    result = solve(variant="plc_mopso", parameters={"archive_size": 7}, max_evaluations=2000)
    assert len(result.front) == max(row["front_size"] for row in result.trace) == 7


def test_objectives_that_agree_or_never_change_give_a_front_of_one():
    assert len(solve(lambda x: [x @ x, 2 * x @ x], TWO).front) == 1
    constant = solve(lambda x: [0, 5], TWO)
    assert (len(constant.front), constant.reference_point) == (1, [1, 5.5])


def test_a_front_stalls_when_its_hypervolume_stops_growing():
    result = solve(stall_iterations=5, stall_tolerance=0.5, max_evaluations=10**5)
    volumes = [row["hypervolume"] for row in result.trace]
    assert result.stop_reason == "stall_iterations"
    assert max(volumes) - volumes[-6] <= 0.5 < volumes[-6] - volumes[0]


def test_a_front_short_of_its_reference_point_does_not_stall_while_it_moves():
    options = {"reference_point": [-1, 1], "max_evaluations": 800}
    result = solve(variant="hv_mopso", stall_iterations=3, **options)
    assert (result.hypervolume, result.stop_reason) == (0, "max_evaluations")


def test_thirty_objectives_work():
    centres = np.random.default_rng(0).uniform(-1, 1, (30, 2))
    result = solve(lambda x: ((x - centres) ** 2).sum(axis=1), ["minimize"] * 30)
    assert result.hypervolume > result.trace[0]["hypervolume"] > 0


def test_a_vectorized_function_returns_a_row_per_point():
    def f(points):
        return np.array([cost_and_yield(point) for point in points])

    assert solve(f, vectorized=True).front == solve().front
    with pytest.raises(TypeError, match=r"20 × 2 numbers, a row per point.* shape \(2, 20\)"):
        solve(lambda points: f(points).T, vectorized=True)


def test_one_null_stands_for_all_of_a_points_values_but_one_number_does_not():
    for invalid in (None, np.nan, np.float32("inf")):
        with pytest.raises(pso.NoValidPointError):
            solve(lambda x, invalid=invalid: invalid)
    with pytest.raises(TypeError, match=r"must return 2 numbers, one per objective; got 1\.5"):
        solve(lambda x: 1.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": 0}, "stop.target: A front has no single value"),
        ({"reference_point": [1, 2, 3]}, "reference_point: Expected 2 numbers"),
        (
            {"reference_point": [1], "objectives": "minimize"},
            "reference_point: Only a problem with two or more",
        ),
        ({"objectives": ["minimize"] * 31}, "objectives: .* 1 to 30"),
        ({"objectives": ["minimize", "max"]}, "objectives.1: .* mean 'maximize'"),
    ],
)
def test_what_makes_no_sense_for_a_front_is_refused(options, words):
    with pytest.raises(pso.InvalidRequestError, match=words):
        solve(**options)
