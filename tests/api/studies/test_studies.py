"""Studies, from the request to the comparison."""

import json

import numpy as np
import pytest

from benchmarks.papers.experiment import EXAMPLES
from tests.support.studies import STUDIES, STUDY, job_for, runs, solve, submit
from worker.jobs.retention import Retention
from worker.jobs.views import job_document

TWINS = STUDY | {
    "variants": ["ldiw", {"variant": "ldiw", "name": "twin"}, "random"],
    "runs": 8,
    "stop": {"max_evaluations": 1000},
}


def test_twins_do_not_differ_and_both_beat_random_search(api):
    result = solve(api, TWINS)["result"]
    (tests,) = result["tests"]
    assert tests["kruskal_p"] < 0.01
    assert [(pair["a"], pair["b"], pair["better"]) for pair in tests["pairs"]] == [
        ("ldiw", "twin", None),
        ("ldiw", "random", "ldiw"),
        ("twin", "random", "twin"),
    ]
    assert tests["pairs"][0]["p"] == 1
    assert [list(row.values()) for row in result["ranking"]] == [
        ["ldiw", 1.5],
        ["twin", 1.5],
        ["random", 3],
    ]


def test_the_summary_agrees_with_the_rows(api):
    study = solve(api, STUDY | {"runs": 6, "stop": {"max_evaluations": 200, "target": 5}})
    for summary in study["result"]["summary"]:
        values = [r["best_value"] for r in runs(api, study) if r["variant"] == summary["variant"]]
        stats = [summary[name] for name in ("best", "q1", "median", "q3", "worst")]
        assert stats == pytest.approx(np.percentile(values, [0, 25, 50, 75, 100]))
        assert (summary["mean"], summary["std"]) == (np.mean(values), np.std(values, ddof=1))
        assert summary["success_rate"] == np.mean(np.less_equal(values, 5))
        assert (summary["runs"], summary["failed"]) == (6, 0)
    assert api.get(study["links"]["result"]).json == study["result"]
    assert study["progress"] == {
        "fraction": 1,
        "runs": 12,
        "succeeded": 12,
        "failed": 0,
        "evaluations": sum(row["evaluations"] for row in runs(api, study)),
        "last_error": None,
    }


@pytest.mark.usefixtures("short_opening")
def test_every_run_gives_the_same_as_a_job_with_its_seed(api):
    request = STUDY | {
        "problems": [
            {"benchmark": "rastrigin", "dimensions": 3, "shift": 0.3, "rotate": True},
            {"benchmark": "spring", "stop": {"max_iterations": 4}},
        ],
        "variants": ["auto", {"variant": "dpso", "parameters": {"swarm_size": 7}, "polish": True}],
        "runs": 2,
        "seed": 2**53 - 1,
    }
    rows = runs(api, solve(api, request))
    assert [row["seed"] for row in rows] == [2**53 - 1, 0] * 4
    for row in rows:
        result = api.solve(job_for(request, row))["result"]
        del result["best_point"], result["constraints"]
        assert result.items() <= row.items()


def test_fronts_are_measured_against_one_reference_point(api):
    request = STUDY | {"problems": [{"benchmark": "fon"}], "variants": ["hv_mopso", "random"]}
    study = solve(api, request | {"runs": 5, "stop": {"max_evaluations": 1000}})
    rows, (swarm, random) = runs(api, study), study["result"]["summary"]
    assert {tuple(row["reference_point"]) for row in rows} == {tuple(swarm["reference_point"])}
    assert swarm["best"] == max(row["hypervolume"] for row in rows) > random["best"]
    assert study["result"]["tests"][0]["pairs"][0]["better"] == "hv_mopso"
    job = job_for(study["request"], rows[-1])
    job["problem"]["reference_point"] = swarm["reference_point"]
    assert api.solve(job)["result"]["hypervolume"] == rows[-1]["hypervolume"]


