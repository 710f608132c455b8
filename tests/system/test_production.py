"""The recipe for production: `up` with keys and a restricted Redis user, behind nginx with TLS."""

import json
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import urllib3
from redis import Redis

from tests.support import production
from tests.support.jobs import EXTERNAL, TINY
from tests.support.stack import COMMAND, up
from tests.support.studies import STUDY
from tests.support.waiting import eventually

pytestmark = production.needs_nginx
KEY = production.settings()["PSO_API_KEYS"].split(",")[0].partition(":")[2]


@pytest.fixture(scope="module")
def site(tmp_path_factory, redis_server):
    folder, admin = tmp_path_factory.mktemp("site"), Redis.from_url(redis_server)
    admin.flushall()
    admin.execute_command("ACL", "SETUSER", *production.user_rules())
    admin.acl_log_reset()
    settings = production.settings()
    login = re.search(r"//(.*@)", settings["PSO_REDIS_URL"])[1]
    settings["PSO_REDIS_URL"] = redis_server.replace("//", f"//{login}")
    settings["PSO_CALLBACK_ALLOW"] += ",127.0.0.1"
    with (
        up(folder, **settings) as service,
        production.nginx(folder, production.recipe_server(folder, service.url)) as port,
        ThreadPoolExecutor() as threads,
    ):
        headers, certificate = {"Authorization": f"Bearer {KEY}"}, folder / "pso.pem"
        http = urllib3.PoolManager(ca_certs=certificate, headers=headers, retries=False, timeout=90)
        origin = f"https://127.0.0.1:{port}"

        def send(method, path, **options):
            return http.request(method, origin + path, **options)

        # It takes a minute, so it runs beside the other tests.
        long_wait = threads.submit(send, "POST", "/pso/v1/jobs?wait=60", json=EXTERNAL)
        yield SimpleNamespace(**locals())
    assert admin.acl_log() == []


def test_links_and_location_keep_the_prefix(site, evaluator, inbox):
    request = evaluator.job() | {"webhook": inbox.url}
    response = site.send("POST", "/pso/v1/jobs?wait=30", json=request)
    job = response.json()
    assert response.headers["Location"] == job["links"]["self"] == f"/pso/v1/jobs/{job['id']}"
    for link in job["links"].values():
        assert site.send("GET", link).status == 200, link
    assert json.loads(eventually(lambda: inbox.calls)[0]["body"]) == job
    assert site.send("GET", "/pso/openapi.json").json()["servers"] == [{"url": "/pso"}]
    assert site.send("GET", "/pso/metrics").status == 200
    assert site.send("DELETE", job["links"]["self"]).status == 204


def test_every_address_on_the_pages_keeps_the_prefix(site):
    job = site.send("POST", "/pso/v1/jobs?wait=30", json=TINY | {"labels": {"a": "b"}}).json()
    study = site.send("POST", "/pso/v1/studies?wait=30", json=STUDY).json()
    links = set()
    for page in ("/", "/new", "/docs", f"/jobs/{job['id']}", f"/studies/{study['id']}"):
        text = site.send("GET", f"/pso{page}").data.decode()
        links |= set(re.findall(r'(?:href|src|srcset|action)="(/[^"]*)"', text))
    assert len(links) > 15
    for link in links - {"/pso/sign-out"}:
        if not link.endswith(("/cancel", "/resume")):
            assert site.send("GET", link.replace("&amp;", "&")).status == 200, link
    assert f"{site.origin}/pso/v1/jobs" in site.send("GET", "/pso/new").data.decode()


def test_signing_in_stays_under_the_prefix(site):
    fields = {"key": KEY, "next": "/new"}
    response = site.send("POST", "/pso/sign-in", fields=fields, headers={"Origin": site.origin})
    assert (response.status, response.headers["Location"]) == (303, "/pso/new")
    assert {"Path=/pso", "Secure"} <= set(response.headers["Set-Cookie"].split("; "))


def test_a_body_at_the_services_own_limit_passes_the_proxy(site):
    body = json.dumps(TINY).ljust(4 << 20)
    assert site.send("POST", "/pso/v1/jobs", body=body).status == 202


def test_the_commands_work_through_the_proxy(site):
    environment = os.environ | {"PSO_API_KEY": KEY, "SSL_CERT_FILE": str(site.certificate)}
    environment["PSO_URL"] = f"{site.origin}/pso"
    options = {"env": environment, "capture_output": True, "check": True}
    subprocess.run([COMMAND, "submit", "-"], input=json.dumps(TINY).encode(), **options)
    for command, *arguments in (["cancel"], ["evaluate", "--", "echo", "1"]):
        job = site.send("POST", "/pso/v1/jobs", json=EXTERNAL).json()
        printed = subprocess.run([COMMAND, command, job["id"], *arguments], **options).stdout
        assert json.loads(printed)["finished_at"]


def test_the_recipe_raises_no_warning_about_callbacks(site):
    assert "PSO_CALLBACK_ALLOW" not in site.service.output


def test_the_longest_wait_is_answered_before_nginx_gives_up(site):
    response = site.long_wait.result()
    assert (response.status, response.json()["status"]) == (202, "running")
