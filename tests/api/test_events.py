import pytest

from tests.support.api import Api
from tests.support.jobs import ENDLESS, strict_json


@pytest.fixture(autouse=True)
def _short_polls_and_slices(monkeypatch):
    monkeypatch.setattr("service.web.long_poll._POLL_SECONDS", 0.01)
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0.01)


def parse(chunk):
    name, data = chunk.removesuffix(b"\n\n").split(b"\n")
    return name.removeprefix(b"event: ").decode(), strict_json(data.removeprefix(b"data: "))


def test_each_change_is_an_event_and_the_last_is_done(api):
    job = api.submit(ENDLESS | {"name": "two\n\nevent: lines"})
    response = api.get(job["links"]["events"])
    assert response.mimetype == "text/event-stream"
    stream = response.iter_encoded()
    assert parse(next(stream)) == ("progress", job)
    assert next(stream) == b":\n\n"  # a comment, while nothing changes
    api.work()
    assert parse(next(stream)) == ("progress", api.job(job))
    cancelled = api.cancel(job)
    assert list(map(parse, stream)) == [("done", cancelled)]


def test_a_job_that_has_ended_is_done_at_once(api):
    job = api.solve()
    assert parse(api.get(job["links"]["events"]).data) == ("done", job)


def test_the_stream_of_a_deleted_job_ends(api):
    job = api.submit()
    stream = api.get(job["links"]["events"]).iter_encoded()
    next(stream)
    api.send("DELETE", job["links"]["self"])
    assert list(stream) == []


def test_streams_are_bounded_and_a_closed_one_frees_its_slot(settings, monkeypatch):
    monkeypatch.setattr("service.web.long_poll.MAX_WAITERS", 1)
    api = Api(settings)
    path = api.submit()["links"]["events"]
    with api.get(path):
        assert api.get(path).json["code"] == "too_many_streams"
    assert api.get(path).status_code == 200
