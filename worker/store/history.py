"""A job's history: the evaluations that it was given, at submit or in a tell without ids.

They have a list of their own beside the log. Each row holds the length that the log had when it
was added, in place of an id, so that the two can be listed in one order.
"""

from dataclasses import replace
from secrets import token_hex
from typing import Any

import orjson
from redis import Redis

from pso.request.history import History
from worker.jobs.model import Job
from worker.settings import Settings
from worker.store.connection import Script, job_key
from worker.store.encoding import decode
from worker.store.evaluations import RowHeader, flattened, max_info_bytes, packed
from worker.store.jobs import raise_if_full
from worker.store.leases import Lease


class HistoryStore:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis: Any = redis
        self._add, self._max_info_bytes = Script(redis, "add_history"), max_info_bytes(settings)
        self._close = Script(redis, "close_history", allow_oom=True)

    def stage(self, job: Job, history: History) -> None:
        """Store rows for a job that is about to be submitted. They expire unless it is."""
        self._store(job, history, "stage")

    def add(self, job: Job, history: History) -> bool:
        """Add rows to a job, and return False if it has ended or is gone."""
        return self._store(job, history, "add")

    def length(self, job_id: str) -> int:
        return int(self._redis.llen(job_key(job_id, "history")))

    def close(self, job: Job, lease: Lease) -> Job:
        """Refuse new rows while the job is being ended. Return it with all that were accepted."""
        return replace(job, history=decode(self._close(*lease.identity)))

    def _store(self, job: Job, history: History, action: str) -> bool:
        header = RowHeader(job.problem.outputs.width)
        rows = zip(
            history.rows.observations.tolist(), history.rows.points, history.infos, strict=True
        )
        arguments = flattened((header.pack(0, y) + packed(x), i) for y, x, i in rows)
        is_indexed, counts = int(job.problem.deterministic), history.counts._asdict()
        sizes = header.size, self._max_info_bytes
        reply = self._add(
            job.id, action, token_hex(8), is_indexed, *sizes, orjson.dumps(counts), *arguments
        )
        raise_if_full(reply)
        return bool(reply)
