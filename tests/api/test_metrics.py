import time

from prometheus_client.parser import text_string_to_metric_families

from tests.support.jobs import ENDLESS, TINY
from worker.celery_app import create_celery, publisher


def metrics(api):
    """Return the samples, each keyed by its name followed by its label values."""
    families = text_string_to_metric_families(api.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return {" ".join([each.name, *each.labels.values()]): each.value for each in samples}


def test_totals_count_each_evaluation_call_and_retry_once(api, evaluator, monkeypatch):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
    evaluator.objective = lambda point: None if point[0] < 0 else 1
    evaluator.intercept = lambda _, number: time.sleep(0.3) or (503, "") if number == 2 else None
    callback_job = api.solve(evaluator.job(batch_size=10))
    api.finish(api.resume(api.solve(), stop={"max_evaluations": 301}).json)
    api.cancel(api.submit())
    seen = metrics(api)
    expected = {
        "pso_jobs_submitted_total": 3,
        "pso_jobs_ended_total succeeded": 3,
        "pso_jobs_ended_total cancelled": 1,
        "pso_job_duration_seconds_count": 4,
        "pso_evaluations_total compute": 301,
        "pso_evaluations_total callback": 100,
        "pso_invalid_evaluations_total callback": callback_job["progress"]["invalid"],
        "pso_callback_retries_total": 1,
        "pso_callback_duration_seconds_count": 11,
    }
    assert {name: seen[name] for name in expected} == expected
    assert seen["pso_callback_duration_seconds_bucket 0.25"] <= 10
    assert seen["pso_callback_duration_seconds_sum"] >= 0.3


def test_gauges_show_what_waits_and_for_how_long(api, settings, monkeypatch):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
    jobs = [api.submit(ENDLESS), api.submit(TINY), api.submit(TINY)]
    api.work()
    enqueue = publisher(create_celery(settings.redis_url))
    for task in api.tasks:
        enqueue(task)
    time.sleep(0.1)
    seen = metrics(api)
    assert (seen["pso_jobs queued"], seen["pso_jobs running"]) == (2, 1)
    assert (seen["pso_queue_depth compute"], seen["pso_queue_depth callback"]) == (3, 0)
    assert 0.1 <= seen["pso_oldest_job_age_seconds running"] < 60

    for job in jobs:
        api.cancel(job)
    seen = metrics(api)
    assert seen["pso_jobs running"] == seen["pso_oldest_job_age_seconds queued"] == 0
