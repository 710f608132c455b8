"""The dashboard as the server renders it. tests/system/test_browser.py covers its JavaScript."""

import html
import re
from urllib.parse import urlencode

import pytest
from werkzeug.http import parse_options_header

from pso.algorithms.catalogue import VARIANTS
from pso.benchmarks.catalogue import BENCHMARKS
from tests.support.jobs import ENDLESS, EXTERNAL, FRONT, TINY
from tests.support.pages import curl_body, path, read
from tests.support.studies import STUDY, solve, submit

AWKWARD = "<script>'\"$x^$=1+1"


def test_an_empty_dashboard_says_what_to_do(api):
    text = read(api, "/")
    assert "Run a benchmark" in text
    assert "No worker is available" in text
    assert "Compare variants" in text


def test_the_list_is_filtered_and_paged(api):
    api.solve(TINY | {"name": "ended", "labels": {"a": "b:c"}})
    submit(api, STUDY | {"name": "compared"})
    for number in range(25):
        api.submit(TINY | {"name": f"waiting {number}"})

    def names(query):
        return set(re.findall(r"\b(ended|compared|waiting)\b", read(api, query)))

    assert names("/") == names("/?status=queued&show=&label=") == {"compared", "waiting"}
    assert names("/?status=succeeded") == names("/?label=a:b:c") == {"ended"}
    assert names("/?show=studies") == {"compared"}
    older = re.search(r'href="(\S+)">Older jobs', api.get("/").text)[1]
    assert names(html.unescape(older)) == {"ended"}
    assert names("/?q=WAIT&status=queued") == {"waiting"}
    assert "No jobs match" in read(api, "/?status=failed")


@pytest.mark.parametrize(
    "typed", ["team:red", "team: red", "team=red", " team = red ", "team:red ", "Team: Red"]
)
def test_a_label_is_found_however_it_is_typed(api, typed):
    for name, team in [("wanted", "red"), ("unwanted", "blue"), ("spaced", " green=x")]:
        api.submit(TINY | {"name": name, "labels": {"team": team}})
    assert re.findall(r"\w*wanted", read(api, f"/?{urlencode({'label': typed})}")) == ["wanted"]
    assert "spaced" in read(api, f"/?{urlencode({'label': 'team: green=x'})}")


def test_the_search_finds_a_job_by_its_id_and_by_any_text_that_the_list_shows(api):
    wanted = api.submit(ENDLESS | {"labels": {"team": "red"}})
    api.submit(TINY | {"name": "another"})
    for typed in ("Rastrigin", wanted["id"], f" {wanted['id'][:8]}", "Team: Red", "ldiw on ras"):
        found = re.findall(r'id="entry-(\w+)"', api.get(f"/?{urlencode({'q': typed})}").text)
        assert found == [wanted["id"]], typed


def test_the_list_marks_a_failing_callback_and_a_front_with_no_feasible_point(
    api, evaluator, monkeypatch
):
    problem = EXTERNAL["problem"] | {"objectives": ["minimize"] * 2, "constraints": ["<="]}
    front = api.submit(EXTERNAL | {"problem": problem, "variant": "hv_mopso"})
    api.serve(front, lambda point: (point, [1]))
    assert "no feasible point" in read(api, "/")
    assert "Front, with no feasible point" in read(api, path(front))
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
    evaluator.intercept = lambda _, number: (503, "no licence") if number == 1 else None
    job = api.submit(evaluator.job(1000))
    api.work()
    assert "The callback is failing" in read(api, "/")
    while not api.job(job)["progress"]["recovered"]:
        api.work()
    assert "is failing" not in read(api, "/")


