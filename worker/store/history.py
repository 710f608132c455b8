"""A job's history: the evaluations that it was given, at submit or in a tell without ids.

They have a list of their own beside the log. Each row holds the length that the log had when it
was added, in place of an id, so that the two can be listed in one order.
"""

from secrets import token_hex

import orjson
from redis import Redis

from pso.request.history import History
from worker.jobs.model import Job
from worker.settings import Settings
from worker.store.connection import Script
from worker.store.evaluations import flattened, max_info_bytes
from worker.store.jobs import raise_if_full
from worker.store.rows import RowHeader, index_bytes


class HistoryStore:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._add, self._max_info_bytes = Script(redis, "add_history"), max_info_bytes(settings)

    def stage(self, job: Job, history: History) -> None:
        """Store rows for a job that is about to be submitted. They expire unless it is."""
        self._store(job, history, "stage")

    def add(self, job: Job, history: History) -> bool:
        """Add rows to a job, and return False if it has ended or is gone."""
        return self._store(job, history, "add")

    def _store(self, job: Job, history: History, action: str) -> bool:
        header = RowHeader(job.problem.outputs.width)
        rows = zip(
            history.rows.observations.tolist(),
            history.rows.points,
            history.infos,
            history.notes,
            strict=True,
        )
        arguments = flattened((header.new_row(0, y, x), info, note) for y, x, info, note in rows)
        indexed, counts = (
            job.problem.deterministic * index_bytes(job.problem),
            history.counts._asdict(),
        )
        sizes = header.size, self._max_info_bytes
        reply = self._add(
            job.id, action, token_hex(8), indexed, *sizes, orjson.dumps(counts), *arguments
        )
        raise_if_full(reply)
        return bool(reply)
