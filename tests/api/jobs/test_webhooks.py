import base64
import hmac
import json

import pytest
from standardwebhooks.webhooks import Webhook, WebhookVerificationError

from tests.support.jobs import TINY
from tests.support.waiting import eventually
from worker import webhooks as module

KEY = "whsec_" + base64.b64encode(b"twenty-four secret bytes").decode()


@pytest.fixture
def deliver(api, settings, monkeypatch):
    """Return a function that sends webhooks until the outbox is empty."""
    monkeypatch.setattr(module, "FIRST_BACK_OFF_SECONDS", 0.01)
    webhooks = module.Webhooks(settings, api.backend.outbox)
    return lambda: eventually(lambda: webhooks.send_due() or not api.backend.metrics.read().outbox)


def verified(call, key):
    return Webhook(key).verify(call["body"], dict(call["headers"]))


def warnings(api, job):
    return api.job(job)["warnings"]


def test_the_ended_job_is_posted_once_and_signed(api, inbox, deliver):
    webhook = {"url": inbox.url, "headers": {"X-Token": "opensesame"}, "secret": KEY}
    job = api.solve(TINY | {"webhook": webhook, "name": "Größe"})
    deliver()
    (call,) = inbox.calls
    assert verified(call, KEY) == job
    assert call["headers"]["X-Token"] == "opensesame"
    assert job["request"]["webhook"] == webhook | {"headers": {"X-Token": "***"}, "secret": "***"}
    with pytest.raises(WebhookVerificationError):
        verified(call, b"another key")


def test_the_signature_is_the_standards_hmac_whatever_the_library_does(api, inbox, deliver):
    api.solve(TINY | {"webhook": {"url": inbox.url, "secret": KEY}, "name": "Größe"})
    deliver()
    headers, body = inbox.calls[0]["headers"], inbox.calls[0]["body"]
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    digest = hmac.digest(b"twenty-four secret bytes", signed, "sha256")
    assert headers["webhook-signature"] == f"v1,{base64.b64encode(digest).decode()}"


@pytest.mark.parametrize(
    ("secret", "key"), [("pass wörd!", "pass wörd!".encode()), ("abcd", "abcd"), ("abcd", b"abcd")]
)
def test_a_plain_secret_verifies_as_text_or_as_base64(api, inbox, deliver, secret, key):
    job = api.solve(TINY | {"webhook": {"url": inbox.url, "secret": secret}})
    deliver()
    assert verified(inbox.calls[0], key) == job


def test_each_end_of_a_resumed_job_is_posted_as_it_was_with_its_own_id(api, inbox, deliver):
    cancelled = api.cancel(api.submit(TINY | {"webhook": inbox.url}))
    succeeded = api.finish(api.resume(cancelled).json)
    deliver()
    posted = {call["headers"]["webhook-id"]: json.loads(call["body"]) for call in inbox.calls}
    assert [posted[name] for name in sorted(posted)] == [cancelled, succeeded]
    assert "webhook-signature" not in inbox.calls[0]["headers"]


def test_a_webhook_is_retried_with_one_id_until_it_is_accepted(api, inbox, deliver, monkeypatch):
    monkeypatch.setattr(module, "DEADLINE_SECONDS", 0.5)
    answers = iter([(500, ""), False, (404, ""), "hang", (200, "")])
    inbox.intercept = lambda h, _: a if (a := next(answers)) != "hang" else bool(h.rfile.read(1))
    job = api.solve(TINY | {"webhook": {"url": inbox.url, "secret": KEY}})
    deliver()
    assert [verified(call, KEY) for call in inbox.calls] == [job] * 5
    assert len({call["headers"]["webhook-id"] for call in inbox.calls}) == 1
    assert warnings(api, job) == []


@pytest.mark.parametrize(("status", "attempts"), [(410, 1), (503, 3)])
def test_an_abandoned_webhook_is_a_warning(api, inbox, deliver, monkeypatch, status, attempts):
    monkeypatch.setattr(module, "MAX_ATTEMPTS", 3)
    inbox.intercept = lambda handler, _: (status, f"no {handler.headers['X-Token']}")
    job = api.solve(TINY | {"webhook": {"url": inbox.url, "headers": {"X-Token": "opensesame"}}})
    deliver()
    (warning,) = warnings(api, job)
    assert f"status {status}: 'no ***'. It will not be retried." in warning
    assert len(inbox.calls) == attempts


def test_a_webhook_whose_worker_died_becomes_due_again(api, inbox, deliver):
    api.solve(TINY | {"webhook": inbox.url})
    assert len(api.backend.outbox.take(1, seconds=0.5)) == 1
    assert api.backend.outbox.take(1, seconds=0.5) == []
    deliver()
    assert len(inbox.calls) == 1


def test_a_deleted_job_sends_no_webhook(api, inbox, deliver):
    api.send("DELETE", api.solve(TINY | {"webhook": inbox.url})["links"]["self"])
    deliver()
    assert inbox.calls == []


class TestWithTheDefaultPolicy:
    @pytest.fixture
    def environment(self, environment):
        return environment | {"PSO_CALLBACK_ALLOW": ""}

    def test_a_forbidden_address_is_not_called(self, api, inbox, deliver):
        job = api.solve(TINY | {"webhook": inbox.url})
        deliver()
        assert "callback_forbidden" in warnings(api, job)[0]
        assert "PSO_CALLBACK_ALLOW" in warnings(api, job)[0]
        assert inbox.calls == []
