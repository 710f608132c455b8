"""Variables, constraints, caching and noise, over HTTP and through the store."""

import csv
import io
import json

import numpy as np
import pytest

from tests.support.evaluator import sphere
from tests.support.jobs import LAST_COLUMNS, assert_same_front, assert_same_result, in_process
from tests.support.spaces import CONDITIONAL, MIXED, conditional, integers, mixed

EVERYTHING = {
    "variables": [*MIXED, {"name": "plate", "min": 0.0625, "max": 1, "step": 0.0625}],
    "constraints": [">=", "=="],
    "equality_tolerance": 0.3,
    "linear_constraints": [{"coefficients": {"n": 1, "rate": 4}, "max": 9}],
}
GUESS = {"rate": 0.123, "n": 4, "solver": "qr", "plate": 0.5}
GRID = {"variables": integers("ab", 0, 9), "deterministic": True}


def design(point):
    return None if point["n"] == 2 else (mixed(point), [point["n"] - 3, point["plate"] - 0.5])


def designs(point):
    return design(point) and ([mixed(point), point["plate"]], design(point)[1])


def total(point):
    return sum(point.values())


def job_for(evaluator, objective, problem, budget=150, **more):
    evaluator.objective = objective
    callback = {"url": evaluator.url, "concurrency": 3}
    request = {"problem": {"callback": callback, **problem}, "stop": {"max_evaluations": budget}}
    return request | {"seed": 0} | more


@pytest.mark.parametrize("flag", [{}, {"deterministic": True}, {"noisy": True}], ids=str)
@pytest.mark.parametrize("objectives", [1, 2])
@pytest.mark.usefixtures("short_opening")
def test_a_callback_an_external_job_and_minimize_agree(
    api, evaluator, monkeypatch, flag, objectives
):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)  # so every batch is restored
    f, problem = design, EVERYTHING | flag
    if objectives == 2:
        f, problem = designs, problem | {"objectives": ["minimize", "maximize"]}
    request = job_for(evaluator, f, problem, 100, initial_points=[GUESS])
    external = request | {"problem": problem | {"external": True}}
    expected = in_process(request, f)
    for job in (api.solve(request), api.serve(api.submit(external), f, count=7)):
        if objectives == 1:
            assert_same_result(job, expected)
            assert job["result"].get("repeats") == expected.repeats
        else:
            assert_same_front(api.get(job["links"]["result"]).json, expected)
        assert api.rows(job, "trace") == expected.trace
        assert api.post(job["request"]).status_code == 202
        api.tasks.clear()


@pytest.mark.usefixtures("short_opening")
def test_the_log_shows_points_as_they_were_sent_and_constraints_as_they_came(api, evaluator):
    job = api.solve(job_for(evaluator, design, EVERYTHING, 60, initial_points=[GUESS]))
    rows = api.rows(job, "evaluations")
    logged = {row["id"]: (row["point"], (row["value"], row["constraints"])) for row in rows}
    sent = {i: (point, result or (None, None)) for i, point, result in evaluator.answered}
    assert logged == sent
    assert json.dumps(sent[0][0]) == json.dumps(logged[0][0]) == json.dumps(GUESS)
    assert job["progress"]["violation"] == 0


def test_a_null_objective_keeps_its_constraint_values_which_lead_to_valid_points(api, evaluator):
    def f(point):
        excess = (point[0] - 4) ** 2 + (point[1] + 3) ** 2 - 0.01
        return sum(point) if excess <= 0 else None, [excess]

    job = api.solve(job_for(evaluator, f, {"bounds": [[-5, 5]] * 2, "constraints": ["<="]}, 25))
    first = api.rows(job, "evaluations")[0]
    assert (first["value"], first["constraints"]) == f(first["point"])
    assert (first["value"], job["result"]["feasible"]) == (None, True)


def test_an_angle_that_is_told_rounded_up_to_its_max_has_not_moved(api):
    angle = {"name": "angle", "min": 0, "max": 360, "periodic": True}
    problem = {"external": True, "variables": [angle]}
    job = api.submit({"problem": problem, "initial_points": [[359.9999]]})
    api.settle()
    asked = api.post({"count": 1}, job["links"]["ask"]).json
    told = {"ids": asked["ids"], "values": [1], "points": [[360]]}
    assert not api.post(told, job["links"]["tell"]).json.get("warnings")


