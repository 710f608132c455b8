"""The ticks of the plots' axes."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.plots.scale import PIXELS_PER_CHARACTER, Categories, Linear, scale_for
from service.titles import shortened_apart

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


def test_every_choice_has_its_name_until_there_are_more_than_lines_of_text_fit():
    names = [f"resnet{depth}_v1" for depth in range(50, 60)]
    ticks = Categories(names).ticks(180, horizontal=True)
    assert [(tick.text, tick.is_turned) for tick in ticks] == [(name, True) for name in names]
    assert not any(tick.is_turned for tick in Categories(["cg", "lu"]).ticks(180, horizontal=True))
    assert 20 < len(texts(Categories([f"material {n}" for n in range(500)]))) < 40


@given(st.sets(st.text("ab", max_size=30), min_size=1, max_size=10), st.integers(4, 20))
def test_names_that_differ_are_shortened_to_labels_that_differ(names, characters):
    labels = shortened_apart(sorted(names), characters)
    assert len(set(labels)) == len(names)
    assert max(map(len, labels)) <= characters


def test_a_shortened_name_keeps_the_part_that_tells_it_from_the_others():
    names = ["imagenet_resnet50_v1_weights", "imagenet_resnet101_v1_weights", "vgg"]
    assert shortened_apart(names, 12) == ["…50…", "…101…", "vgg"]
    names = ["learning_rate_decay", "learning_rate_warmup_decay"]
    assert shortened_apart(names, 14) == ["learnin…_decay", "…warmup_…"]
