import pytest

from tests.support.jobs import TINY
from worker.jobs.redaction import redacted_request


@pytest.mark.parametrize(
    ("url", "as_callback", "as_webhook"),
    [
        ("http://a:1", "http://a:1", "http://a:1"),
        ("HTTP://me:p@ss@a/", "HTTP://***@a/", "HTTP://***@a/"),
        (
            "https://a/T0/B1/x?jwt=e.y&n=1",
            "https://a/T0/B1/x?jwt=***&n=***",
            "https://a/***?jwt=***&n=***",
        ),
        (
            "http://a?token&b=c==&dG9r==#key",
            "http://a?***&b=***&***#***",
            "http://a?***&b=***&***#***",
        ),
    ],
)
def test_a_urls_secrets_are_hidden_and_hiding_them_again_changes_nothing(
    url, as_callback, as_webhook
):
    endpoint = {"url": url, "headers": {}}
    shown = redacted_request({"problem": {"callback": endpoint}, "webhook": endpoint})
    assert (shown["problem"]["callback"]["url"], shown["webhook"]["url"]) == (
        as_callback,
        as_webhook,
    )
    assert redacted_request(shown) == shown


def test_what_an_earlier_release_showed_is_hidden_now_and_cannot_be_sent_back(api, redis):
    job = api.submit(TINY | {"webhook": "http://127.0.0.1/token"})
    key = f"pso:job:{job['id']}"
    redis.hset(key, "request", redis.hget(key, "request").replace(b"***", b"token"))
    assert api.job(job) == job
    assert api.post(TINY | {"webhook": job["request"]["webhook"]}).status_code == 422