def test_names_and_choices_stay_text_in_a_spreadsheet(api, evaluator):
    variables = [{"name": "=A1", "choices": ["=1+1"]}, {"name": "b", "choices": [[True, 'a,"']]}]
    problem = {"variables": [*variables, *integers(["Größe"], -3, -3)], "constraints": ["<="]}
    job = api.solve(job_for(evaluator, lambda _: (-1.5, [-2]), problem))
    text = api.get(f"{job['links']['evaluations']}?format=csv").text
    assert [row[: -len(LAST_COLUMNS)] for row in csv.reader(io.StringIO(text))] == [
        ["sequence", "id", "value", "constraint0", "'=A1", "b", "Größe"],
        ["1", "0", "-1.5", "-2.0", "'=1+1", '[true,"a,\\""]', "-3"],
    ]


def test_conditional_variables_agree_in_a_callback_an_external_job_and_minimize(api, evaluator):
    problem = {"variables": CONDITIONAL, "deterministic": True}
    guess = {"kernel": "linear", "shrink": False}
    request = job_for(evaluator, conditional, problem, 30, initial_points=[guess])
    external = request | {"problem": problem | {"external": True}}
    for job in (api.solve(request), api.serve(api.submit(external), conditional, count=7)):
        assert_same_result(job, in_process(request, conditional))
        assert all(conditional(r["point"]) == r["value"] for r in api.rows(job, "evaluations"))
    assert api.submit(job["request"])["request"] == job["request"]


def test_an_inactive_variable_is_an_empty_cell_and_is_not_on_the_page(api, evaluator):
    first = {"initial_points": [{"kernel": "linear", "shrink": True}]}
    job = api.solve(job_for(evaluator, conditional, {"variables": CONDITIONAL}, 1, **first))
    lines = api.get(f"{job['links']['evaluations']}?format=csv").text.splitlines()
    assert [line.rsplit(",", len(LAST_COLUMNS))[0] for line in lines] == [
        "sequence,id,value,kernel,gamma,degree,offset,shrink",
        "1,0,2.49,linear,,,,true",
    ]
    page = api.get(f"/jobs/{job['id']}").text
    assert "<dt>shrink</dt><dd>true</dd>" in page
    assert "<dt>gamma</dt>" not in page


def test_a_study_takes_conditional_variables(api, evaluator):
    request = job_for(evaluator, conditional, {"variables": CONDITIONAL}, 10)
    study = {"problems": [request.pop("problem")], "variants": ["random"], "runs": 2, **request}
    finished = api.finish(api.post(study, "/v1/studies").json)
    assert [row["status"] for row in api.rows(finished, "runs")] == ["succeeded"] * 2


def test_a_faulty_condition_is_refused_at_its_field(api):
    variables = [*MIXED, {"name": "a", "type": "boolean", "when": {"solver": "svd"}}]
    response = api.post({"problem": {"external": {}, "variables": variables}})
    assert response.status_code == 422
    assert "problem.variables.3.when.solver" in response.text


def test_a_variable_named_like_a_column_does_not_hide_it(api, evaluator):
    job = api.solve(job_for(evaluator, total, {"variables": integers(["id"], 7, 7)}))
    header = api.get(f"{job['links']['evaluations']}?format=csv").text.splitlines()[0]
    assert header.split(",") == ["sequence", "id", "value", "point.id", *LAST_COLUMNS]


@pytest.mark.parametrize(
    ("declared", "reply", "words"),
    [
        (
            ["<="],
            {"values": [1]},
            '"constraints" with an array of 1 for each point (1 sent); got none',
        ),
        (["<="] * 2, {"values": [1], "constraints": [[1]]}, "2 numbers, one per constraint"),
        (["<="], {"values": [1], "constraints": [["ok"]]}, "item 0 of constraints 0; got 'ok'"),
        ([], {"values": [1], "constraints": [[5]]}, "problem.constraints lists none"),
    ],
)
def test_constraints_of_the_wrong_shape_are_a_bad_reply(api, evaluator, declared, reply, words):
    evaluator.intercept = lambda *_: (200, json.dumps(reply))
    job = api.solve(job_for(evaluator, sphere, {"bounds": [[0, 1]], "constraints": declared}))
    assert job["error"]["code"] == "callback_bad_reply"
    assert words in job["error"]["message"]


def test_a_deterministic_job_keeps_its_cache_across_a_resume_and_ends_exhausted(
    api, evaluator, redis
):
    small = {"variant": "constriction", "parameters": {"swarm_size": 4}}
    job = api.solve(job_for(evaluator, total, GRID, 9, **small))
    job = api.finish(api.resume(job, stop={"max_evaluations": 200}).json)
    assert_same_result(job, in_process(job["request"], total))
    assert job["result"]["stop_reason"] == "exhausted"
    assert len({str(point) for _, point, _ in evaluator.answered}) == len(evaluator.answered) == 100
    assert api.resume(job, stop={"max_evaluations": 300}).json["code"] == "stop_rule_met"
    api.send("DELETE", job["links"]["self"])
    assert redis.keys() == [b"pso:counts"]