def test_the_request_is_echoed_with_its_defaults_and_can_be_sent_again(api):
    problems = [{"benchmark": "Sphere", "dimensions": "2", "stop": {"target": 1}}]
    study = solve(api, STUDY | {"problems": problems, "variants": ["LDIW"], "seed": None})
    request = study["request"]
    assert request["problems"][0]["stop"] == {"max_evaluations": 200, "target": 1}
    assert request["variants"][0]["parameters"]["inertia"] == [0.9, 0.4]
    assert solve(api, request)["result"] == study["result"]


def test_a_study_warns_once_of_each_caveat_and_of_unequal_budgets(api):
    small = {"variant": "lapso", "name": "small", "parameters": {"swarm_size": 5}}
    study = submit(api, STUDY | {"variants": ["lapso", small], "stop": {"max_iterations": 9}})
    caveat, budgets = study["warnings"]
    job = api.submit({"problem": {"benchmark": "sphere"}, "variant": "lapso"})
    assert caveat == job["warnings"][0]
    assert "budgets differ: on problem 0, from 50 to" in budgets


@pytest.mark.parametrize("paper", ["cai", "he", "hossen", "jin", "shen", "shen_fronts"])
def test_each_papers_study_is_accepted(api, paper):
    study = submit(api, json.loads((EXAMPLES / f"{paper}.json").read_text("utf-8")))
    assert not any("budgets" in warning for warning in study["warnings"])


def test_runs_are_listed_before_they_end_and_come_in_pages(api):
    study = submit(api)
    api.work()
    assert [row["status"] for row in runs(api, study)] == ["running", "queued", "queued"] * 2
    api.finish(study)
    first = api.get(f"{study['links']['runs']}?limit=4").json
    last = api.get(f"{study['links']['runs']}?limit=2&after={first['next']}").json
    assert (first["rows"] + last["rows"], last["next"]) == (runs(api, study), None)
    assert api.get(f"{study['links']['runs']}?after=99").json == {"rows": [], "next": None}


def test_in_csv_a_name_stays_text_and_a_negative_value_stays_a_number(api):
    request = {
        "problems": [{"benchmark": "schwefel_2_26"}],
        "variants": [{"variant": "ldiw", "name": "=1+1"}],
    }
    study = solve(api, STUDY | request)
    table = api.records(study, "runs")
    assert {row["variant"] for row in table} == {"'=1+1"}
    values = [row["best_value"] for row in runs(api, study)]
    assert [float(row["best_value"]) for row in table] == values
    assert max(values) < 0


def test_a_cancelled_study_compares_the_runs_that_had_ended(api):
    study = submit(api, STUDY | {"runs": 50})
    while api.job(study)["progress"]["succeeded"] < 6:
        api.work()
    ended = api.cancel(study)
    statuses = [row["status"] for row in runs(api, study)]
    assert (ended["status"], set(statuses)) == ("cancelled", {"succeeded", "cancelled"})
    assert sum(row["runs"] for row in ended["result"]["summary"]) == statuses.count("succeeded")
    while api.tasks:
        api.work()
    assert api.cancel(study) == ended


def test_a_variant_is_not_ranked_last_because_none_of_its_runs_ended(api):
    study = submit(api)
    api.work()
    api.work()
    study = api.cancel(study)
    assert [row["runs"] for row in study["result"]["summary"]] == [1, 0]
    assert study["result"]["ranking"] == []
    assert "5 of 6 runs were cancelled" in study["warnings"][0]


def test_variants_that_meet_a_target_are_told_apart_by_their_evaluations(api):
    large = {"variant": "constriction", "name": "large", "parameters": {"swarm_size": 500}}
    study = solve(api, STUDY | {"variants": ["constriction", large], "stop": {"target": 0.1}})
    spent = np.reshape([row["evaluations"] for row in runs(api, study)], (2, 3))
    assert [row["evaluations_to_target"] for row in study["result"]["summary"]] == list(
        np.median(spent, axis=1)
    )
    assert "overshot" in study["warnings"][0]


