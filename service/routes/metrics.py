"""Prometheus metrics. They are kept in the store, so any API process reports the whole service."""

from collections.abc import Iterator, Mapping
from itertools import accumulate

from flask import Blueprint, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.utils import floatToGoString

from pso.schema.protocol import ENDED
from service.web.context import services
from service.web.openapi import Operation
from worker.jobs.model import QUEUES
from worker.store.metrics import SECONDS, Counters, Gauges

blueprint = Blueprint("metrics", __name__)


@blueprint.get("/metrics")
@Operation({200: "text/plain"})
def get_metrics() -> Response:
    """Read the whole service's metrics in Prometheus format"""
    backend = services().backend
    gauges, workers = backend.metrics.read(), len(backend.workers.alive())
    collector = _Collector([*_gauges(gauges, workers), *_totals(gauges.totals)])
    return Response(generate_latest(collector), content_type=CONTENT_TYPE_PLAIN_0_0_4)


class _Collector(list[Metric]):
    def collect(self) -> list[Metric]:
        return self


def _gauges(now: Gauges, workers: int) -> Iterator[Metric]:
    yield GaugeMetricFamily("pso_workers", "Workers with a recent heartbeat.", workers)
    yield GaugeMetricFamily("pso_webhooks_pending", "Webhooks not yet delivered.", now.outbox)
    yield _gauge("queue_depth", "Tasks that wait for a worker.", "queue", now.tasks)
    yield _gauge("jobs", "Unfinished jobs.", "status", now.jobs)
    about = "The longest time that any job has had its current status."
    yield _gauge("oldest_job_age_seconds", about, "status", now.oldest_seconds)
    about = "The store's used memory and its limit, which is 0 if there is none."
    yield _gauge("store_bytes", about, "kind", now.store_bytes)


def _totals(totals: Counters) -> Iterator[Metric]:
    for name, about, key in [
        ("jobs_submitted", "Jobs accepted.", "submitted"),
        ("takeovers", "Leases taken over from dead or frozen workers.", "takeovers"),
        ("callback_retries", "Callback calls that were retried.", "retries:callback"),
    ]:
        yield CounterMetricFamily(f"pso_{name}", about, totals[key])
    outcomes = "delivered", "retried", "abandoned"
    for name, about, key, label, values in [
        ("jobs_ended", "Jobs ended.", "ended", "status", ENDED),
        ("evaluations", "Points evaluated.", "evaluations", "queue", QUEUES),
        ("invalid_evaluations", "Points with no finite value.", "invalid", "queue", QUEUES),
        ("webhook_attempts", "Attempts to deliver a webhook.", "webhooks", "outcome", outcomes),
    ]:
        family = CounterMetricFamily(f"pso_{name}", about, labels=[label])
        for value in values:
            family.add_metric([value], totals[f"{key}:{value}"])
        yield family
    yield _histogram("job_duration", "Running time of ended jobs.", totals, "job_seconds")
    about = "Duration of callback calls, including those with no reply."
    yield _histogram("callback_duration", about, totals, "call_seconds")


def _gauge(name: str, about: str, label: str, samples: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"pso_{name}", about, labels=[label])
    for label_value, sample in samples.items():
        family.add_metric([label_value], sample)
    return family


def _histogram(name: str, about: str, totals: Counters, key: str) -> Metric:
    cumulative = accumulate(totals[f"{key}:{bound}"] for bound in SECONDS)
    buckets = list(zip(map(floatToGoString, SECONDS), cumulative, strict=True))
    return HistogramMetricFamily(f"pso_{name}_seconds", about, buckets, totals[f"{key}:sum"])
