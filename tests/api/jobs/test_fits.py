"""Fits and constraints with `size`, through the API."""

import io
import json
from dataclasses import replace

import pytest

import pso
from service.cli.job_file import JobFile
from service.cli.table.history import read_history_table
from tests.support import pages
from tests.support.api import Api
from tests.support.fits import FIT, OBSERVED, VARIABLES, chi_square, decay, errors_of

PROBLEM = {"variables": VARIABLES, "fit": FIT}
PEAKS = {"name": "peaks", "max": 9, "size": 2}


def request(budget=50, **problem):
    evaluator = {} if "callback" in problem else {"external": {}}
    return {
        "problem": PROBLEM | evaluator | problem,
        "stop": {"max_evaluations": budget},
        "seed": 0,
    }


def simulate(point):
    return {"level": decay(point).tolist()}


def with_peaks(point):
    return simulate(point) | {"peaks": decay(point)[:2].tolist()}


def solve(api, objective=simulate, **options):
    return api.serve(api.submit(request(**options)), objective)


@pytest.mark.parametrize("options", [{}, {"deterministic": True}])
def test_callbacks_and_tells_give_the_fit_that_minimize_gives(api, evaluator, options):
    expected = pso.minimize(decay, **PROBLEM, **options, max_evaluations=50, seed=0)
    evaluator.objective = lambda point: decay(point).tolist()
    called = api.solve(request(callback={"url": evaluator.url}, **options))
    for job in (called, solve(api, **options)):
        assert (job["result"]["fit"], job["warnings"]) == (expected.fit, [])
        assert job["result"]["best_value"] == expected.best_value
    assert all(errors_of(expected.fit))


def test_rows_have_the_sum_and_on_request_the_series(api):
    job = solve(api, with_peaks, constraints=[PEAKS])
    plain, full = (api.rows(job, "evaluations", query)[0] for query in ("", "series=true"))
    level = decay(plain["point"]).tolist()
    assert full == plain | {"series": {"level": level}}
    assert (plain["value"], plain["constraints"]) == (chi_square(level), level[:2])
    assert plain["outputs"] == {"peaks": level[:2]}
    best = api.rows(job, "evaluations", "series=true&sort=best")[0]
    assert best["series"] == job["result"]["fit"]["simulated"]
    short, long = (api.table(job, query=q)[0] for q in ("", "series=true"))
    assert short[2:5] == ["value", "peaks[0]", "peaks[1]"]
    assert long == short + [f"level[{i}]" for i in range(20)]


@pytest.mark.parametrize("query", ["", "series=true"])
def test_the_csv_is_history_for_another_job(api, query):
    job, further = solve(api, with_peaks, constraints=[PEAKS]), request(constraints=[PEAKS])
    data = io.BytesIO(api.get(f"{job['links']['evaluations']}?format=csv&{query}").data)
    history, _ = read_history_table(data, JobFile(further).problem)
    rows = api.rows(api.submit(further | {"history": history}), "evaluations", "series=true")
    for old, new in zip(api.rows(job, "evaluations", "series=true"), rows, strict=True):
        assert (new["value"], new["constraints"]) == (old["value"], old["constraints"])
        assert new["series"] == (old["series"] if query else None)


def test_a_series_of_the_wrong_length_is_refused_and_its_point_stays_out(api, evaluator):
    job = api.submit(request())
    api.settle()
    (point_id,) = api.ask(job)["ids"]
    assert "array of 20 numbers, or null as 'level'; got an array of 2" in str(
        api.tell(job, [point_id], [[1, 2]])["errors"]
    )
    assert api.tell(job, [point_id], [OBSERVED])["accepted"] == [point_id]
    evaluator.objective = lambda point: {"Level": OBSERVED}
    error = api.solve(request(callback={"url": evaluator.url}))["error"]
    assert error["message"] == "Expected an object with the output 'level'; got one with 'Level'."


def test_a_correction_replaces_series_and_keeps_the_earlier_ones(api):
    job = solve(api, with_peaks, constraints=[PEAKS])
    old = api.rows(job, "evaluations", "series=true")[0]

    def corrected(**changes):
        assert "series" not in api.correct(job, 1, **changes).json["corrections"][0]
        return api.rows(job, "evaluations", "series=true")[0]

    row = corrected(value={"peaks": [1, 2]})
    assert (row["value"], row["series"], row["constraints"]) == (
        old["value"],
        old["series"],
        [1, 2],
    )
    assert corrected(constraints=[3, 4])["series"] == old["series"]
    row = corrected(value={"level": OBSERVED})
    assert (row["value"], row["constraints"]) == (0, [3, 4])
    assert row["corrections"][0]["series"] == old["series"]
    fit = api.get(job["links"]["result"]).json["fit"]
    assert (fit["rmse"], errors_of(fit)) == ({"level": 0}, [None] * 3)
    assert [corrected(value=500)[name] for name in ("value", "series")] == [500, None]
    assert corrected(value={"peaks": [5, 6]})["value"] == 500
    assert api.get(job["links"]["result"]).json["fit"] == job["result"]["fit"]
    assert api.correct(job, 1, value={"level": [1]}).status_code == 422
    assert api.correct(job, 1, value=-1).status_code == 422


