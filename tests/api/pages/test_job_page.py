"""What a job's page shows, and how it steers the job."""

import html
import re
from urllib.parse import unquote

import pytest

from tests.support.evaluator import sphere
from tests.support.jobs import EXTERNAL, TINY
from tests.support.pages import MIXED, mixed, path, read, rows
from tests.support.studies import solve


def resume(api, job, **typed):
    ended_at = api.backend.jobs.get(job["id"]).finished_at
    return api.send("POST", f"{path(job)}/resume", data={"ended_at": ended_at, **typed})


def test_the_evaluations_are_paged_best_first_or_in_order_and_each_says_what_it_is(api):
    job = api.serve(api.submit(MIXED), mixed)
    for sort in ("best", "sequence"):
        pages = (rows(api, f"{path(job)}?sort={sort}&page={n}", "evaluation") for n in (1, 2, 99))
        shown, logged = (
            [row for page in pages for row in page],
            api.rows(job, "evaluations", f"sort={sort}"),
        )
        assert [row["id"] for row in shown] == [row.get("source", str(row["id"])) for row in logged]
    assert {row.get("state") for row in shown} >= {"", "infeasible", "invalid", "not allowed"}
    assert {row["precondition"] for row in shown if row["solver"] == "lu"} == {"–"}
    assert "<b>converged</b>" in {row["log"] for row in shown}


def test_the_points_that_are_out_are_shown_with_their_time(api):
    job = api.submit(EXTERNAL)
    api.work()
    assert "pso-service evaluate" in read(api, path(job))
    asked = api.ask(job, 2)
    shown = rows(api, path(job), "pending")
    assert [int(row["id"]) for row in shown] == asked["ids"]
    assert float(shown[1]["x0"]) == pytest.approx(asked["points"][1][0], rel=1e-3)
    assert re.fullmatch(r"(under )?\d+ s", shown[0]["out for"])


def test_a_running_front_is_shown_whole_with_digits_that_tell_its_points_apart(api):
    problem = {"external": {}, "bounds": [[0, 1]], "objectives": ["minimize", "maximize"]}
    parameters = {"swarm_size": 150, "archive_size": 150}
    job = api.submit(
        {"problem": problem, "variant": "hv_mopso", "parameters": parameters, "seed": 0}
    )
    api.work()
    asked = api.ask(job, 150)
    api.tell(job, asked["ids"], [[1234567 + x / 100, x] for (x,) in asked["points"]])
    assert len({row["objective 0"] for row in rows(api, path(job), "point")}) == 150
    link = re.findall(r'href="(\S+point=\w+)#picked"', api.get(path(job)).text)[3]
    picked = api.rows(job, "front")[3]
    assert f"Point 4, evaluation {picked['id']} x0 {picked['point'][0]}" in read(
        api, html.unescape(link)
    )
    assert "no longer on the front" in read(api, f"{path(job)}?point=gone")


@pytest.mark.parametrize("external", [True, False])
def test_a_failure_has_a_time_and_the_page_says_when_values_arrive_again(
    api, evaluator, external, monkeypatch
):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
    evaluator.intercept = lambda _, number: (503, "no licence") if number == 1 else None
    job = api.submit(EXTERNAL if external else evaluator.job(1000))
    api.work()
    if external:
        api.tell(job, api.ask(job)["ids"], [None], error="no licence")
        api.work()
    text = read(api, path(job))
    assert re.search("The last failure, just now: .*no licence", text)
    assert "arriving again" not in text
    if external:
        api.tell(job, api.ask(job)["ids"], [1])
    while not api.job(job)["progress"]["recovered"]:
        api.work()
    assert "Values are arriving again" in read(api, path(job))


@pytest.mark.parametrize(
    "stop",
    [
        {"max_evaluations": 200},
        {"max_iterations": 3},
        {"target": 1e9},
        {"stall_iterations": 1, "stall_tolerance": 1e9},
    ],
)
def test_resume_adds_the_further_budget_whatever_rule_was_met(api, stop):
    job = api.solve(TINY | {"stop": stop})
    assert resume(api, job, evaluations=" 80 ").location == path(job)
    assert api.finish(job)["result"]["evaluations"] == job["result"]["evaluations"] + 80


def test_a_second_click_on_resume_adds_nothing(api):
    job = api.solve()
    typed = {"ended_at": api.backend.jobs.get(job["id"]).finished_at, "evaluations": 40}
    for _ in range(2):
        assert api.send("POST", f"{path(job)}/resume", data=typed).status_code == 303
        assert api.finish(job)["result"]["evaluations"] == 240


def test_a_job_whose_callback_failed_is_resumed_at_a_new_url_with_the_rest_of_its_budget(
    api, evaluator
):
    evaluator.intercept = lambda call, n: (404, "") if n > 1 and call.path == "/" else None
    job = api.solve(evaluator.job(100, batch_size=20))
    assert job["status"] == "failed"
    assert 'name="evaluations" value="80"' in api.get(path(job)).text
    refused = resume(api, job, evaluations="80", url="nowhere")
    assert refused.status_code == 422
    assert 'value="nowhere"' in refused.text
    assert "Expected a URL" in refused.text
    resume(api, job, evaluations="80", url=f"{evaluator.url}moved")
    assert api.finish(job)["result"]["evaluations"] == len(evaluator.answered) == 100


