"""Corrects a row of a job's log or history in place, and keeps the row's earlier states."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import orjson
from redis import Redis

from pso.problem.columns import output_members
from pso.problem.spec import ProblemSpec
from pso.types import Array, Document
from worker.jobs.model import AdvanceTask, Job
from worker.jobs.views import timestamp
from worker.settings import Settings
from worker.store.connection import Script, clock, job_key, milliseconds
from worker.store.evaluations import EvaluationLog, address, id_of, max_info_bytes
from worker.store.rows import CORRECTED, EXCLUDED, RowHeader, records_of

MAX_CORRECTIONS = 100  # Beyond this, a row keeps its first state and its latest ones.


class RowState(NamedTuple):
    """What a correction can change. The observation has a number for each output."""

    point: Array
    observation: Array
    excluded: bool
    note: str

    def document(self, problem: ProblemSpec) -> Document:
        (point,) = problem.codec.documents(self.point[np.newaxis])
        outputs = output_members(problem.outputs, self.observation.tolist())
        return {"point": point, **outputs, "excluded": self.excluded, "note": self.note or None}


class NoSuchRowError(LookupError):
    """The job has no row with this sequence, or has just been deleted."""


class TooManyCorrectionsError(Exception):
    """The job's notes or earlier states take up all the bytes that they may."""


class Corrections:
    def __init__(self, redis: Redis, log: EvaluationLog, settings: Settings) -> None:
        self._redis: Any = redis
        self._log, self._max_info_bytes = log, max_info_bytes(settings)
        self._correct = Script(redis, "correct", allow_oom=True)  # a wrong value must not stand

    def correct(
        self, job: Job, sequence: int, change: Callable[[RowState], RowState]
    ) -> AdvanceTask | None:
        """Apply `change` to a row as it is now. The caller must send any task that is returned."""
        while (reply := self._try_to_correct(job, sequence, change)) == b"changed":
            pass
        if reply == b"too_large":
            raise TooManyCorrectionsError
        return None if reply is None else job.task(reply)

    def _try_to_correct(
        self, job: Job, sequence: int, change: Callable[[RowState], RowState]
    ) -> Any:
        if not (stored := self._log.stored_row(job.id, sequence)):
            raise NoSuchRowError
        place, row = stored
        problem, (key, index) = job.problem, address(job.id, place)
        point_id, (record,) = id_of(place, row), records_of(problem, [row])
        names = f"note:{point_id}", f"corrections:{point_id}"
        note, earlier = (text or b"" for text in self._redis.hmget(job_key(job.id, "info"), names))
        is_excluded = bool(record["flags"] & EXCLUDED)
        old = RowState(
            record["point"].copy(), record["observation"].copy(), is_excluded, note.decode()
        )
        before, after = old.document(problem), (new := change(old)).document(problem)
        if after == before:
            return None
        states = orjson.loads(earlier or b"[]")
        del states[1 : max(len(states) - MAX_CORRECTIONS + 2, 1)]
        states.append({"time": timestamp(milliseconds(clock(self._redis))), **before})
        record["point"], record["observation"] = new.point, new.observation
        record["flags"] = CORRECTED | EXCLUDED * new.excluded
        is_only_a_note = after | {"note": None} == before | {"note": None}
        flags = int(new.excluded), int(is_only_a_note)
        sizes = RowHeader(problem.outputs.width).size, new.point.nbytes, self._max_info_bytes
        replacement = record.tobytes(), orjson.dumps(states), new.note
        return self._correct(
            job.id, key, index, point_id, row, earlier, *replacement, *flags, *sizes
        )