def test_a_jobs_page_shows_its_best_point_while_it_runs_and_once_it_is_cancelled(api, monkeypatch):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
    job = api.submit(ENDLESS | {"variant": "lapso"})
    assert "The curve appears" in read(api, path(job))
    api.work()
    running = read(api, path(job))
    assert api.send("POST", f"{path(job)}/cancel").location == path(job)
    job, ended = api.finish(job), read(api, path(job))
    for text in (running, ended):
        assert f"x29 {job['result']['best_point'][29]}" in text
        assert job["warnings"][0] in text
    assert ("Cancel" in running, "Cancel" in ended, job["status"]) == (True, False, "cancelled")


def test_every_link_and_plot_of_every_kind_of_page_answers(api, evaluator):
    failing = evaluator.job()
    failing["problem"]["constraints"] = ["<="]
    noisy = evaluator.job() | {"problem": evaluator.problem() | {"noisy": True}}
    mixed = STUDY | {
        "problems": [failing["problem"], {"benchmark": "spring", "stop": {"target": 1}}],
        "runs": 2,
    }
    jobs = [*map(api.solve, (FRONT, failing, noisy)), solve(api, mixed)]
    jobs += [api.submit(EXTERNAL), api.cancel(api.submit()), api.cancel(submit(api)), submit(api)]
    assert "callback_bad_reply" in read(api, path(jobs[1]))
    assert re.search("Failed runs: 127.* ldiw, seed 1", read(api, path(jobs[3])))
    assert "runs failed infeasible" in read(api, f"{path(jobs[3])}?problem=1")
    pages = [api.get(where).text for where in ("/", *map(path, jobs))]
    for url in set(re.findall(r'(?:href|src)="(.*?)"', "".join(pages))):
        assert api.get(html.unescape(url), follow_redirects=True).status_code == 200, url


def test_a_studys_page_shows_its_table_and_who_beats_whom(api):
    study = solve(api, STUDY | {"runs": 8, "stop": {"max_evaluations": 1000}})
    text, result = read(api, path(study)), study["result"]
    assert f"{result['summary'][1]['median']:.4g}" in text
    p = result["tests"][0]["pairs"][0]["p"]
    assert f"ldiw – ▲ {p:.2g} random ▼ {p:.2g} –" in text


def test_a_table_has_the_digits_that_tell_its_medians_apart(api, evaluator):
    evaluator.objective = lambda point: 1317 + point[0] / 1000
    study = solve(
        api, STUDY | {"problems": [evaluator.problem()], "runs": 1, "stop": {"max_evaluations": 80}}
    )
    assert len(set(re.findall(r"1,31\d\.\d+", read(api, path(study))))) == 2


def test_numbers_are_read_as_the_pages_print_them_unless_that_is_ambiguous(api):
    typed = {"stop.max_evaluations": "1,000", "seed": "2.000", "problem.shift": "0,3"}
    body = curl_body(read(api, f"/new?{urlencode(typed | {'stop.target': '-12,569.5'})}"))
    assert body["stop"] == {"max_evaluations": 1000, "target": -12569.5}
    assert (body["seed"], body["problem"]["shift"]) == (2000, 0.3)
    assert curl_body(read(api, "/new?seed=1.500e6"))["seed"] == 1_500_000
    assert "Expected a whole number" in read(api, "/new?seed=1.234e9999")
    assert "'1,234' may mean 1.234 or 1234" in read(api, "/new?stop.target=1,234")
    assert "got '0,3'" in read(api, "/new?variant=ldiw&parameters.inertia=0,3")


def test_a_choice_that_the_form_no_longer_offers_is_not_in_its_request(api):
    assert "parameters" not in curl_body(read(api, "/new?variant=ring&parameters.topology=ring"))
    problem = curl_body(read(api, "/new?problem.benchmark=spring&problem.dimensions=5"))["problem"]
    assert problem == {"benchmark": "spring"}


