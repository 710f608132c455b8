"""What a job has learned: its best points, its front so far, and its variables' importance."""

import pytest

import pso
from tests.support.evaluator import sphere
from tests.support.jobs import EXTERNAL, FRONT, TINY
from tests.support.pages import MIXED, mixed
from tests.support.studies import STUDY, submit

TWO = {"external": {}, "bounds": [[-5, 5]] * 2, "objectives": ["minimize", "maximize"]}


def test_progress_has_the_best_point_before_its_batch_is_complete(api):
    job = api.submit(EXTERNAL)
    assert job["progress"]["best_point"] is None
    api.work()
    asked = api.ask(job, 3)
    api.tell(job, asked["ids"], [3, 1, 2])
    api.work()
    assert api.job(job)["progress"]["best_point"] == asked["points"][1]


@pytest.mark.parametrize(
    "problem", [TINY["problem"], TWO, {"external": {}, "bounds": [[0, 1]] * 1001}]
)
def test_progress_has_no_best_point_for_a_benchmark_a_front_or_a_huge_point(api, problem):
    assert "best_point" not in api.submit({"problem": problem})["progress"]


def test_best_first_has_feasible_then_infeasible_then_disallowed_then_invalid_rows(api):
    job = api.serve(api.submit(MIXED), mixed)
    rows, arrived = api.rows(job, "evaluations", "sort=best"), api.rows(job, "evaluations")

    def merit(row):
        if row["value"] is None:
            return 3, row["id"]
        stress = row["constraints"][0]
        return (
            (2, 0)
            if row["point"]["width"] > 9
            else (1, stress)
            if stress > 6
            else (0, row["value"])
        )

    assert rows == sorted(arrived, key=merit)
    assert {merit(row)[0] for row in rows} == {0, 1, 2, 3}
    assert rows[0]["id"] == job["result"]["best_id"]
    page = api.get(f"{job['links']['evaluations']}?sort=best&limit=7&after=14").json
    assert (page["rows"], page["next"]) == (rows[14:21], 21)
    as_csv = api.records(job, query="sort=best")
    assert [int(row["sequence"]) for row in as_csv] == [row["sequence"] for row in rows]


@pytest.mark.parametrize("parallel", [None, 3])
def test_among_ties_the_results_point_comes_first(api, parallel):
    job = api.serve(api.submit(EXTERNAL | {"parallel": parallel}), lambda _: 1)
    assert api.rows(job, "evaluations", "sort=best")[0]["point"] == job["result"]["best_point"]


def test_best_first_follows_the_goal_and_a_growing_log(api):
    job = api.submit(EXTERNAL | {"problem": EXTERNAL["problem"] | {"objectives": ["maximize"]}})
    api.work()
    for value, expected in [(1, [1]), (3, [3, 1]), (2, [3, 2, 1])]:
        api.tell(job, api.ask(job)["ids"], [value])
        assert [row["value"] for row in api.rows(job, "evaluations", "sort=best")] == expected