def test_a_job_that_has_converged_resumes_only_if_it_can_now_afford_the_rest(api, evaluator):
    small = {"variant": "constriction", "parameters": {"swarm_size": 4}}
    job = api.solve(job_for(evaluator, total, GRID, 90, **small))
    assert job["result"]["stop_reason"] == "converged"
    assert "has converged" in api.resume(job, stop={"max_evaluations": 99}).json["detail"]
    job = api.finish(api.resume(job, stop={"max_evaluations": 100}).json)
    assert job["result"]["stop_reason"] == "exhausted"


def test_a_noisy_job_that_is_resumed_searches_further_and_resamples_again(api, evaluator):
    rng = np.random.default_rng(0)
    problem = {"bounds": [[-5, 5]] * 2, "noisy": True}
    job = api.solve(
        job_for(evaluator, lambda x: sphere(x) + rng.normal(), problem, 100, variant="ring")
    )
    job = api.finish(api.resume(job, stop={"max_evaluations": 400}).json)
    assert (job["result"]["repeats"], sorted(evaluator.sent_ids)) == (20, list(range(400)))
    repeats = [row["evaluations"] for row in api.rows(job, "trace") if row["phase"] == "repeats"]
    assert repeats == [100, 380, 400]


@pytest.mark.parametrize("rule", [{}, {"target": 5}, {"stall_iterations": 1}], ids=str)
def test_a_noisy_job_that_fails_while_resampling_finishes_that_when_resumed(api, evaluator, rule):
    request = job_for(evaluator, sphere, {"bounds": [[-5, 5]] * 2, "noisy": True}, variant="ring")
    request["stop"] |= rule
    expected = in_process(request)
    last = expected.evaluations - 1
    evaluator.intercept = lambda handler, _: (400, "") if last in handler.call["ids"] else None
    job = api.solve(request)
    evaluator.intercept = lambda *_: None
    assert (job["status"], api.resume(job).status_code) == ("failed", 202)
    assert_same_result(api.finish(job), expected)


def test_a_design_benchmark_keeps_its_integer_variable_and_resumes_as_one_run(api):
    request = {"problem": {"benchmark": "speed_reducer"}, "variant": "constriction", "seed": 0}
    job = api.solve(request | {"stop": {"max_evaluations": 1010}})
    job = api.finish(api.resume(job, stop={"max_evaluations": 2000}).json)
    assert_same_result(job, in_process(job["request"]))
    assert [type(x) for x in job["result"]["best_point"]] == [float, float, int, *[float] * 4]


@pytest.mark.parametrize(
    ("problem", "more", "field"),
    [
        ({"bounds": [[0, 1]]}, {"initial_points": [[2]]}, "initial_points.0.0"),
        (
            {"bounds": [0, 1], "dimensions": 999},
            {"initial_points": [[0] * 999] * 201},
            "initial_points",
        ),
        ({"variables": [{}] * 10_001}, {}, "problem.variables"),
        ({"bounds": [[0, 1]], "constraints": ["<"]}, {}, "problem.constraints.0"),
        (
            {"variables": [{"name": "a", "choices": ["x" * 9000]}]},
            {"initial_points": [{}] * 5000},
            "initial_points",
        ),
        (
            {"bounds": [[0, 1]], "linear_constraints": [{"coefficients": [1], "min": 2}]},
            {},
            "problem.linear_constraints.0",
        ),
        (
            {"variables": [{"name": "a", "choices": ["x" * 9000, "y"]}]},
            {"parameters": {"swarm_size": 10**5}},
            "parameters.swarm_size",
        ),
    ],
)
def test_a_problem_that_cannot_be_run_is_refused_at_submit(api, problem, more, field):
    response = api.post({"problem": {"external": {}, **problem}, **more})
    assert (response.status_code, [e["field"] for e in response.json["errors"]]) == (422, [field])


class TestWithLittleTimeToSolve:
    @pytest.fixture
    def environment(self, environment):
        return environment | {"PSO_MAX_SOLVER_SECONDS": "0.01"}

    def test_constraints_too_hard_to_solve_are_accepted_with_a_feasible_point(self, api):
        rng, names = np.random.default_rng(0), [f"x{i}" for i in range(50)]
        weights, point = rng.integers(1, 100, (6, 50)), rng.integers(0, 2, 50)
        rules = [
            {"coefficients": row.tolist(), "min": int(row @ point), "max": row @ point + 0.5}
            for row in weights
        ]
        request = {
            "problem": {
                "external": {},
                "variables": integers(names, 0, 1),
                "linear_constraints": rules,
            }
        }
        assert "found in time. If you know one" in api.post(request).json["detail"]
        assert api.post(request | {"initial_points": [point.tolist()]}).status_code == 202
