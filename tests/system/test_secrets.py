"""No API key, store password or secret of a job may leak from a running service."""

import json

import pytest

from tests.support.stack import Service, up
from tests.support.waiting import eventually

SECRET = "s3cret"  # every secret in this file contains it


@pytest.fixture
def guarded(tmp_path, redis, redis_server):
    redis.execute_command("ACL", "SETUSER", "pso", "on", f">store{SECRET}", "~*", "&*", "+@all")
    settings = {
        "PSO_REDIS_URL": f"{redis_server}?username=pso&password=store{SECRET}",
        "PSO_API_KEYS": f"lab:key{SECRET}",
        "PSO_CALLBACK_ALLOW": "127.0.0.1",
    }
    with up(tmp_path, **settings) as service:
        service.http.headers["Authorization"] = f"Bearer key{SECRET}"
        yield service


def endpoint(server, path=""):
    server.intercept = lambda handler, _: (503, f"{handler.path} {handler.headers}")
    url = server.url.replace("//", f"//me:pass{SECRET}@") + f"{path}?jwt=a{SECRET}&b{SECRET}"
    return {"url": url, "headers": {"X-Token": f"Bearer header{SECRET}"}}


def events(service: Service):
    return [json.loads(line) for line in service.output.splitlines() if line.startswith("{")]


def test_no_response_log_or_metric_has_a_secret_and_logs_name_the_job(
    guarded, evaluator, inbox, redis
):
    request = evaluator.job(**endpoint(evaluator), retry_seconds=0.2)
    request["webhook"] = endpoint(inbox, f"hooks/path{SECRET}") | {"secret": f"signing{SECRET}"}
    job = guarded.solve(request)
    eventually(lambda: "The webhook failed" in guarded.output)
    assert "***" in job["error"]["message"]

    redis.execute_command("ACL", "SETUSER", "pso", "off")
    redis.client_kill_filter(user="pso")
    refused = guarded.request("GET", "/v1/jobs")
    guarded.expect("Connection to broker lost")
    redis.execute_command("ACL", "SETUSER", "pso", "on")

    paths = [*job["links"].values(), "/v1/jobs", "/metrics", "/", f"/jobs/{job['id']}"]
    answers = [guarded.request("GET", path) for path in paths]
    for faulty in (
        {"url": f"ftp://me:{SECRET}@a"},
        {"url": inbox.url, "headers": SECRET},
        [SECRET],
    ):
        answers.append(guarded.request("POST", "/v1/jobs", request | {"webhook": faulty}))
    statuses = [answer.status for answer in (refused, *answers)]
    assert statuses == [503, 200, 409, *[200] * 10, *[422] * 3]
    for text in [refused.data, *(answer.data for answer in answers), inbox.calls[0]["body"]]:
        assert SECRET not in text.decode()
    assert SECRET not in guarded.output

    logged = {
        event["message"]: event for event in events(guarded) if event.get("job_id") == job["id"]
    }
    assert logged["A job is submitted."]["owner"] == "lab"
    assert logged["The job ended."]["status"] == "failed"
    assert {"The job starts.", "A call failed.", "The webhook failed."} <= logged.keys()
