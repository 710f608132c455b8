"""Signing in to the dashboard with an API key."""

import html
import re
import time

import pytest
from werkzeug.datastructures import MultiDict

from service.web.auth import COOKIE
from tests.support.jobs import TINY
from tests.support.pages import path, read


@pytest.fixture
def environment(environment):
    return environment | {"PSO_API_KEYS": "a:first-key,b:second-key"}


def sign_in(api, key="first-key", target="/", **headers):
    return api.send("POST", "/sign-in", data={"key": key, "next": target}, headers=headers)


def test_signing_in_sets_a_cookie_that_opens_only_its_owners_pages(api):
    own, other = (
        api.post(headers={"Authorization": f"Bearer {key}-key"}).json for key in ("first", "second")
    )
    assert "Sign in" in read(api, path(own), 401)
    assert "no such key" in sign_in(api, "wrong").text
    response = sign_in(api, " first-key ", path(own))
    cookie = response.headers["Set-Cookie"]
    assert "HttpOnly" in cookie
    assert "SameSite=Lax" in cookie
    assert "first-key" not in cookie
    assert own["id"] in read(api, response.location)
    assert api.get(own["links"]["plot"]).status_code == 200
    assert read(api, path(other), 404)
    api.send("POST", "/sign-out")
    assert read(api, "/", 401)


def test_a_cross_site_request_cannot_use_the_cookie(api):
    sign_in(api)
    for where in ("/new", "/v1/jobs", "/sign-in", "/sign-out"):
        response = api.post(TINY, where, headers={"Origin": "http://localhost:3000"})
        assert response.status_code == 403


def test_behind_a_proxy_with_tls_the_cookie_is_secure(api):
    headers = {"Origin": "https://pso.example", "Sec-Fetch-Site": "same-origin"}
    assert "Secure" in sign_in(api, **headers).headers["Set-Cookie"]


@pytest.mark.parametrize("target", ["//site.example", "/\\site.example", "/\t/x", "https://x"])
def test_signing_in_never_redirects_to_another_site(api, target):
    assert sign_in(api, target=target).location == "/"


def new_cookie(api):
    """Sign in from another browser."""
    api.client.delete_cookie(COOKIE)
    sign_in(api)
    return api.client.get_cookie(COOKIE).value


def opens(api, cookie):
    api.client.set_cookie(COOKIE, cookie)
    return api.get("/v1/jobs").status_code == 200


def test_signing_out_ends_that_session_and_no_other(api):
    other, own = new_cookie(api), new_cookie(api)
    api.send("POST", "/sign-out")
    assert (opens(api, own), opens(api, other)) == (False, True)


def test_a_sign_in_ends_the_session_that_it_replaces(api):
    first = new_cookie(api)
    sign_in(api, "wrong")
    assert opens(api, first)
    sign_in(api, "second-key")
    assert not opens(api, first)


def hidden_fields(response):
    found = re.findall(r'<input type="hidden" name="(.*?)"(?: value="(.*?)")?>', response.text)
    return MultiDict((name, html.unescape(value)) for name, value in found)


def test_a_form_that_is_posted_without_a_session_is_sent_after_the_sign_in(api):
    typed = {"problems": ["sphere", "ackley"], "variants": "ldiw", "name": '"><b>'}
    page = api.send("POST", "/new-study", data=typed)
    for key in ("wrong", "first-key"):
        assert page.status_code == 401
        (fields := hidden_fields(page))["key"] = key
        page = api.send("POST", "/sign-in", data=fields)
    assert page.status_code == 307
    api.send("POST", page.location, data=fields)
    (study,) = api.get("/v1/studies").json["rows"]
    assert (study["name"], len(study["request"]["problems"])) == ('"><b>', 2)


def test_the_form_of_another_site_is_not_sent_after_the_sign_in(api):
    page = api.send("POST", "/new", data={"name": "x"}, headers={"Origin": "https://site.example"})
    assert hidden_fields(page).to_dict() == {"next": "/"}


def test_a_session_expires(api, monkeypatch):
    lasting = new_cookie(api)
    monkeypatch.setattr("worker.store.sessions.SESSION_SECONDS", 0.05)
    api.client.delete_cookie(COOKIE)
    sign_in(api, "second-key")
    brief = api.client.get_cookie(COOKIE).value
    time.sleep(0.1)
    assert (opens(api, brief), opens(api, lasting)) == (False, True)


def test_a_session_ends_when_its_key_is_replaced(api, api_with):
    rotated = api_with(PSO_API_KEYS="a:new-key")
    assert not opens(rotated, new_cookie(api))


def test_past_the_limit_the_oldest_session_ends(api, monkeypatch):
    monkeypatch.setattr("worker.store.sessions.MAX_SESSIONS", 2)
    cookies = [(new_cookie(api), time.sleep(0.002))[0] for _ in range(3)]
    assert [opens(api, cookie) for cookie in cookies] == [False, True, True]