def test_a_row_that_has_only_its_sum_must_be_given_every_series(api):
    fit = [{"name": name, "observed": [1]} for name in "ab"]
    history = [{"point": {"height": 1, "rate": 1, "floor": 1}, "value": 9}]
    job = api.submit(request(fit=fit) | {"history": history})
    assert "'b' is missing" in str(api.correct(job, 1, value={"a": [2]}).json["errors"])
    assert api.correct(job, 1, value={"a": [2], "b": [3]}).json["value"] == 5


def test_an_earlier_job_is_scored_again_by_other_measurements(api):
    job = solve(api, budget=12)
    api.correct(job, 1, value=3)
    other = [FIT[0] | {"observed": [y + 1 for y in OBSERVED]}]
    same, changed = (
        api.rows(api.submit(each | {"history": {"job": job["id"]}}), "evaluations")
        for each in (request(), request(fit=other))
    )
    assert [row["value"] for row in same] == [row["value"] for row in api.rows(job, "evaluations")]
    expected = [chi_square(decay(row["point"]), other[0]["observed"]) for row in same[1:]]
    assert [row["value"] for row in changed] == expected


def test_an_export_has_the_series_of_as_many_of_the_best_rows_as_fit(settings):
    api = Api(replace(settings, max_history_bytes=30_000, max_body_bytes=8000))
    job = solve(api)
    exported = api.get(job["links"]["export"]).json
    ranked = sorted(exported["history"], key=lambda row: row["value"])
    has_series = ["series" in row for row in ranked]
    assert has_series == sorted(has_series, reverse=True)
    assert 5 < sum(has_series) < len(ranked) == 50
    sent = api.send("POST", "/v1/jobs", data=json.dumps(exported, indent=2))
    assert api.serve(sent.json, simulate)["result"]["best_value"] <= job["result"]["best_value"]


def test_a_resume_measures_the_errors_that_the_budget_did_not_allow(api):
    job = solve(api, budget=8)
    assert not any(errors_of(job["result"]["fit"]))
    job = api.serve(api.resume(job, stop={"max_evaluations": 60}).json, simulate)
    assert (all(errors_of(job["result"]["fit"])), job["warnings"]) == (True, [])


def test_the_cache_of_a_deterministic_job_does_not_hold_the_series_again(api, redis):
    job = solve(api, budget=8, deterministic=True)
    assert {len(entry) for entry in redis.hvals(f"pso:job:{job['id']}:index")} == {16}


def test_the_page_shows_the_fit_its_errors_and_their_correlations(api):
    name = "<b>$level$"
    job = solve(api, lambda point: decay(point).tolist(), fit=[FIT[0] | {"name": name}])
    where, fit = pages.path(job), job["result"]["fit"]
    assert "Importance, below, is something else" in pages.read(api, where)
    shown = [float(row["standard error"]) for row in pages.rows(api, where, "parameter")]
    assert shown == pytest.approx(errors_of(fit), rel=0.05)
    correlation = float(pages.rows(api, where, "correlation")[1]["floor"])
    assert correlation == pytest.approx(fit["correlation"][1][2], abs=0.01)
    assert {name, "residual / σ", "observed"} <= {*pages.plot_texts(api, job, "kind=fit")}
    for kind in ("importance", "slice", "parallel", "evaluations", "convergence"):
        assert any("sum of squares" in text for text in pages.plot_texts(api, job, f"kind={kind}"))
    assert pages.read(api, f"{where}/evaluations/1")
    predicted = api.post({"points": [job["result"]["best_point"]]}, f"/v1{where}/predict").json
    assert predicted["rows"][0]["outputs"].keys() == {"value"}


def test_the_fit_is_drawn_while_the_job_runs_and_only_for_a_fit(api):
    job = api.submit(request())
    api.settle()
    assert "No point has been evaluated." in pages.plot_texts(api, job, "kind=fit")
    api.tell(job, api.ask(job)["ids"], [OBSERVED])
    assert "best simulation" in pages.plot_texts(api, job, "kind=fit")
    assert "appear when the job ends" in pages.read(api, pages.path(job))
    assert api.get(f"{api.submit()['links']['plot']}?kind=fit").status_code == 422
