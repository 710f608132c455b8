"""The pages of a study and its runs, and the form that starts one."""

import json
from urllib.parse import urlencode

from tests.support.pages import curl_body, path, read, rows
from tests.support.studies import STUDY, job_for, runs, solve, submit

CLEAR = STUDY | {"runs": 8, "stop": {"max_evaluations": 1000}}


def test_one_table_has_the_problems_by_the_variants(api):
    problems = [
        *STUDY["problems"],
        {"benchmark": "sphere", "dimensions": 3, "stop": {"target": 50}},
    ]
    study = solve(api, CLEAR | {"problems": problems})
    summary, (plain, with_target) = study["result"]["summary"], rows(api, path(study), "problem")
    assert plain == {
        "problem": "sphere, 2 variables",
        "ldiw": f"▲ {summary[0]['median']:.4g}",
        "random": f"{summary[1]['median']:.4g}",
    }
    assert with_target["ldiw"] == f"▲ 100% in {summary[2]['evaluations_to_target']:.0f}"
    assert "ldiw wins" in read(api, path(study))
    assert "winner ldiw" in read(api, "/")


def test_without_a_significant_difference_no_page_names_a_winner(api):
    study = solve(api, STUDY | {"variants": ["ldiw", {"variant": "ldiw", "name": "same"}]})
    assert "No clear winner" in read(api, path(study))
    assert "winner none is clear" in read(api, "/")


def test_a_study_that_was_stored_without_a_conclusion_gets_one_on_its_page(api, redis):
    study = solve(api, CLEAR)
    del study["result"]["conclusion"]
    redis.hset(f"pso:job:{study['id']}", "result", json.dumps(study["result"]))
    assert "ldiw wins" in read(api, path(study))
    assert "winner" not in read(api, "/")


def test_each_run_leads_to_its_best_point(api, evaluator):
    request = STUDY | {"problems": [*STUDY["problems"], evaluator.problem()], "runs": 1}
    study = solve(api, request)
    assert [row["run"] for row in rows(api, f"{path(study)}?problem=1", "run")] == ["2", "3"]
    for row in runs(api, study):
        best = api.solve(job_for(request, row))["result"]["best_point"]
        text = read(api, f"{path(study)}/runs/{row['run']}", follow_redirects=True)
        assert f"x0 {best[0]} x1 {best[1]}" in text
    assert "no such run" in read(api, f"{path(study)}/runs/4", 404)


def test_a_run_whose_point_was_not_kept_is_repeated_as_a_job(api, monkeypatch):
    monkeypatch.setattr("worker.control.study_state.MAX_POINTS_BYTES", 10)
    study = solve(api)
    assert "has not kept" in read(api, f"{path(study)}/runs/1")
    first, second = (api.send("POST", f"{path(study)}/runs/1/repeat").location for _ in range(2))
    job = api.finish(api.get(f"/v1{first}").json)
    assert (first, job["result"]["best_value"]) == (second, runs(api, study)[1]["best_value"])


def test_hypervolumes_have_their_reference_point_and_a_run_shows_its_front(api):
    problem = {"benchmark": "fon", "reference_point": [1.5, 2.5]}
    study = solve(api, STUDY | {"problems": [problem], "variants": ["hv_mopso"], "runs": 1})
    assert "The reference point is (1.5; 2.5)" in read(api, path(study))
    assert len(rows(api, f"{path(study)}/runs/0", "point")) == runs(api, study)[0]["front_size"]


def test_a_repeated_run_of_a_front_has_the_studys_hypervolume(api):
    request = {
        "problems": [{"benchmark": "zdt1", "dimensions": 4}],
        "stop": {"max_evaluations": 40},
    }
    study = solve(api, STUDY | request | {"variants": ["auto", "hv_mopso"], "runs": 2})
    for row in runs(api, study):
        where = api.send("POST", f"{path(study)}/runs/{row['run']}/repeat").location
        job = api.finish(api.get(f"/v1{where}").json)
        assert job["result"]["hypervolume"] == row["hypervolume"]


def test_the_page_has_one_set_of_tests_and_each_card_names_its_problem(api):
    problems = [*STUDY["problems"], {"benchmark": "ackley", "stop": {"target": 1e9}}]
    study = solve(api, CLEAR | {"problems": problems})
    text = read(api, f"{path(study)}?problem=1")
    assert "overshot" in " ".join(study["warnings"])
    assert "overshot" not in text
    assert "how few evaluations they needed to meet the target" in text
    for card in ("Best values", "Convergence", "Final results", "Diversity", "Runs", "Settings"):
        assert f"{card}: ackley, 30 variables" in text


def test_the_form_submits_what_its_curl_line_would(api):
    typed = {
        "problems": ["sphere", "spring"],
        "variants": ["ldiw", "ring"],
        "runs": "2",
        "seed": "3",
    }
    typed |= {"problem.dimensions": "4", "problem.shift": "0.2"}
    by_curl = submit(api, curl_body(read(api, f"/new-study?{urlencode(typed, doseq=True)}")))[
        "request"
    ]
    assert (
        api.get("/v1" + api.send("POST", "/new-study", data=typed).location).json["request"]
        == by_curl
    )
    assert [each["dimensions"] for each in by_curl["problems"]] == [4, 3]


def test_the_form_shows_each_fault_beside_its_input(api):
    typed = {"edited": "yes", "problems": "sphere", "problem.dimensions": "many"}
    response = api.send("POST", "/new-study", data=typed)
    assert response.status_code == 422
    for name in ("variants", "problem.dimensions"):
        assert f'id="fault-{name}" class="fault">Expected' in response.text
    assert response.text.count("autofocus") == 1
