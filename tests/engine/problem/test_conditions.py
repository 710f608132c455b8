"""Conditional, boolean and ordered variables."""

from itertools import product
from math import inf
from time import process_time

import numpy as np
import pytest

import pso
from pso.request.limits import Limits
from pso.request.resolve import resolve
from pso.request.schemas import FunctionRequestSchema
from tests.support.jobs import FOR_ONE_OBJECTIVE, budget_for
from tests.support.spaces import CONDITIONAL, MIXED, conditional, faults, integers, watched


def plan_of(variables, **problem):
    request = {"problem": {"variables": variables, **problem}, "seed": 0}
    return resolve(request, FunctionRequestSchema(), Limits())


def flag(name, **when):
    return {"name": name, "type": "boolean"} | ({"when": when} if when else {})


def chain(length):
    return [flag("v0"), *(flag(f"v{i + 1}", **{f"v{i}": True}) for i in range(length - 1))]


@pytest.mark.parametrize("variant", FOR_ONE_OBJECTIVE)
def test_every_variant_sends_only_the_active_variables(variant):
    options = {"variant": variant, "max_evaluations": budget_for(variant, 300), "seed": 0}
    if variant == "auto":  # it opens as `gp` does
        options["target"] = 0.5
    assert conditional(pso.minimize(conditional, variables=CONDITIONAL, **options).best_point) < 1


@pytest.mark.parametrize("options", [{}, {"variant": "ldiw", "polish": True}])
def test_the_variables_of_the_best_branch_are_refined(options):
    result, _ = watched(
        conditional, variables=CONDITIONAL, max_evaluations=600, target=1e-7, **options
    )
    assert result.best_value < 1e-6


@pytest.mark.parametrize("variant", ["auto", "hv_mopso", "plc_mopso"])
def test_a_front_holds_points_of_several_branches(variant):
    options = {"objectives": ["minimize"] * 2, "variant": variant}
    options["max_evaluations"] = 40 if variant == "auto" else 400
    result, _ = watched(lambda p: [conditional(p), len(p)], variables=CONDITIONAL, **options)
    assert {row["point"]["kernel"] for row in result.front} == {"linear", "rbf", "poly"}


def test_the_space_marks_its_kinds_of_variable():
    fixed, sizes = {"name": "c", "min": 1, "max": 1}, {"name": "s", "choices": [1, 2]}
    space = plan_of([fixed, *CONDITIONAL, sizes | {"ordered": True}]).problem.space
    assert np.flatnonzero(space.conditional).tolist() == [2, 3, 4]
    assert np.flatnonzero(space.parents).tolist() == [1, 3]
    assert np.flatnonzero(space.unordered).tolist() == [1, 5]
    assert space.size == inf


def test_an_inactive_variable_is_lowest_in_a_point_and_central_in_a_position():
    plan = plan_of(CONDITIONAL)
    space, numbers = plan.problem.space, np.array([[0, 0.5, 3, 0.5, 1]])
    points = space.nearest(numbers)
    assert points.tolist() == [[0, 1e-4, 2, -1, 1]]
    assert space.active(numbers).tolist() == [[True, False, False, False, True]]
    assert space.positions(points)[0] == pytest.approx([0, np.log(1e-2), 3.5, 0, 1])
    assert (space.points(space.positions(points)) == points).all()
    assert (plan.problem.reader.read(plan.problem.codec.documents(points)) == points).all()
    assert plan.structure.reals.tolist() == [1, 3]


@pytest.mark.parametrize("seed", range(30))
def test_the_points_are_counted_and_listed_as_by_brute_force(seed):
    rng, variables = np.random.default_rng(seed), integers("abcdef", 1, 3)
    for column, variable in enumerate(variables):
        parents = [each["name"] for each in variables[:column] if rng.random() < 0.3]
        variable["when"] = {name: rng.integers(1, 4, 2).tolist() for name in parents}
    distinct = set()
    for values in product([1, 2, 3], repeat=6):
        point = {}
        for variable, value in zip(variables, values, strict=True):
            if all(point.get(name) in listed for name, listed in variable["when"].items()):
                point[variable["name"]] = value
        distinct.add(tuple(point.items()))
    plan = plan_of(variables)
    listed = [
        tuple(point.items())
        for point in plan.problem.codec.documents(plan.problem.space.every_point())
    ]
    assert sorted(listed) == sorted(distinct)
    assert plan.problem.space.size == len(distinct)


def test_a_deterministic_run_is_exhausted_after_each_distinct_point():
    options = {"variables": chain(30), "deterministic": True, "max_evaluations": 100}
    result, sent = watched(lambda point: float(sum(point.values())), **options)
    assert sorted(sum(point.values()) for point in sent) == list(range(31))
    assert result.stop_reason == "exhausted"


def test_a_real_variable_that_is_never_active_leaves_the_space_finite():
    never = {"name": "x", "min": 0, "max": 1, "when": {"v0": False, "v1": True}}
    assert plan_of([*chain(2), never]).problem.space.size == 3


def test_intricate_conditions_are_counted_by_an_upper_bound():
    roots = [flag(f"r{i}") for i in range(40)]
    pairs = [flag(f"c{i}", **{f"r{i}": True, "r0": True}) for i in range(1, 40)]
    assert plan_of(roots + pairs).problem.space.size >= 3**39 + 2**39


