"""Removes the jobs that have outlived the retention, and wakes those that may be abandoned."""

import logging
from math import inf

from redis import Redis

from worker.jobs.model import QUEUES
from worker.jobs.retention import Retention
from worker.store.connection import Script, milliseconds

logger = logging.getLogger(__name__)


class Expiry:
    def __init__(self, redis: Redis, retention: Retention) -> None:
        self._retention = retention
        self._expire = Script(redis, "expire", allow_oom=True)  # it makes room in a full store

    def sweep(self) -> None:
        retention = self._retention
        kept = (item for queue in QUEUES for item in (queue, _period(retention.seconds(queue))))
        for job_id, owner in self._expire(_period(retention.idle_seconds), *kept):
            extra = {"job_id": job_id.decode(), "owner": owner.decode()}
            logger.info("The job has expired, and is removed (PSO_RETENTION_DAYS).", extra=extra)


def _period(seconds: float) -> int | str:
    return "" if seconds == inf else milliseconds(seconds)