def test_a_study_that_is_sent_as_a_job_is_told_where_to_go(api):
    assert "/v1/studies" in api.post(STUDY).json["detail"]


def test_a_study_that_is_cancelled_at_once_has_no_result(api):
    study = api.cancel(submit(api))
    assert api.get(study["links"]["result"]).json["code"] == "no_result"


def test_a_study_has_the_fields_of_a_job_but_its_own_list(api, inbox):
    key = {"Idempotency-Key": "k"}
    job = api.post(headers=key).json
    request = STUDY | {"name": "n", "labels": {"a": "b"}, "webhook": inbox.url}
    first = api.post(request, STUDIES, headers=key)
    again = api.post(request, STUDIES, headers=key)
    assert (first.status_code, again.status_code) == (202, 200)
    assert first.location == again.location == f"{STUDIES}/{first.json['id']}"
    assert api.post(STUDY, STUDIES, headers=key).json["code"] == "idempotency_key_reused"
    study = api.finish(first.json)
    assert study.keys() == job.keys()
    assert api.get(f"{STUDIES}?status=succeeded&label=a:b").json["rows"] == [study]
    assert [row["id"] for row in api.get("/v1/jobs").json["rows"]] == [job["id"]]
    assert api.get(f"/v1/jobs/{study['id']}").status_code == 404
    assert api.get(f"{STUDIES}/{job['id']}").status_code == 404
    assert api.get(study["links"]["events"]).text.startswith("event: done")
    (entry,) = api.backend.outbox.take(9, seconds=1)
    assert job_document(entry.job, "", Retention()) == study


@pytest.mark.parametrize(
    ("change", "faults"),
    [
        ({"problems": []}, {"problems": "one or more"}),
        (
            {"problems": [{"external": {}, "bounds": [[0, 1]]}]},
            {"problems.0.external": "no external"},
        ),
        (
            {"problems": [{"benchmark": "fon"}, {"benchmark": "spere"}], "runs": 0},
            {"problems.1.benchmark": "Did you mean 'sphere'", "runs": "at least 1"},
        ),
        (
            {
                "problems": [{"benchmark": "sphere", "shift": 0.9}],
                "variants": ["ldiw", {"variant": "dpso", "parameters": {"c9": 1}}],
            },
            {"problems.0.shift": "outside", "variants.1.parameters.c9": "Unknown field"},
        ),
        ({"variants": ["ldiw", "dspo"]}, {"variants.1": "Did you mean 'dpso'"}),
        ({"variants": ["ldiw", "LDIW"]}, {"variants.1.name": "Two variants are called 'ldiw'"}),
        (
            {"variants": ["ldiw", "plc_mopso"]},
            {"variants.1": "For problem 0: plc_mopso is for two"},
        ),
        (
            {"variants": [{"variant": "ldiw", "c1": 1}]},
            {"variants.0.c1": "belongs in 'parameters'"},
        ),
        (
            {"problems": [{"benchmark": "fon", "stop": {"target": 0}}], "variants": ["auto"]},
            {"problems.0.stop.target": "A front has no single value"},
        ),
        ({"stop": {"max_evaluations": 1e12}}, {"stop.max_evaluations": "at most 1000000000"}),
        ({"runs": 10_001}, {"runs": "at most 20000; got 20002"}),
        ({"problems": [{}] * 1001}, {"problems": "at most 2000; got 2002"}),
        (
            {
                "problems": [{"callback": "http://sim.invalid", "bounds": [[0, 1]]}],
                "runs": 100,
                "stop": {"max_evaluations": 1e6},
            },
            {"runs": "would store about"},
        ),
    ],
)
def test_every_fault_names_its_field_in_the_study(api, change, faults):
    errors = api.post(STUDY | change, STUDIES).json["errors"]
    assert sorted(error["field"] for error in errors) == sorted(faults)
    for error in errors:
        assert faults[error["field"]] in error["message"]
