import re

import pytest
from openapi_spec_validator import validate

from pso.algorithms.catalogue import VARIANTS
from tests.support.jobs import FRONT, TINY


def test_every_listed_variant_runs_with_the_defaults_that_it_lists(api):
    rows = api.get("/v1/variants").json["rows"]
    assert [row["name"] for row in rows] == list(VARIANTS)
    for row in rows:
        defaults = {name: entry["default"] for name, entry in row["parameters"].items()}
        # A swarm size that depends on the problem is listed as null.
        for_front = 7 if row["name"] == "gp" else 20
        cases = (TINY, row["single_objective"], 6), (FRONT, row["multi_objective"], for_front)
        for request, supported, size in cases:
            response = api.post(request | {"variant": row["name"], "stop": {"max_evaluations": 30}})
            assert response.status_code == (202 if supported else 422)
            if supported:
                job = api.finish(response.json)
                expected = defaults | {"swarm_size": defaults["swarm_size"] or size}
                assert (job["status"], job["request"]["parameters"]) == ("succeeded", expected)


def test_every_listed_benchmark_runs_in_the_box_that_it_lists(api):
    rows = api.get("/v1/benchmarks").json["rows"]
    assert len(rows) == 29
    for row in rows:
        job = api.solve(TINY | {"problem": {"benchmark": row["name"]}, "variant": "random"})
        problem = job["request"]["problem"]
        assert (problem["bounds"], problem["dimensions"]) == (row["bounds"], row["dimensions"])
        if row["objectives"] == ["minimize"]:
            # A design's minimum is listed to eight digits or so, and may be rounded up.
            lowest = row["minimum"] * (1 - 1e-7 if row["variables"] else 1)
            assert job["result"]["best_value"] >= lowest or not job["result"]["feasible"]
        else:
            assert len(job["result"]["reference_point"]) == len(row["objectives"])
        assert api.post(job["request"]).status_code == 202


def test_a_catalogue_pages_like_any_list(api):
    first = api.get("/v1/benchmarks?limit=10").json
    rest = api.get(f"/v1/benchmarks?after={first['next']}").json
    assert (len(first["rows"]), rest["next"]) == (10, None)
    assert first["rows"] + rest["rows"] == api.get("/v1/benchmarks").json["rows"]


def test_the_openapi_document_is_valid_and_has_every_route(api):
    validate(api.spec)
    assert api.spec["openapi"].startswith("3.1")
    rules = {rule.rule for rule in api.client.application.url_map.iter_rules()}
    routes = {
        re.sub(r"<(?:[^>]*:)?(\w+)>", r"{\1}", rule) for rule in rules if rule.startswith("/v1")
    }
    assert set(api.spec["paths"]) == routes | {"/healthz", "/readyz", "/metrics"}


@pytest.mark.parametrize("path", ["/v1/jobs", "/v1/studies"])
def test_the_openapi_examples_and_their_resolved_requests_fit_the_schema(api, path):
    body = api.spec["paths"][path]["post"]["requestBody"]["content"]["application/json"]
    for example in body["examples"].values():
        api.validate(example["value"], body["schema"])
        api.validate(api.post(example["value"], path).json["request"], body["schema"])


def test_the_explorer_loads_everything_from_this_host(api):
    page = api.get("/docs", follow_redirects=True).text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(assets) > 3
    assert all(re.match("/(?!/)", asset) for asset in assets)
    assert {api.client.head(asset).status_code for asset in assets} == {200}
