"""Amounts to add to the totals that `/metrics` reports."""

from bisect import bisect_left
from math import inf

from pso.types import Document

# The upper bounds of a histogram's buckets: a call may take a millisecond, and a job a week.
SECONDS = (0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120, 600, 3600, 21_600, 86_400, inf)


class Counts(dict[str, float]):
    """By name, and after a colon a label or a bucket. The names are part of the stored format."""

    def __missing__(self, name: str) -> float:
        return 0

    def observe(self, histogram: str, seconds: float) -> None:
        self[f"{histogram}:{SECONDS[bisect_left(SECONDS, seconds)]}"] += 1
        self[f"{histogram}:sum"] += seconds

    def add_progress(self, queue: str, before: Document, after: Document) -> None:
        for name in ("evaluations", "invalid", "retries"):
            if after[name] > before[name]:
                self[f"{name}:{queue}"] += after[name] - before[name]

    def add_ending(self, status: str, seconds: float) -> None:
        self[f"ended:{status}"] += 1
        self.observe("job_seconds", seconds)