def test_a_users_text_is_escaped(api):
    envelope = {"name": AWKWARD, "labels": {AWKWARD: AWKWARD}}
    variables = [{"name": AWKWARD, "type": "categorical", "choices": [AWKWARD]}]
    job = api.serve(
        api.submit(EXTERNAL | envelope | {"problem": {"external": {}, "variables": variables}}),
        lambda _: -1.5,
    )
    study = solve(
        api, STUDY | envelope | {"variants": ["ldiw", {"variant": "ldiw", "name": AWKWARD}]}
    )
    for where in ("/", path(job), path(study)):
        assert f"{AWKWARD}: {AWKWARD}" in read(api, where)
    assert f"Best point {AWKWARD} {AWKWARD} Outputs value -1.5" in read(api, path(job))
    assert "Best value -1.5" in read(api, path(job))
    assert curl_body(read(api, f"/new?{urlencode({'name': AWKWARD})}"))["name"] == AWKWARD


def test_the_form_submits_what_its_curl_line_would(api):
    typed = {
        "problem.benchmark": "ackley",
        "problem.dimensions": " 3 ",
        "problem.rotate": "true",
        "variant": "ldiw",
        "parameters.inertia": "0.8, 0.5",
        "parameters.c_low": "1",  # left from another variant
        "stop.max_evaluations": "1e3",
        "seed": "7",
        "name": "12",
    }
    by_curl = api.submit(curl_body(read(api, f"/new?{urlencode(typed)}")))["request"]
    by_form = api.get("/v1" + api.send("POST", "/new", data=typed).location).json["request"]
    assert by_form == by_curl
    assert (by_form["parameters"]["inertia"], by_form["name"]) == ([0.8, 0.5], "12")


def test_the_form_makes_a_valid_request_for_every_benchmark_and_variant(api):
    queries = [f"problem.benchmark={name}&variant=dpso" for name in BENCHMARKS]
    queries += [
        f"problem.benchmark={b}&variant={name}" for name in VARIANTS for b in ("fon", "sphere")
    ]
    for query in queries:
        assert api.submit(curl_body(read(api, f"/new?{query}")))


def test_the_form_shows_its_faults_and_keeps_what_was_typed(api):
    response = api.send("POST", "/new", data={"seed": "-1", "problem.dimensions": "many"})
    assert response.status_code == 422
    assert 'value="many"' in response.text
    assert response.text.count("Expected a whole number") == 2
    assert api.get("/v1/jobs").json["rows"] == []


def test_an_error_is_a_page_too(api):
    assert "There is no such study" in read(api, "/studies/abc", 404)
    assert "Did you mean 'running'" in read(api, "/?status=runing", 422)


def test_a_browser_gets_pages_for_guessed_addresses_while_the_api_stays_strict(api):
    job, browser = api.submit(), {"headers": {"Accept": "text/html,*/*;q=0.8"}}
    assert api.get("/studies?q=a").location == "/?q=a&show=studies"
    assert "sphere" in read(api, "/jobs", follow_redirects=True)
    assert "no such page" in read(api, "/nothing", 404, **browser)
    for page in ("/", "/new", path(job), path(submit(api))):
        assert read(api, f"{page}?utm_source=mail")
    assert api.get("/nothing").json["code"] == api.get("/v1/nothing", **browser).json["code"]
    assert api.get("/v1/jobs?utm_source=mail", **browser).status_code == 422


@pytest.mark.parametrize("form", ["/new", "/new-study"])
def test_one_rendering_of_a_form_submits_each_request_once(api, form):
    token = re.search(r'name="token" value="(\w+)"', api.get(form).text)[1]
    typed = [{"token": token}] * 2 + [{"token": token, "seed": "1"}, {"token": "another"}]
    first, *others = (api.send("POST", form, data=each).location for each in typed)
    assert [first == each for each in others] == [True, False, False]


def test_a_download_keeps_the_letters_of_its_jobs_name(api):
    job = api.solve(TINY | {"name": '../Maß "粒子"\n'})
    _, options = parse_options_header(
        api.get(job["links"]["result"]).headers["Content-Disposition"]
    )
    assert options["filename"] == f"Maß_粒子_-sphere-{job['id']}-result.json"
