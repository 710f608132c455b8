import csv
import io

import pytest

from tests.support.jobs import ENDLESS, TINY


@pytest.fixture
def job(api):
    return api.solve(TINY | {"variant": "ring", "stop": {"max_iterations": 1200}})


def iterations(rows):
    return [row["iteration"] for row in rows]


def test_pages_join_into_the_whole_trace(api, job):
    first = api.get(job["links"]["trace"]).json
    last = api.get(f"{job['links']['trace']}?after={first['next']}").json
    assert (len(first["rows"]), last["next"]) == (1000, None)
    assert iterations(first["rows"] + last["rows"]) == list(range(1201))


def test_the_best_of_a_ring_swarm_never_worsens_and_ends_at_the_result(api, job):
    bests = [row["best_value"] for row in api.rows(job, "trace", "limit=20000")]
    assert bests == sorted(bests, reverse=True)
    assert bests[-1] == job["result"]["best_value"]


def test_samples_are_evenly_spaced_and_keep_both_ends(api, job):
    assert iterations(api.rows(job, "trace", "samples=4")) == [0, 400, 800, 1200]
    assert iterations(api.rows(job, "trace", "samples=1")) == [1200]
    assert len(api.rows(job, "trace", "samples=1100")) == 1100
    assert len(api.rows(job, "trace", "samples=5000")) == 1201


def test_csv_holds_every_row_exactly(api, job):
    response = api.get(f"{job['links']['trace']}?format=csv")
    assert response.mimetype == "text/csv"
    rows = api.rows(job, "trace", "limit=20000")
    as_text = [{name: str(value) for name, value in row.items()} for row in rows]
    assert list(csv.DictReader(io.StringIO(response.text))) == as_text


def test_a_running_job_can_be_followed_from_the_last_row_seen(api, monkeypatch):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
    job, seen = api.submit(ENDLESS | {"variant": "random"}), [-1]  # a slice is then one iteration
    assert api.rows(job, "trace") == []
    for _ in range(3):
        api.work()
        while rows := api.rows(job, "trace", f"after={seen[-1]}"):
            seen += iterations(rows)
    assert seen[1:] == list(range(api.job(job)["progress"]["iteration"] + 1))


def test_a_very_long_job_keeps_a_small_status_and_a_bounded_trace(api):
    request = {"variant": "random", "parameters": {"swarm_size": 2}}
    job = api.solve(TINY | request | {"stop": {"max_iterations": 100_000}})
    assert len(api.get(job["links"]["self"]).data) < 2000
    assert api.get(job["links"]["trace"]).json["next"] == 999 * 8
    table = api.get(f"{job['links']['trace']}?format=csv").text
    rows = csv.DictReader(io.StringIO(table))
    assert iterations(rows) == list(map(str, range(0, 100_001, 8)))
