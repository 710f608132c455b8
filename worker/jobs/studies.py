"""What the store holds of a study beside its record: its cells, and each run's row and curve."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import orjson
from redis import Redis

from pso import trace
from pso.study import curve
from pso.study.design import Cell
from pso.types import Document
from worker.jobs.connection import Script, job_key, milliseconds
from worker.jobs.encoding import decode, first_fields
from worker.jobs.leases import LeaseLostError
from worker.jobs.record import Job, Lease, Secrets, Wakeup

_PER_READ = 500
_NO_FIGURES = dict.fromkeys(
    ["best_value", "feasible", "violation", "evaluations", "iterations", "stop_reason"]
)


class Filing(NamedTuple):
    """What is kept of a run that has ended."""

    job_id: str
    number: int
    row: bytes
    curve: bytes
    trace: bytes  # in place of the whole one, if the run's job stays


class Round(NamedTuple):
    """What one turn of a study stores, all or nothing."""

    progress: Document
    memo: Document
    wake_at: int  # the study is to be woken once so many of its runs have ended, in all
    filings: Sequence[Filing]
    starts: Sequence[tuple[Job, Secrets]] = ()
    callbacks: Mapping[str, Document] = {}  # new ones for runs under way, by their ids


class StudyStore:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._grow = Script(redis, "conduct")
        self._gather = Script(redis, "conduct", even_when_full=True)

    def commit(self, lease: Lease, done: Round, rest: float = 0) -> bool:
        """With a `rest`, also let go for so many seconds. Returns whether a run cuts that short."""
        callbacks = {run: orjson.dumps(each).decode() for run, each in done.callbacks.items()}
        starts = [_start(*each) for each in done.starts]
        answer = (self._grow if starts else self._gather)(
            *(lease.job_id, lease.holder, lease.ticket, milliseconds(rest)),
            *map(orjson.dumps, (done.progress, done.memo, done.wake_at, starts, callbacks)),
            *chain[Any](*done.filings),
        )
        if not answer:
            raise LeaseLostError(lease.job_id)
        lease.ticket += 1
        return bool(answer == 2)

    def wakeup(self, study_id: str) -> Wakeup | None:
        """None if the study awaits more runs, or is held: its holder will see what has changed."""
        names = ["lease", "ticket", "queue", "ended_runs", "wake_at"]
        lease, ticket, queue, ended, wake_at = self._redis.hmget(job_key(study_id), names)
        is_due = lease == b"free" and int(ended or 0) >= int(wake_at or 0)
        return Wakeup(study_id, int(ticket), queue.decode()) if is_due else None

    def cell(self, study: Job, number: int) -> Cell:
        """That of a run."""
        stored = self._redis.hget(job_key(study.id, "cells"), study.design.cell_number(number))
        if not stored:
            raise LeaseLostError(study.id)  # it was deleted
        return Cell(**decode(stored))

    def rows(self, study: Job, numbers: range) -> Iterator[Document]:
        """One for each of these runs, whether it has ended or not."""
        memo = decode(self._redis.hget(job_key(study.id), "memo")) or {}
        under_way = dict(memo.get("open", ()))
        for number, stored in zip(numbers, self._read(study, "rows", numbers), strict=True):
            status = "cancelled" if study.ended else "running" if number in under_way else "queued"
            row: Document = {
                "status": status,
                **_NO_FIGURES,
                "error": None,
                "warnings": [],
                "job_id": None,
            }
            if status == "running" and "callback" in study.design.problem(number):
                row["job_id"] = run_id(study, number)
            yield study.design.heading(number) | row | (decode(stored) or {})

    def curves(self, study: Job, numbers: Sequence[int]) -> list[trace.Table]:
        """Of those of these runs that have succeeded."""
        return [curve.unpack(stored) for stored in self._read(study, "curves", numbers) if stored]

    def _read(self, study: Job, part: str, numbers: Sequence[int]) -> Iterator[bytes | None]:
        for first in range(0, len(numbers), _PER_READ):
            yield from self._redis.hmget(
                job_key(study.id, part), list(numbers[first : first + _PER_READ])
            )


def run_id(study: Job, number: int) -> str:
    return f"{study.id}r{number}"


def _start(run: Job, secrets: Secrets) -> Document:
    fields = [f if isinstance(f, str) else f.decode() for f in first_fields(run, secrets)]
    return {"id": run.id, "queue": run.queue, "patient": run.patient, "fields": fields}
