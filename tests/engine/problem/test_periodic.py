"""Periodic variables, whose `max` is the same place as their `min`."""

import numpy as np
import pytest

import pso
from pso.algorithms.catalogue import VARIANTS
from tests.support.spaces import faults, watched
from tests.support.verdicts import assert_at_least

BEST = np.array([0.15, 6.1, 0.3, 5.9, 3, 0.05])
DEGREES = {"name": "angle", "min": 0, "max": 360, "periodic": True}


def angles(count):
    return [{"name": f"a{i}", "min": 0, "max": 2 * np.pi, "periodic": True} for i in range(count)]


def misfit(point):
    offsets = np.array(list(point.values())) - BEST[: len(point)]
    return (1 - np.cos(offsets)).sum() + (1 - np.cos(np.diff(offsets))).sum() / 2


def test_auto_converges_on_angles_that_lie_beside_their_seams():
    options = {"variables": angles(6), "max_evaluations": 100, "target": 1e-4}
    runs = (pso.minimize(misfit, seed=seed, **options) for seed in range(10))
    assert_at_least(8, runs, lambda run: run.best_value < 1e-4)


@pytest.mark.parametrize("parallel", [None, 3])
@pytest.mark.parametrize("variant", ["auto", "ldiw", "constriction", "cma_es", "apso"])
def test_a_search_that_starts_across_the_seam_passes_through_it(variant, parallel):
    start = (BEST + np.array([-0.3, 0.3, -0.4, 0.5, 0, -0.2])) % (2 * np.pi)
    options = {"variant": variant, "initial_points": [start], "max_evaluations": 4000, "seed": 0}
    optimizer = pso.Optimizer(variables=angles(6), parallel=parallel, target=1e-3, **options)
    while not optimizer.stop_reason:
        for trial in optimizer.ask(40):
            optimizer.tell(trial.id, misfit(trial.point))
    assert optimizer.stop_reason == "target"


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_sends_points_from_min_up_to_max(variant):
    count = 1 if VARIANTS[variant].algorithm else 2
    options = {
        "objectives": ["minimize"] * count,
        "max_evaluations": 30 if variant == "gp" else 400,
    }
    _, sent = watched(
        lambda x: [misfit(x)] * count, variables=angles(2), variant=variant, **options
    )
    values = np.array([list(point.values()) for point in sent])
    assert 0 <= values.min() < 0.5
    assert 6 < values.max() < 2 * np.pi


@pytest.mark.parametrize(("step", "expected"), [(90, [0, 90, 180, 270]), (100, [0, 100, 200, 300])])
def test_with_a_step_the_max_is_no_value_of_its_own(step, expected):
    options = {"variables": [DEGREES | {"step": step}], "deterministic": True}
    result, sent = watched(lambda point: point["angle"], **options)
    assert sorted(point["angle"] for point in sent) == expected
    assert result.stop_reason == "exhausted"


def test_a_given_angle_outside_the_range_is_the_same_place_within_it():
    history = [{"point": [-10], "value": -1}]
    options = {"initial_points": [[360], [725]], "history": history, "max_evaluations": 3}
    result, sent = watched(lambda _: 0, variables=[DEGREES], **options)
    assert sent[:2] == [{"angle": 0}, {"angle": 5}]
    assert (result.best_point, result.warnings) == ({"angle": 350}, [])


def test_a_prediction_is_continuous_across_the_seam():
    optimizer = pso.Optimizer(variables=[DEGREES], variant="random", max_evaluations=20, seed=0)
    for trial in optimizer.ask(20):
        optimizer.tell(trial.id, np.sin(np.radians(trial.point["angle"])))
    ends = optimizer.result().predict([[0.001], [359.999]])
    assert [end["outputs"]["value"]["median"] for end in ends] == pytest.approx([0, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (DEGREES | {"min": 1, "scale": "log"}, "Only a real variable on a linear scale"),
        (DEGREES | {"type": "integer"}, 'use a real variable with "step": 1'),
        ({"name": "side", "choices": ["n", "s"], "periodic": True}, "Only a real variable"),
    ],
)
def test_only_a_real_variable_on_a_linear_scale_can_be_periodic(variable, message):
    assert message in faults(variables=[variable])


def test_a_periodic_variable_cannot_be_part_of_a_linear_constraint():
    constraint = {"coefficients": {"angle": 1}, "max": 90}
    assert "periodic variable cannot" in faults(
        variables=[DEGREES], linear_constraints=[constraint]
    )