@pytest.mark.parametrize(
    ("typed", "cause"), [("abc", "whole number"), ("0", "whole number"), ("1e15", "allowed")]
)
def test_a_bad_further_budget_is_refused_with_its_cause(api, typed, cause):
    response = resume(api, api.serve(api.submit(EXTERNAL), sphere), evaluations=typed)
    assert (response.status_code, cause in response.text) == (422, True)


def test_a_further_budget_is_read_as_the_page_prints_it(api):
    resume(api, job := api.solve(), evaluations="1,000")
    assert api.finish(job)["result"]["evaluations"] == 1200


@pytest.mark.parametrize("has_ended", [True, False])
def test_a_callback_is_moved_with_its_token(api, evaluator, has_ended, monkeypatch):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
    moved = f"{evaluator.url}moved"
    evaluator.intercept = lambda call, _: (
        (404 if has_ended else 503, "") if call.path == "/" else None
    )
    job = api.submit(evaluator.job(40, headers={"X-Token": "old-secret"}))
    api.finish(job) if has_ended else api.work()
    page = api.get(path(job)).text
    assert ('placeholder="X-Token: …"' in page, "old-secret" in page) == (True, False)
    where = re.search(r'<form id="steering".*? action="(.*?)"', page)[1]
    typed = {"ended_at": api.backend.jobs.get(job["id"]).finished_at, "evaluations": 40}
    refused = api.send("POST", where, data=typed | {"url": moved, "headers": "new-secret"})
    assert "Name: value" in refused.text
    assert f'value="{moved}"' in refused.text
    api.send("POST", where, data=typed | {"url": moved, "headers": "X-Token : new: secret\r\n\r\n"})
    assert api.finish(job)["status"] == "succeeded"
    assert evaluator.calls[-1]["headers"]["X-Token"] == "new: secret"


def test_the_time_leaves_out_that_between_an_end_and_a_resume(api, redis):
    job = api.solve()
    redis.hincrby(f"pso:job:{job['id']}", "started_at", -3_600_000)
    api.finish(api.resume(job, stop={"max_evaluations": 400}).json)
    assert re.search(r"Time (\d+ min )?[\d.]+ s ", read(api, path(job)))


def test_the_page_gives_the_limits_and_the_failures_that_the_summary_of_run_does(api):
    job = api.submit(MIXED | {"history": [], "stop": {"max_evaluations": 4}})
    api.work()
    ids = api.ask(job, 4)["ids"]
    api.tell(job, ids[:1], [{"loss": 1, "stress": 160}])
    api.work()
    assert "stress 160 at most 6: NOT met" in read(api, path(job))
    api.tell(job, ids[1:3], [None] * 2, error="no mesh")
    api.tell(job, ids[3:], [{"loss": 2, "stress": 5}])
    api.finish(job)
    text = read(api, path(job))
    assert "loss 2 minimized stress 5 at most 6: met" in text
    assert "Invalid points 2 Failed runs 2" in text
    assert re.search("The last failure, [^:]*: .*no mesh", text)


def test_a_noisy_jobs_page_says_why_its_result_is_not_its_best_row(api):
    draws = iter(range(100))
    job = api.submit(EXTERNAL | {"problem": EXTERNAL["problem"] | {"noisy": True}})
    repeats = api.serve(job, lambda _: next(draws) % 7)["result"]["repeats"]
    assert f"the mean of {repeats} evaluation" in read(api, path(job))


def test_the_plots_are_renewed_for_a_new_best_point_but_not_for_each_value(api):
    job = api.submit(
        EXTERNAL | {"parameters": {"swarm_size": 200}, "stop": {"max_evaluations": 200}}
    )
    api.work()
    ids, addresses = api.ask(job, 200)["ids"], []
    for told, value in [(ids[:106], 5), (ids[106:107], 6), (ids[107:108], 4)]:
        api.tell(job, told, [value] * len(told))
        api.work()
        addresses += re.findall(r'<img src="(\S*kind=slice\S*)"', api.get(path(job)).text)
    assert addresses[0] == addresses[1] != addresses[2]


def test_a_delete_leads_back_to_the_list_with_its_filters(api):
    job = api.solve()
    api.get("/?q=sphere&label=a:b&label=c:d")
    location = api.send("POST", f"{path(job)}/delete").location
    assert unquote(location) == "/?q=sphere&label=a:b&label=c:d"


def test_delete_asks_first(api):
    for item in (api.solve(), solve(api)):
        assert "gone for good" in read(api, f"{path(item)}/delete")
        assert api.get(item["links"]["self"]).status_code == 200
        for _ in range(2):
            assert api.send("POST", f"{path(item)}/delete").location == "/"
        assert api.get(item["links"]["self"]).status_code == 404
