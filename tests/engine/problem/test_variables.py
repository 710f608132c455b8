"""Integer, categorical, stepped and log-scale variables."""

import re
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pso
from tests.support.jobs import ENTRIES, FOR_ONE_OBJECTIVE
from tests.support.spaces import MIXED, faults, integers, mixed, watched

WIDE = {"parameters": {"swarm_size": 1000}, "max_evaluations": 1000}


def drawn(variable, **options):
    _, sent = watched(lambda _: 0.0, variables=[{"name": "x", **variable}], **WIDE | options)
    return [point["x"] for point in sent]


def test_integers_are_equally_likely_and_a_maximum_keeps_its_sign():
    options = {"variables": integers("k", 1, 5), "objectives": ["maximize"], **WIDE}
    result, sent = watched(lambda point: point["k"], **options)
    counts = Counter(point["k"] for point in sent)
    assert {type(k) for k in counts} == {int}
    assert [counts[k] for k in range(1, 6)] == pytest.approx([200] * 5, abs=40)
    assert (result.best_value, result.best_point) == (5, {"k": 5})


def test_a_mixed_problem_is_solved():
    result = pso.minimize(mixed, variables=MIXED, max_evaluations=1000, seed=0)
    assert (result.best_point["n"], result.best_point["solver"]) == (4, "lu")
    assert result.best_value < 1e-6


@pytest.mark.parametrize("variant", FOR_ONE_OBJECTIVE)
def test_every_variant_finds_the_right_choice_and_integer(variant):
    options = {"variant": variant, "max_evaluations": 1000, "target": 0.09, "seed": 0}
    assert pso.minimize(mixed, variables=MIXED, **options).best_value < 0.1


@pytest.mark.parametrize("kind", [{"type": "real"}, {"type": "integer"}])
def test_a_log_scale_gives_each_power_of_ten_equal_weight(kind):
    values = drawn({"min": 100, "max": 10**6, "scale": "log", **kind})
    assert np.histogram(np.log10(values), 4, (2, 6))[0] == pytest.approx([250] * 4, abs=50)


def test_the_bounds_of_a_log_scale_are_reached_exactly():
    variables = [{"name": name, "min": 1e-5, "max": 0.3, "scale": "log"} for name in "ab"]
    clamped = {"variant": "ldiw", "parameters": {"boundary": "clamp"}, "seed": 0}
    result = pso.minimize(lambda p: np.log(p["a"] / p["b"]), variables=variables, **clamped)
    assert result.best_point == {"a": 1e-5, "b": 0.3}


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        ({"min": 0, "max": 0.7, "step": 0.1}, [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        ({"min": -0.15, "max": 0.2, "step": 0.15}, [-0.15, 0, 0.15]),
        ({"min": 0, "max": 1, "step": 1 / 3}, [0, 1 / 3, 2 / 3, 1]),
        ({"min": 1, "max": 2, "step": 5}, [1]),
        ({"min": 2.3e-308, "max": 1, "step": 0.5}, [2.3e-308, 0.5, 1]),
        ({"type": "integer", "min": 8, "max": 35, "step": 8}, [8, 16, 24, 32]),
        ({"min": 0.1, "max": 2.1, "step": 1, "scale": "log"}, [0.1, 1.1, 2.1]),
    ],
)
def test_steps_are_the_numbers_that_a_person_would_write(variable, values):
    assert sorted(set(drawn(variable))) == values


def test_a_choice_keeps_its_type():
    choices = [1, "1", True, None, 2.5, [64, 64], {"a": 1}, "", "Größe"]
    assert {repr(x) for x in drawn({"choices": choices})} == set(map(repr, choices))


def test_a_function_may_write_to_a_choice():
    variables = [{"name": "layers", "choices": [[1], [1, 2]]}]
    result = pso.minimize(lambda p: p["layers"].append(0) or len(p["layers"]), variables=variables)
    assert (result.best_point, result.best_value) == ({"layers": [1]}, 2)


def test_a_fixed_variable_of_any_kind_is_sent_but_not_searched():
    fixed = [*integers("k", 3, 3), {"name": "only", "choices": ["a"]}]
    fixed.append({"name": "x", "min": 0.1, "max": 0.1, "scale": "log"})
    result, sent = watched(mixed, variables=[*fixed, *MIXED], max_evaluations=25)
    assert {(p["k"], p["only"], p["x"]) for p in sent} == {(3, "a", 0.1)}
    assert result.trace == watched(mixed, variables=MIXED, max_evaluations=25)[0].trace


