"""Webhooks that are still to be delivered. The commit that ends a job files its notice."""

from typing import Literal, NamedTuple

import orjson
from redis import Redis

from pso.types import Document
from worker.jobs.connection import Script, milliseconds
from worker.jobs.encoding import FORMAT, by_name, decode, job_from
from worker.jobs.record import Job


class Notice(NamedTuple):
    job: Job  # as it ended
    webhook: Document  # with its secrets
    ending: int  # from 1; a job that is resumed ends again
    attempt: int  # from 1


class Notices:
    def __init__(self, redis: Redis) -> None:
        self._take = Script(redis, "take_notices", even_when_full=True)
        self._settle = Script(redis, "settle_notice", even_when_full=True)

    def take(self, most: int, seconds: float) -> list[Notice]:
        """Notices that are due. One that is not settled in so many seconds is due again."""
        hashes = map(by_name, self._take(most, milliseconds(seconds)))
        return [_notice(stored) for stored in hashes if int(stored["format"]) <= FORMAT]

    def settle(
        self,
        notice: Notice,
        outcome: Literal["delivered", "retried", "abandoned"],
        warning: str | None = None,
        delay: float = 0,
    ) -> None:
        """The job shows the `warning` in place of any earlier one."""
        attempt = notice.job.id, notice.ending, notice.attempt
        self._settle(*attempt, outcome, milliseconds(delay), orjson.dumps(warning))


def _notice(stored: dict[str, bytes]) -> Notice:
    attempt = int(stored.get("attempts", 0)) + 1
    return Notice(job_from(stored), decode(stored["webhook"]), int(stored["endings"]), attempt)
