"""How long jobs are kept. No job stores its own expiry, so the present setting always decides."""

from math import ceil, inf
from typing import NamedTuple

from worker.jobs.model import Job

BENCHMARK_DAYS = 30
_DAY_SECONDS = 86_400


class Retention(NamedTuple):
    days: float | None = None  # PSO_RETENTION_DAYS

    def seconds(self, queue: str) -> float:
        """By default only benchmarks expire, because users have paid for all other evaluations."""
        return _DAY_SECONDS * (self.days or (BENCHMARK_DAYS if queue == "compute" else inf))

    @property
    def idle_seconds(self) -> float:
        """How long an external job waits for an evaluator before it fails as abandoned."""
        return self.seconds("callback")

    def expires_at(self, job: Job) -> int | None:
        """A run of a study has no expiry of its own, because it is removed with its study."""
        if job.finished_at is None or job.study or (seconds := self.seconds(job.queue)) == inf:
            return None
        return job.finished_at + ceil(seconds * 1000)
