"""A store whose user is restricted, or that is busy."""

import re
import threading
from contextlib import suppress
from importlib.resources import files

import pytest
from redis import ResponseError

from tests.support.jobs import TINY
from tests.support.waiting import eventually
from worker.store.rights import SCRIPT_CALLS


@pytest.fixture
def restrict(redis):
    """Return a function that gives the test's user every right but those that its rules remove."""

    def set_user(*rules):
        redis.execute_command("ACL", "SETUSER", "pso", "on", ">pw", "~*", "&*", "+@all", *rules)

    redis.execute_command("ACL", "DELUSER", "pso")
    set_user()
    return set_user


@pytest.fixture
def api(api_with, environment, restrict):
    url = environment["PSO_REDIS_URL"].replace("//", "//pso:pw@")
    return api_with(PSO_REDIS_URL=url)


def test_every_command_of_the_scripts_is_checked_before_they_write():
    sources = "".join(path.read_text() for path in (files("worker.store") / "lua").iterdir())
    assert set(re.findall(r"redis\.call\('(\w+)'", sources)) == {call[0] for call in SCRIPT_CALLS}


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (["-copy", "-brpop"], "may not use COPY, BRPOP. "),
        (["resetkeys", "~other:*"], "the keys pso:*, SADD _kombu.binding.pso, LLEN worker.celery"),
        (["-@scripting"], "may not run scripts"),
    ],
)
def test_missing_rights_are_named(api, restrict, rules, words):
    assert api.backend.health.unmet_need() is None
    restrict(*rules)
    assert words in api.backend.health.unmet_need()


def test_a_store_that_bars_info_is_usable_with_a_warning(api, restrict):
    assert not any("INFO" in warning for warning in api.backend.health.warnings())
    restrict("-info", "-config")
    (warning,) = api.backend.health.warnings()
    assert "INFO" in warning
    assert api.solve()["status"] == "succeeded"


def test_transitions_are_whole_without_the_right_to_publish(api, restrict, redis, inbox):
    restrict("resetchannels")
    ended, cancelled = api.solve(TINY | {"webhook": inbox.url}), api.cancel(api.submit())
    assert all(job["expires_at"] for job in (ended, cancelled))
    assert api.backend.metrics.read().outbox == 1
    assert api.send("DELETE", ended["links"]["self"]).status_code == 204
    assert redis.zcard("pso:ended:compute") == 1


def test_a_right_that_is_taken_away_leaves_no_transition_half_done(api, restrict, redis, inbox):
    job = api.submit(TINY | {"webhook": inbox.url})
    before = {key: redis.dump(key) for key in redis.scan_iter()}
    restrict("-copy")
    assert api.send("POST", f"{job['links']['self']}/cancel").status_code == 503
    assert api.get("/readyz").status_code == 503
    assert {key: redis.dump(key) for key in redis.scan_iter()} == before
    restrict()
    assert api.finish(job)["status"] == "succeeded"


def test_a_store_that_is_busy_with_a_script_is_a_503(api, redis):
    def spin():
        with suppress(ResponseError):
            redis.eval("while true do end", 0)

    job = api.solve()
    redis.config_set("busy-reply-threshold", 10)
    (thread := threading.Thread(target=spin)).start()
    try:
        eventually(lambda: api.get(job["links"]["self"]).status_code == 503)
        assert {api.get(path).status_code for path in ("/v1/jobs", "/metrics", "/readyz")} == {503}
    finally:
        redis.script_kill()
        thread.join()
        redis.config_set("busy-reply-threshold", 5000)


def test_a_store_that_begins_to_evict_is_no_longer_ready(api, redis):
    redis.config_set("maxmemory-policy", "volatile-lru")
    try:
        assert "maxmemory-policy noeviction" in api.get("/readyz").json["detail"]
    finally:
        redis.config_set("maxmemory-policy", "noeviction")
    assert api.get("/readyz").status_code == 200
