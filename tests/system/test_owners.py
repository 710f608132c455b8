"""A service that gets API keys, and is then shared by several owners."""

from tests.support.jobs import ENDLESS, EXTERNAL, TINY
from tests.support.stack import up
from tests.support.waiting import eventually

KEYS = "first:a,second:b"


def as_owner(service, key):
    service.http.headers["Authorization"] = f"Bearer {key}"
    return service


def test_setting_keys_gives_the_first_owner_the_old_jobs_and_closes_local_addresses(
    tmp_path, evaluator
):
    with up(tmp_path, PSO_API_KEY="a", PSO_LEASE_SECOND="1") as service:
        old = service.submit(EXTERNAL)
        assert service.output.count("this service asks for no key") == 1
        assert service.output.count("Did you mean PSO_LEASE_SECONDS?") == 1

    with up(tmp_path, PSO_API_KEYS=KEYS) as service:
        assert as_owner(service, "b").request("GET", old["links"]["self"]).status == 404
        assert (
            as_owner(service, "a").request("POST", f"{old['links']['self']}/cancel").status == 200
        )
        assert "They now belong to first" in service.output
        assert service.solve(evaluator.job())["error"]["code"] == "callback_forbidden"
    assert evaluator.calls == []


def test_one_owners_queue_of_jobs_does_not_hold_up_anothers_job(tmp_path):
    with up(tmp_path, PSO_API_KEYS=KEYS) as service:
        crowd = [as_owner(service, "a").submit(ENDLESS) for _ in range(24)]
        eventually(lambda: service.job(crowd[0])["started_at"])
        job = as_owner(service, "b").solve(TINY)
        started = [as_owner(service, "a").job(each)["started_at"] for each in crowd]
    meanwhile = [at for at in started if at and job["created_at"] < at < job["finished_at"]]
    assert len(meanwhile) < len(crowd) / 4
