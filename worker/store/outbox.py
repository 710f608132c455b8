"""The outbox of undelivered webhooks. The commit that ends a job also adds its entry."""

from typing import Literal, NamedTuple

import orjson
from redis import Redis

from pso.migrations import FORMAT
from pso.schema.views import Endpoint
from worker.jobs.model import Job
from worker.store.connection import Script, milliseconds
from worker.store.encoding import decode, decode_hash, decode_job


class OutboxEntry(NamedTuple):
    job: Job  # as it was when it ended
    webhook: Endpoint  # with its secrets
    finish_count: int  # starts at 1, and rises when a resumed job ends again
    attempt: int  # starts at 1


class WebhookOutbox:
    def __init__(self, redis: Redis) -> None:
        self._take = Script(redis, "outbox_take", allow_oom=True)
        self._record_attempt = Script(redis, "outbox_record_attempt", allow_oom=True)

    def take(self, limit: int, seconds: float) -> list[OutboxEntry]:
        """Take entries that are due. Each is due again in `seconds`, unless it has an outcome."""
        hashes = map(decode_hash, self._take(limit, milliseconds(seconds)))
        return [_entry(stored) for stored in hashes if int(stored["format"]) <= FORMAT]

    def record_attempt(
        self,
        entry: OutboxEntry,
        outcome: Literal["delivered", "retried", "abandoned"],
        warning: str | None = None,
        delay: float = 0,
    ) -> None:
        """Record how an attempt went. The job shows `warning` in place of any earlier one."""
        attempt = entry.job.id, entry.finish_count, entry.attempt
        self._record_attempt(*attempt, outcome, milliseconds(delay), orjson.dumps(warning))


def _entry(stored: dict[str, bytes]) -> OutboxEntry:
    webhook, attempt = Endpoint.of(decode(stored["webhook"])), int(stored.get("attempts", 0)) + 1
    return OutboxEntry(decode_job(stored), webhook, int(stored["finish_count"]), attempt)
