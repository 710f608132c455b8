"""Prometheus metrics. They are kept in the store, so any API process reports the whole service."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate

from flask import Blueprint, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.utils import floatToGoString

from service.context import services
from service.operation import Operation
from worker.jobs.census import Figures
from worker.jobs.counts import SECONDS, Counts
from worker.jobs.record import ENDED, QUEUES

blueprint = Blueprint("metrics", __name__)


@blueprint.get("/metrics")
@Operation({200: "text/plain"})
def get_metrics() -> Response:
    """Read the whole service's metrics, for Prometheus"""
    backend = services().backend
    page = _Page(backend.census.take(), len(backend.roster.alive()))
    return Response(generate_latest(page), content_type=CONTENT_TYPE_PLAIN_0_0_4)


@dataclass
class _Page:
    figures: Figures
    workers: int

    def collect(self) -> Iterator[Metric]:
        yield from self._gauges()
        yield from self._counters()
        totals = self.figures.totals
        yield _histogram("job_duration", "Running time of ended jobs.", totals, "job_seconds")
        yield _histogram("callback_duration", "Calls, answered or not.", totals, "call_seconds")

    def _gauges(self) -> Iterator[Metric]:
        now = self.figures
        yield GaugeMetricFamily("pso_workers", "Workers heard from lately.", self.workers)
        yield GaugeMetricFamily("pso_webhooks_pending", "Not yet delivered.", now.notices)
        yield _gauge("queue_depth", "Wake-ups that wait for a worker.", "queue", now.wakeups)
        yield _gauge("jobs", "Unfinished jobs.", "status", now.jobs)
        about = "The longest that a job has had its status."
        yield _gauge("oldest_job_age_seconds", about, "status", now.oldest_seconds)
        yield _gauge("store_bytes", "The store's memory; 0 for no limit.", "kind", now.store_bytes)

    def _counters(self) -> Iterator[Metric]:
        totals = self.figures.totals
        for name, about, total in [
            ("jobs_submitted", "Jobs accepted.", "submitted"),
            ("takeovers", "Leases taken from dead or frozen workers.", "takeovers"),
            ("callback_retries", "Calls that were repeated.", "retries:callback"),
        ]:
            yield CounterMetricFamily(f"pso_{name}", about, totals[total])
        outcomes = "delivered", "retried", "abandoned"
        for name, about, total, label, values in [
            ("jobs_ended", "Jobs ended.", "ended", "status", ENDED),
            ("evaluations", "Points evaluated.", "evaluations", "queue", QUEUES),
            ("invalid_evaluations", "Points with no finite value.", "invalid", "queue", QUEUES),
            ("webhook_attempts", "Attempts at webhooks.", "webhooks", "outcome", outcomes),
        ]:
            family = CounterMetricFamily(f"pso_{name}", about, labels=[label])
            for value in values:
                family.add_metric([value], totals[f"{total}:{value}"])
            yield family


def _gauge(name: str, about: str, label: str, figures: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"pso_{name}", about, labels=[label])
    for value, figure in figures.items():
        family.add_metric([value], figure)
    return family


def _histogram(name: str, about: str, totals: Counts, total: str) -> Metric:
    up_to = accumulate(totals[f"{total}:{bound}"] for bound in SECONDS)
    buckets = list(zip(map(floatToGoString, SECONDS), up_to, strict=True))
    return HistogramMetricFamily(f"pso_{name}_seconds", about, buckets, totals[f"{total}:sum"])
