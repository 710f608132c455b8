"""What is stored for a study besides its job: resolved defaults, and each run's row and curve."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import orjson
from redis import Redis

from pso import trace
from pso.study import curve
from pso.study.design import ResolvedDefaults
from pso.types import Document
from worker.jobs.model import AdvanceTask, Job, Secrets
from worker.store.connection import Script, job_key, milliseconds
from worker.store.encoding import decode, initial_fields, stored_names
from worker.store.leases import Lease, LeaseLostError

_RUNS_PER_READ = 500
_STATS = ("best_value", "feasible", "violation", "evaluations", "iterations", "stop_reason")


class RunRecord(NamedTuple):
    """What is kept of a run that has ended."""

    job_id: str
    number: int
    row: bytes
    curve: bytes = b""
    trace: bytes = b""  # a thinned trace, which replaces the whole one if the run's job is kept
    best: bytes = b""  # its best point or its front, if the job is not kept


class StudyCommit(NamedTuple):
    """What one slice of a study stores atomically."""

    progress: Document
    driver_state: Document
    wake_at: int  # the study's next task is sent once this many of its runs have ended in total
    records: Sequence[RunRecord]
    starts: Sequence[tuple[Job, Secrets]] = ()
    callbacks: Mapping[str, Document] = {}  # replacements for those of open runs, by job id


class StudyStore:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._step = Script(redis, "study_step")
        self._step_when_full = Script(redis, "study_step", allow_oom=True)

    def commit(self, lease: Lease, step: StudyCommit, delay: float = 0) -> bool:
        """Commit, and release the study for `delay` seconds if given. True means it is due now."""
        callbacks = {run: orjson.dumps(each).decode() for run, each in step.callbacks.items()}
        starts = [_encode_run(*each) for each in step.starts]
        reply = (self._step if starts else self._step_when_full)(
            *(*lease.fence, milliseconds(delay)),
            *map(orjson.dumps, (step.progress, step.driver_state, step.wake_at, starts, callbacks)),
            *chain[Any](*step.records),
        )
        if not reply:
            raise LeaseLostError(lease.job_id)
        lease.fencing_token += 1
        return bool(reply == 2)

    def task(self, study_id: str) -> AdvanceTask | None:
        """Return the study's task if it is due. If it is leased, its holder checks on release."""
        names = stored_names("lease", "fencing_token", "queue", "owner", "ended_runs", "wake_at")
        lease, token, queue, owner, ended, wake_at = self._redis.hmget(job_key(study_id), names)
        if lease != b"free" or int(ended or 0) < int(wake_at or 0):
            return None
        return AdvanceTask(study_id, int(token), queue.decode(), owner=owner.decode())

    def defaults(self, study: Job, number: int) -> ResolvedDefaults:
        """Return the defaults that were resolved for this run when the study was submitted."""
        stored = self._redis.hget(job_key(study.id, "cells"), study.design.cell_number(number))
        if not stored:
            raise LeaseLostError(study.id)  # the study was deleted
        return ResolvedDefaults(**decode(stored))

    def rows(self, study: Job, numbers: range) -> Iterator[Document]:
        """Yield a row for each of these runs, whether it has ended or not."""
        state = decode(self._redis.hget(job_key(study.id), *stored_names("driver_state"))) or {}
        open_runs = dict(state.get("open", ()))
        for number, stored in zip(numbers, self._read(study, "rows", numbers), strict=True):
            status = "cancelled" if study.ended else "running" if number in open_runs else "queued"
            row: Document = {"status": status, **dict.fromkeys(_STATS)}
            row |= {"error": None, "warnings": [], "job_id": None}
            if status == "running" and study.design.problem(number).callback:
                row["job_id"] = run_id(study, number)
            yield study.design.run_fields(number) | row | (decode(stored) or {})

    def best(self, study: Job, number: int) -> Document:
        """Return a run's `best_point` and `constraints`, or its `front`, if they were kept."""
        return decode(self._redis.hget(job_key(study.id, "rows"), f"{number}:best")) or {}

    def curves(self, study: Job, numbers: Sequence[int]) -> list[trace.Table]:
        """Return the convergence curve of each of these runs that has succeeded."""
        return [curve.unpack(stored) for stored in self._read(study, "curves", numbers) if stored]

    def _read(self, study: Job, part: str, numbers: Sequence[int]) -> Iterator[bytes | None]:
        for first in range(0, len(numbers), _RUNS_PER_READ):
            chunk = list(numbers[first : first + _RUNS_PER_READ])
            yield from self._redis.hmget(job_key(study.id, part), chunk)


def run_id(study: Job, number: int) -> str:
    return f"{study.id}r{number}"


def run_number(run: Job) -> int:
    return int(run.id.removeprefix(f"{run.study}r"))


def _encode_run(run: Job, secrets: Secrets) -> Document:
    fields = [f if isinstance(f, str) else f.decode() for f in initial_fields(run, secrets)]
    return {"id": run.id, "queue": run.queue, "low_priority": run.low_priority, "fields": fields}