@pytest.mark.parametrize("fields", [{"variant": "hv_mopso"}, {"variant": "random", "parallel": 9}])
def test_the_front_so_far_is_the_one_that_a_cancel_leaves(api, fields):
    job = api.submit(
        {"problem": TWO, "history": [{"point": [-1, -1], "value": [2, -99]}], **fields}
    )
    assert [row["id"] for row in api.rows(job, "front")] == [None]
    for _ in range(2):
        api.work()
        asked = api.ask(job, 7)
        # Each point after the fifth costs as much as one of the first five, and yields less.
        values = [[i % 5, i % 5 - i // 5] for i in asked["ids"]]
        api.tell(job, asked["ids"], values, info=asked["ids"])
    so_far = api.rows(job, "front")
    api.cancel(job)
    assert so_far == api.rows(job, "front") == api.get(job["links"]["result"]).json["front"]
    best = api.rows(job, "evaluations", "sort=best")[: len(so_far)]
    assert {row["id"] for row in best} == {row["id"] for row in so_far} == set(range(5))


def test_a_job_with_one_objective_has_no_front(api):
    assert api.get(f"{api.submit()['links']['self']}/front").json["code"] == "no_front"
    assert api.rows(api.submit(FRONT), "front") == []


def test_the_result_as_csv_has_the_best_point_or_the_front(api):
    job = api.serve(api.submit(MIXED), mixed)
    (row,) = api.records(job, "result")
    assert list(row) == ["id", "loss", "stress", "rate", "solver", "precondition", "width", "info"]
    assert (int(row["id"]), float(row["loss"])) == (
        job["result"]["best_id"],
        job["result"]["best_value"],
    )
    front = api.solve(FRONT)
    cells = [list(map(float, row.values())) for row in api.records(front, "result")]
    assert cells == [row["values"] + row["point"] for row in api.rows(front, "front")]


def test_importance_is_the_same_as_in_process(api):
    def f(point):
        return point[0] + 3 * point[1]

    job = api.serve(api.submit(EXTERNAL | {"stop": {"max_evaluations": 30}}), f)
    options = {"variant": "ldiw", "parameters": {"swarm_size": 5}, "max_evaluations": 30, "seed": 0}
    expected = pso.minimize(f, [(-5, 5)] * 2, **options).importance
    assert [tuple(row.values()) for row in api.rows(job, "importance")] == list(expected.items())
    assert expected == pytest.approx({"x1": 0.9, "x0": 0.1}, abs=0.02)


def test_importance_says_why_there_is_none(api):
    few = api.serve(api.submit(EXTERNAL | {"stop": {"max_evaluations": 5}}), sphere)
    for job, cause in [
        (few, "at least 8"),
        (api.submit(EXTERNAL), "at least 8"),
        (api.solve(), "not logged"),
    ]:
        error = api.get(f"{job['links']['self']}/importance").json
        assert (error["status"], error["code"]) == (409, "not_enough_data")
        assert cause in error["detail"]
    assert "from 0 to 0" in api.get(f"{few['links']['self']}/importance?objective=1").json["detail"]


def test_a_search_finds_part_of_a_name_in_any_case_together_with_the_filters(api, redis):
    for name in ("Große Brücke", "GROSSE BRU\u0308CKE 2", "other", None):
        job = api.submit(TINY | {"name": name, "labels": {"long": str(len(name or "") > 12)}})
        if name == "Große Brücke":
            redis.hdel(f"pso:job:{job['id']}", "name")  # as the first release stored it
    submit(api, STUDY | {"name": "Brücke study"})

    def names(query):
        return [row["name"][:5] for row in api.get(f"/v1/{query}").json["rows"]]

    assert names("jobs?q=sse brü ") == ["GROSS", "Große"]
    assert names("jobs?q=brü&label=long:False") == ["Große"]
    assert names("jobs?q=brü&status=failed") == names("jobs?q=*") == []
    assert names(f"jobs?q=brü&after={api.get('/v1/jobs?q=brü&limit=1').json['next']}") == ["Große"]
    assert names("studies?q=BRÜ") == ["Brück"]


def test_downloads_are_named_by_job_problem_and_kind(api):
    job = api.solve(TINY | {"name": 'my "wing"/\r\n2'})
    study = api.finish(
        submit(
            api,
            STUDY
            | {"problems": [*STUDY["problems"], {"benchmark": "fon"}], "variants": ["random"]},
        )
    )
    for item, part, name in [
        (job, "result", "my_wing_2-sphere-{}-result.json"),
        (job, "trace?format=csv", "my_wing_2-sphere-{}-trace.csv"),
        (job, "plot.svg?kind=diversity", "my_wing_2-sphere-{}-diversity.svg"),
        (study, "runs?format=csv", "2_problems-{}-runs.csv"),
        (study, "plot.png?problem=1&kind=box", "fon-{}-problem1-box.png"),
    ]:
        header = api.get(f"{item['links']['self']}/{part}").headers["Content-Disposition"]
        assert header.endswith(f'filename="{name.format(item["id"])}"')