def test_a_long_chain_of_conditions_is_counted_quickly():
    started = process_time()
    space = plan_of(chain(3000)).problem.space
    assert space.size == 3001
    assert space.active(np.ones((20, 3000))).all()
    assert process_time() - started < 5


@pytest.mark.parametrize(
    ("given", "matches"),
    [
        (1, [1]),
        (1.0, [1]),
        (True, [True]),
        (None, [None]),
        ([1, None], [1, None]),
        ([[1, None]], [[1, None]]),
        ([8, 8], [[8, 8]]),
        ({"a": 1}, [{"a": 1}]),
    ],
)
def test_a_condition_tells_choices_of_every_type_apart(given, matches):
    parent = {"name": "p", "choices": [1, True, "1", None, [1, None], [8, 8], {"a": 1}]}
    plan = plan_of([parent, flag("c", p=given)])
    points = plan.problem.codec.documents(plan.problem.space.every_point())
    assert repr([point["p"] for point in points if point.get("c")]) == repr(matches)
    assert repr(plan.problem.variables[1].when) == repr({"p": matches})


STEPPED = {"name": "n", "type": "integer", "min": 2, "max": 9, "step": 2}


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ([flag("a", a=True)], "0.when.a: The conditions form a cycle: 'a' → 'a'. A variable"),
        ([flag("a", b=True), flag("b", a=True)], "form a cycle"),
        ([flag("v0", v29=True), *chain(30)[1:]], "→ … →"),
        ([flag("a", b=True), flag("b")], "'b' comes later. Move it before 'a'."),
        ([*MIXED, flag("a", solvr="lu")], "3.when.solvr: Unknown variable. Did you mean 'solver'?"),
        ([*MIXED, flag("a", rate=1)], "'rate' is real"),
        ([*MIXED, flag("a", solver=["lu", "x"])], "Expected one of ['cg', 'lu', 'qr']; got 'x'."),
        ([*MIXED, flag("a", solver=[])], "The list of values is empty."),
        ([STEPPED, flag("a", n=10)], "from 2 to 9; got 10"),
        ([STEPPED, flag("a", n=True)], "from 2 to 9; got true"),
        ([STEPPED, flag("a", n=9)], "between two steps"),
        ([flag("a"), flag("b", a=1)], "Expected true or false; got 1."),
        ([flag("a") | {"when": "b"}], "0.when: Expected an object"),
        ([flag("a", **{f"v{i}": True for i in range(21)})], "up to 20 keys"),
        ([STEPPED, flag("a", n=[2] * 100_001)], "at most 100000 values"),
        ([flag("a") | {"min": 0}], "0.min: A boolean variable is always true or false."),
        ([STEPPED | {"ordered": True}], "0.ordered: Only a categorical variable"),
    ],
)
def test_a_faulty_variable_is_refused_with_its_cause(variables, message):
    assert message in faults(variables=variables)


def test_no_default_is_added_for_the_optional_fields():
    resolved = plan_of([*MIXED, flag("a")]).request.problem.document["variables"]
    assert not any(variable.keys() & {"when", "ordered"} for variable in resolved)
    assert resolved[-1] == flag("a")


def test_an_initial_point_needs_only_its_active_variables():
    linear = {"kernel": "linear", "shrink": True}
    given = [linear, linear | {"gamma": 99, "degree": 3}, ["linear", None, "x", np.nan, True]]
    _, sent = watched(conditional, variables=CONDITIONAL, initial_points=given, max_evaluations=3)
    assert sent == [linear] * 3
    lacking = faults(variables=CONDITIONAL, initial_points=[linear | {"kernel": "rbf"}])
    assert lacking == "initial_points.0.gamma: Required: give its value."


def test_a_table_marks_inactive_cells_by_none_or_nan():
    def first_row(variables, point):
        tables = []
        options = {"initial_points": [point], "vectorized": True, "max_evaluations": 1}
        pso.minimize(lambda table: tables.append(table) or [0], variables=variables, **options)
        return repr(tables[0][0].tolist())

    point = {"kernel": "linear", "shrink": True}
    assert first_row(CONDITIONAL, point) == "['linear', None, None, None, True]"
    assert first_row(chain(3), {"v0": True, "v1": False}) == "[1.0, 0.0, nan]"


def test_a_sum_may_not_name_a_conditional_variable():
    def refusal(coefficients):
        limit = {"coefficients": coefficients, "max": 1}
        return faults(variables=CONDITIONAL, linear_constraints=[limit])

    assert "A conditional variable cannot be part of a sum." in refusal({"gamma": 1})
    assert not refusal([0, 0, 0, 0, 1])


def test_a_repair_that_moves_a_parent_leaves_a_consistent_point():
    children = [{"name": f"x{n}", "min": 0, "max": 1, "when": {"n": n}} for n in (2, 9)]
    options = {
        "variables": [*integers("n", 1, 9), flag("a"), *children],
        "linear_constraints": [{"coefficients": {"n": 1, "a": 1}, "max": 2}],
        "deterministic": True,
    }
    _, sent = watched(lambda _: 0.0, variant="random", max_evaluations=60, **options)
    assert all(p["n"] + p["a"] <= 2 and ("x2" in p) == (p["n"] == 2) for p in sent)
    assert len({str(point) for point in sent}) == 60
    assert all(point.get("x2") != 0 for point in sent)
