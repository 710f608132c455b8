"""The ticks of the plots' axes."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.plots.scale import PIXELS_PER_CHARACTER, Categories, Linear, scale_for

FINITE = st.floats(allow_nan=False, allow_infinity=False)


def texts(scale, pixels=400):
    return [tick.text for tick in scale.ticks(pixels, horizontal=True)]


def test_zero_is_drawn_below_all_else_on_a_log_scale():
    scale = scale_for([np.array([100, 1e-10, 0])])
    hundred, small, zero = scale.transform([100, 1e-10, 0])
    assert zero < small < hundred
    assert texts(scale)[:2] == ["0", "1e-10"]


@pytest.mark.parametrize(
    ("scale", "expected", "label"),
    [
        (Linear(1000, 1001), "1,000 1,000.2 1,000.4 1,000.6 1,000.8 1,001", "y"),
        (Linear(0, 2e6, whole=True), "0 500,000 1,000,000 1,500,000 2,000,000", "y"),
        (Linear(0, 2e7, whole=True), "0 5e6 1e7 1.5e7 2e7", "y"),
        (Linear(0, 1, whole=True), "0 1", "y"),
        (Linear(1234567, 1234567.01), "0 0.002 0.004 0.006 0.008 0.01", "y − 1,234,567"),
        (Linear(-2994.47106, -2994.47102), "4e-5 5e-5 6e-5 7e-5 8e-5", "y + 2,994.4711"),
        (Linear(7, 7), "7", "y"),
    ],
)
def test_ticks_are_short_and_in_one_notation(scale, expected, label):
    assert (texts(scale), scale.label("y")) == (expected.split(), label)


@pytest.mark.parametrize("pixels", [200, 800])
@pytest.mark.parametrize("values", [[0.035, 0.7], [0.11, 9], [3, 4e5], [1e-300, 1e300]])
def test_a_log_scale_has_round_ticks_within_its_values(values, pixels):
    labels = texts(scale_for([np.array(values)]), pixels)
    assert len(labels) >= 2
    assert {label.partition("e")[0].strip("0.,") for label in labels} <= set("1235")


@given(st.lists(FINITE, min_size=1, max_size=4), st.booleans(), st.integers(150, 900))
def test_any_values_lie_on_the_axis_and_their_ticks_never_overprint(values, linear, pixels):
    scale = scale_for([np.array(values)], linear=linear)
    assert scale.transform(values).clip(0, 1) == pytest.approx(scale.transform(values))
    ticks = scale.ticks(pixels, horizontal=True)
    assert len({tick.text for tick in ticks}) == len(ticks) > 0
    for a, b in pairwise(ticks):
        assert (b.position - a.position) * pixels > len(a.text + b.text) / 2 * PIXELS_PER_CHARACTER


def test_many_long_choices_are_shortened_and_skipped():
    assert texts(Categories(["cg", "lu"])) == ["cg", "lu"]
    assert (
        len("".join(texts(Categories([f"material {n}" for n in range(500)]))))
        * PIXELS_PER_CHARACTER
        < 440
    )