def test_a_vectorized_function_gets_a_column_per_variable():
    def f(table):
        return [mixed(dict(zip(["rate", "n", "solver"], row, strict=True))) for row in table]

    options = {"variables": MIXED, "max_evaluations": 25, "seed": 0}
    assert pso.minimize(f, vectorized=True, **options).trace == pso.minimize(mixed, **options).trace


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ({"min": 2, "max": 1}, "1.max: The max, 1.0, is below the min"),
        ({"min": 0, "max": 1, "scale": "log"}, "1.min: The min must be above 0"),
        ({"type": "integer", "min": 0.5, "max": 1e16}, "1.min: Expected a whole.*1.max: Expected"),
        ({"min": 0, "max": 1, "step": 0}, "1.step: Expected a number above 0"),
        ({"min": 0, "max": 1, "step": 1e-20}, "1.step: The step is too fine"),
        ({"min": 0}, "1.max: Required"),
        ({"type": "catagorical"}, "Did you mean 'categorical'"),
        ({"type": "categorical", "min": 0}, "1.choices: Required.*1.min: .* only `choices`"),
        ({"type": "real", "choices": [1]}, "1.choices: Only a categorical"),
        ({"choices": []}, "1.choices: Expected a list of 1 to"),
        ({"choices": [1, "1", 1.0]}, "1.choices.2: The choice 1.0 is listed twice"),
        ({"choices": [np.nan, 2**70, len]}, "choices.0: Expected a JSON.*choices.1.*choices.2"),
        ({"name": "rate", "min": 0, "max": 1}, "1.name: Another variable .* 'rate'"),
        ({"name": "", "min": 0, "max": 1}, "1.name: Expected a string of 1 to 200"),
    ],
)
def test_a_bad_variable_is_refused_with_its_path(variable, message):
    assert re.search(message, faults(variables=[MIXED[0], {"name": "x", **variable}]))


def test_exactly_one_of_variables_and_bounds_is_needed():
    assert "not both" in faults(variables=MIXED, bounds=[(0, 1)])
    assert "or `variables`" in faults()


@st.composite
def a_variable(draw):
    """Draw a variable's declaration, and one of its values."""
    kind = draw(st.sampled_from(["real", "log", "stepped", "integer", "categorical"]))
    if kind == "categorical":
        choices = draw(st.permutations(["a", 1, 2.5, None, False]))[: draw(st.integers(1, 5))]
        return {"choices": choices}, choices[0]
    unit = Decimal(10) ** draw(st.integers(0 if kind == "integer" else -6, 4))
    low, stride, steps = (
        draw(st.integers(-50, 50)),
        draw(st.integers(1, 30)),
        draw(st.integers(0, 9)),
    )
    is_log = kind == "log" or (kind != "real" and draw(st.booleans()))
    low = abs(low) + 1 if is_log else low
    high, value = low + stride * steps, low + stride * draw(st.integers(0, steps))
    variable = {
        "min": float(low * unit),
        "max": float(high * unit),
        "scale": "log" if is_log else None,
    }
    if kind in ("stepped", "integer"):
        variable |= {"step": float(stride * unit), "type": "real" if kind == "stepped" else kind}
    return variable, float(value * unit)


@st.composite
def a_problem(draw):
    """Draw a problem whose linear constraints hold at one point, and perhaps at no other."""
    pairs = dict(zip("abcde", draw(st.lists(a_variable(), min_size=1, max_size=5)), strict=False))
    numeric = [name for name, (variable, _) in pairs.items() if "min" in variable]
    plain = [name for name in numeric if pairs[name][0].keys() <= {"min", "max", "scale"}]
    plain = [name for name in plain if not pairs[name][0]["scale"]]
    rules = []
    for ends in draw(st.lists(st.sampled_from([["min"], ["max"], ["min", "max"]]), max_size=3)):
        names = plain if len(ends) == 2 else numeric
        coefficients = {name: draw(st.integers(-3, 3)) for name in names}
        level = sum(c * Decimal(repr(pairs[name][1])) for name, c in coefficients.items())
        room = (
            draw(st.sampled_from([0, 1, 100])) * {"min": -1, "max": 1}[ends[0]] * (len(ends) == 1)
        )
        rules.append({"coefficients": coefficients, **dict.fromkeys(ends, float(level + room))})
    variables = [{"name": name, **variable} for name, (variable, _) in pairs.items()]
    flag = draw(st.sampled_from([{}, {"deterministic": True}, {"noisy": True}]))
    start = draw(st.sampled_from([[], [{name: value for name, (_, value) in pairs.items()}]]))
    return {"variables": variables, "linear_constraints": rules, "initial_points": start, **flag}


def assert_allowed(value, variable):
    if "choices" in variable:
        assert repr(value) in map(repr, variable["choices"])
        return
    assert type(value) is (int if variable.get("type") == "integer" else float)
    assert variable["min"] <= value <= variable["max"]
    if "step" in variable:
        low, step = (Decimal(repr(variable[field])) for field in ("min", "step"))
        assert (Decimal(repr(value)) - low) % step == 0


@settings(max_examples=150)
@given(a_problem(), st.sampled_from(ENTRIES), st.integers(0, 2**32))
def test_every_point_sent_is_in_its_space_and_satisfies_the_constraints(problem, entry, seed):
    variant, objectives = entry

    def f(point):
        total = sum(x for x in point.values() if isinstance(x, float | int))
        return total if objectives == 1 else [total, -total]

    run = {"parameters": {"swarm_size": 6}, "max_evaluations": 40, "stall_iterations": 8}
    if variant in ("auto", "gp"):  # each of their points is an iteration, and takes a fit
        run["max_iterations"] = 10
    run |= {"variant": variant, "objectives": ["minimize"] * objectives, "seed": seed}
    result, sent = watched(f, **problem, **run)
    assert 0 < len(sent) == result.evaluations <= 40
    if problem.get("deterministic"):
        assert len(set(map(repr, sent))) == len(sent)
    for point in sent:
        for variable in problem["variables"]:
            assert_allowed(point[variable["name"]], variable)
        for rule in problem["linear_constraints"]:
            terms = [c * point[name] for name, c in rule["coefficients"].items()]
            slack = 1e-9 * sum(map(abs, terms))
            assert rule.get("min", -np.inf) - slack <= sum(terms) <= rule.get("max", np.inf) + slack
