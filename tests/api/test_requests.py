"""Requests as people really send them, and the errors for those that cannot be run."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.jobs import TINY
from tests.support.strategies import JSON

CLEAN = {
    "problem": {"benchmark": "schwefel_2_21", "dimensions": 30, "rotate": True},
    "variant": "ldiw",
    "parameters": {"topology": "von_neumann", "inertia": [0.9, 0.5]},
    "stop": {"max_evaluations": 100000},
    "seed": 1,
    "name": "Größe-1",
}
TEXT = json.dumps(CLEAN, ensure_ascii=False, indent=1)
OWN = {"callback": "http://127.0.0.1:1", "bounds": [[0, 1]]}


def own(**changes):
    return {"problem": OWN | changes}


def callback(**options):
    return own(callback={"url": OWN["callback"], **options})


@pytest.mark.parametrize(
    "body",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("100000", "1e5").replace("30", "30.0"),
        TEXT.replace("100000", '"1e5"').replace("0.9", '" 0.9"').replace("true", '"True"'),
        TEXT.replace("schwefel_2_21", "Schwefel-2-21").replace("von_neumann", "Von-Neumann"),
        TEXT.replace("ldiw", "PSO"),
        TEXT.replace('"rotate"', '"shift": null, "callback": null, "rotate"'),
    ],
    ids=lambda _: "",
)
def test_a_request_means_the_same_however_it_is_typed_or_saved(api, body):
    form = "application/x-www-form-urlencoded"
    response = api.send("POST", "/v1/jobs", data=body, content_type=form)
    assert response.json["request"] == api.submit(CLEAN)["request"]


@pytest.mark.parametrize(
    ("body", "field", "words"),
    [
        ([], "", "Expected an object"),
        ({}, "problem", "Required"),
        ({"problem": {"benchmrak": "sphere"}}, "problem", "Did you mean 'benchmark'"),
        (own(benchmark="sphere"), "problem", "exactly one"),
        ({"problem": {"benchmark": "rastrigen"}}, "problem.benchmark", "Did you mean 'rastrigin'"),
        (TINY | {"varient": "dpso"}, "varient", "Did you mean 'variant'"),
        (TINY | {"max_iterations": 5}, "max_iterations", "belongs in 'stop'"),
        (TINY | {"swarm_size": 5}, "swarm_size", "belongs in 'parameters'"),
        (TINY | {"variant": "zzz"}, "variant", "Choose from: auto, original, ldiw"),
        (TINY | {"variant": "IWPSO"}, "variant", "mean 'ldiw'.*0.95, 0.4, 0.2"),
        (TINY | {"variant": "plc_mopso"}, "variant", "is for two or more objectives"),
        (TINY | {"seed": 2.7}, "seed", "whole number .* got 2.7"),
        (TINY | {"seed": True}, "seed", "got true"),
        (TINY | {"seed": 2**53}, "seed", "at most 9007199254740991"),
        (TINY | {"name": "\ud800"}, "name", "a string"),
        (TINY | {"labels": {"run": 1}}, "labels.run", "a string"),
        (TINY | {"stop": {"target": float("nan")}}, "stop.target", "a number"),
        (TINY | {"stop": {"max_seconds": 0}}, "stop.max_seconds", "above 0"),
        (TINY | {"stop": {"stall_tolerance": 1}}, "stop.stall_tolerance", "Add stall_iterations"),
        (TINY | {"stop": {"first_valid_within": 0}}, "stop.first_valid_within", "at least 1"),
        (TINY | {"stop": {"max_evaluations": 1e10}}, "stop.max_evaluations", "most 1000000000"),
        (
            own() | {"variant": "ring", "stop": {"max_iterations": 1e5}},
            "stop.max_iterations",
            "most",
        ),
        (TINY | {"variant": "dpso", "parameters": {"c3": 1}}, "parameters.c3", "dpso has no such"),
        (CLEAN | {"parameters": {"inertia": [1, 3]}}, "parameters.inertia.1", "from -2 to 2"),
        (CLEAN | {"parameters": {"swarm_size": 1e5}}, "parameters.swarm_size", "At most 66666"),
        (TINY | {"variant": "constriction", "parameters": {"c1": 1}}, "parameters.c1", "above 4"),
        (own(bounds=[[0, 1], [5, 2]]), "problem.bounds.1", "above the upper"),
        (own(bounds=[0, 1]), "problem.dimensions", "Required"),
        (own(dimensions=3), "problem.dimensions", "bounds lists 1"),
        (own(bounds=[0, 1], dimensions=1e12), "problem.dimensions", "At most 10000"),
        (own(callback="localhost:9000"), "problem.callback", "http://"),
        (own(callback="http://a..b/"), "problem.callback", "http://"),
        (callback(concurrency=257), "problem.callback.concurrency", "at most 256"),
        (callback(timeout_seconds=86_401), "problem.callback.timeout_seconds", "up to 86400"),
        (callback(headers={"A": "b" * 40_000}), "problem.callback.headers", "At most 32768"),
        (own() | {"stop": {"max_evaluations": 1e7}}, "stop.max_evaluations", "most 1000000 are"),
        (TINY | {"webhook": {"url": "http://a", "secret": "whsec_?"}}, "webhook.secret", "base64"),
        (own(callback="http://***@a"), "problem.callback", "hides a secret"),
        (callback(batch_size="all"), "problem.callback.batch_size", '"auto"'),
        (callback(headers={"A": "b\r\nC: d"}), "problem.callback.headers.A", "one line"),
    ],
)
def test_a_fault_names_its_field_and_the_fix(api, body, field, words):
    response = api.post(body)
    assert (response.status_code, response.mimetype) == (422, "application/problem+json")
    (fault,) = response.json["errors"]
    assert fault["field"] == field
    assert re.search(words, fault["message"])
    assert api.tasks == []


def test_all_faults_are_reported_at_once(api):
    request = {
        "problem": {"benchmark": "sphere", "shift": 0.9},
        "parameters": {"swarm_size": 0},
        "stop": {"target": "low", "max_iterations": -1},
        "sead": 1,
    }
    fields = {fault["field"] for fault in api.post(request).json["errors"]}
    expected = {"problem.shift", "parameters.swarm_size", "stop.target", "stop.max_iterations"}
    assert fields == expected | {"sead"}


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ('{\n "problem": }', 400, "line 2, column 13"),
        ("", 400, "empty"),
        ('{"seed": 1, "seed": 2}', 400, "two values"),
        ("[" * 100_000, 400, "nested too deeply"),
        ("9" * 5000, 400, "too many digits"),
        (b"\x81\x8d\x8f", 400, "not JSON"),
        (" " * (4 << 20) + "{}", 413, "PSO_MAX_BODY_BYTES"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_unreadable_body_says_why(api, body, status, words):
    response = api.send("POST", "/v1/jobs", data=body)
    assert response.status_code == status
    assert words in response.json["detail"]


@pytest.mark.parametrize(
    "body",
    [
        {"problem": "http://me:s3cret@a"},
        {"problem": OWN, "stop": ["https://a/?token=s3cret"]},
        callback(headers={"Authorization: Bearer s3cret": ""}),
        callback(headers=["Authorization: Bearer s3cret"]),
        callback(headers={"A": "s3cret\n"}),
        callback(url="http://me:s3cret/x@a"),
    ],
)
def test_a_secret_in_the_wrong_place_is_not_quoted(api, body):
    response = api.post(body)
    assert response.status_code == 422
    assert "s3cret" not in response.text


@pytest.mark.parametrize("query", ["limit=0", "limit=1001", "status=done", "label=x", "lable=a:b"])
def test_a_bad_query_names_its_parameter(api, query):
    (fault,) = api.get(f"/v1/jobs?{query}").json["errors"]
    assert query.startswith(fault["field"].partition(".")[0])


def test_unknown_routes_and_methods_get_problem_documents(api):
    assert api.get("/v2/jobs").json["code"] == "not_found"
    response = api.send("PUT", "/v1/jobs")
    assert (response.status_code, response.mimetype) == (405, "application/problem+json")
    assert "POST" in response.headers["Allow"]


def _paths(document, path=()):
    yield path
    if isinstance(document, dict | list):
        for key in document if isinstance(document, dict) else range(len(document)):
            yield from _paths(document[key], (*path, key))


def _replaced(document, path, value):
    if not path:
        return value
    copy = document.copy()
    copy[path[0]] = _replaced(document[path[0]], path[1:], value)
    return copy


@pytest.mark.parametrize(
    "start",
    [
        CLEAN,
        callback(headers={"A": "b"}) | {"labels": {"a": "b"}, "webhook": "http://127.0.0.1:1"},
        {"problem": {"benchmark": "kur", "reference_point": [0, 9]}, "variant": "plc_mopso"},
    ],
)
def test_any_value_in_any_field_is_accepted_or_explained(api, start):
    full = api.submit(start)["request"]

    @settings(max_examples=300)
    @given(st.sampled_from(list(_paths(full))[1:]), JSON)
    def check(path, value):
        assert api.post(_replaced(full, path, value)).status_code in (202, 422)

    check()
