"""Forwarded headers, path prefixes and the list of allowed hosts."""

import re

import pytest

from tests.support.stack import ROOT

FORWARDED = {"X-Forwarded-Prefix": "/a", "X-Forwarded-Proto": "https", "X-Forwarded-Host": "[::1]"}


@pytest.mark.parametrize(
    ("proxies", "root"),
    [
        ("", "http://localhost"),
        ("10.0.0.0/8", "http://localhost"),
        ("127.0.0.1", "https://[::1]/a"),
    ],
)
def test_forwarded_headers_count_only_from_a_trusted_proxy(api_with, proxies, root):
    api = api_with(PSO_TRUSTED_PROXIES=proxies, PSO_ALLOW_ANONYMOUS="true")
    assert f"{root}/v1/jobs" in api.get("/new", headers=FORWARDED).text
    assert api.post(headers=FORWARDED).location.startswith("/a/") == root.endswith("/a")


@pytest.mark.parametrize("header", ["Forwarded", "X-Forwarded-For", "x-forwarded-anything"])
@pytest.mark.parametrize("proxies", ["", "127.0.0.1"])
def test_without_keys_a_request_through_a_proxy_is_refused(api_with, header, proxies):
    api, headers = api_with(PSO_TRUSTED_PROXIES=proxies), {header: ""}
    refusal = api.post(headers=headers).json
    assert (refusal["status"], refusal["code"]) == (403, "forbidden_proxy")
    assert "PSO_ALLOW_ANONYMOUS" in refusal["detail"]
    assert api.get("/", headers=headers).status_code == 403
    headers["Authorization"] = "Bearer key"
    assert api_with(PSO_API_KEYS="lab:key").post(headers=headers).status_code == 202


@pytest.mark.parametrize("written", ["/tools/pso", "tools/pso/"])
@pytest.mark.parametrize("path", ["/v1/jobs", "/tools/pso/v1/jobs"])
def test_a_prefix_works_whether_or_not_the_proxy_removes_it(api_with, written, path):
    api = api_with(PSO_PATH_PREFIX=written)
    job = api.post(path=path).json
    assert job["links"]["self"] == f"/tools/pso/v1/jobs/{job['id']}"
    assert api.finish(job)["status"] == "succeeded"


@pytest.mark.parametrize(
    ("host", "status"),
    [("api:8000", 200), ("API.", 200), ("localhost:8000", 200), ("other.example", 403)],
)
def test_the_settings_of_compose_allow_only_loopback_and_the_services_name(api_with, host, status):
    hosts = re.search(r"PSO_ALLOWED_HOSTS:-(.*)}", (ROOT / "compose.yaml").read_text())[1]
    api = api_with(PSO_ALLOWED_HOSTS=hosts)
    assert api.client.get("/v1/jobs", headers={"Host": host}).status_code == status
