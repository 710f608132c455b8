import pytest

from tests.support.jobs import EXTERNAL, TINY
from tests.support.studies import STUDIES, STUDY, solve

FIRST, SECOND = ({"Authorization": f"Bearer {key}"} for key in ("one", "two"))


def test_without_keys_cross_site_requests_are_refused(api):
    assert api.post(headers={"Origin": "http://localhost"}).status_code == 202
    for origin in ("https://site.example", "null", "http://localhost:3000"):
        assert api.post(headers={"Origin": origin}).json["code"] == "forbidden_origin"
    assert api.get("/v1/jobs", headers={"Host": "site.example"}).json["code"] == "forbidden_host"
    assert api.get("/v1/jobs", headers={"Host": "[::1]:8000"}).status_code == 200


class TestWithKeys:
    @pytest.fixture
    def environment(self, environment):
        return environment | {"PSO_API_KEYS": "a:one,b:two"}

    def test_only_health_docs_and_catalogues_are_public(self, api):
        for path in ("/healthz", "/readyz", "/openapi.json", "/docs", "/v1/variants"):
            assert api.get(path).status_code == 200
        for headers in ({}, {"Authorization": "Bearer é"}, {"Authorization": "one"}):
            assert api.get("/v1/jobs?limit=0", headers=headers).status_code == 401
            assert api.post(headers=headers).status_code == 401
            assert api.get("/metrics", headers=headers).status_code == 401

    def test_an_owner_sees_only_its_own_jobs_and_keys(self, api):
        key = {"Idempotency-Key": "same"}
        first, second = (api.post(headers=owner | key) for owner in (FIRST, SECOND))
        assert second.status_code == 202
        assert api.get("/v1/jobs", headers=FIRST).json["rows"] == [first.json]
        study = api.post(STUDY, STUDIES, headers=FIRST).json
        assert api.get(STUDIES, headers=SECOND).json["rows"] == []
        for path, operations in api.spec["paths"].items():
            for method in operations if "_id}" in path else ():
                theirs = path.format(job_id=first.json["id"], study_id=study["id"], sequence=1)
                assert api.send(method, theirs, headers=SECOND).status_code == 404
                assert api.send(method, theirs).status_code == 401


class TestWithoutAStore:
    @pytest.fixture
    def environment(self):
        return {"PSO_REDIS_URL": "unix:///nonexistent/redis.sock"}

    def test_the_api_is_alive_but_not_ready(self, api):
        assert api.get("/healthz").status_code == 200
        for response in (api.get("/readyz"), api.post(), api.get("/v1/jobs/abc")):
            assert (response.status_code, response.json["code"]) == (503, "store_unavailable")
            assert response.headers["Retry-After"]


def test_jobs_from_before_there_were_keys_go_to_an_owner_with_all_that_indexes_them(
    api_with, evaluator, redis
):
    anonymous = api_with(PSO_API_KEYS="")
    labelled, key = TINY | {"labels": {"a": "b"}}, {"Idempotency-Key": "one"}
    first = anonymous.finish(anonymous.post(labelled, headers=key).json)
    study = solve(anonymous, STUDY | {"problems": [evaluator.problem()], "runs": 1})
    waiting = [anonymous.submit(EXTERNAL)["id"] for _ in range(30)]

    keyed = api_with(PSO_API_KEYS="lab:k")
    keyed.client.environ_base["HTTP_AUTHORIZATION"] = "Bearer k"
    assert keyed.backend.jobs.adopt_anonymous("lab") == 32
    assert not redis.keys("pso:owner::*")
    assert [row["id"] for row in keyed.get("/v1/jobs").json["rows"]][::-1] == [
        first["id"],
        *waiting,
    ]
    assert keyed.get("/v1/jobs?label=a:b&status=succeeded").json["rows"] == [first]
    assert keyed.post(labelled, headers=key).json == first
    assert keyed.get(f"/v1/jobs/{keyed.rows(study, 'runs')[0]['job_id']}").status_code == 200
    for path in (
        first["links"]["self"],
        study["links"]["self"],
        *map("/v1/jobs/{}".format, waiting),
    ):
        assert keyed.send("DELETE", path).status_code == 204
    assert redis.keys() == [b"pso:counts"]
