"""Finds the point that a callback is checked with."""

from collections.abc import Iterator

from pso.types import Array
from worker.drivers.base import Worker
from worker.jobs.model import Job
from worker.store.studies import run_id, run_number

_MAX_OTHER_RUNS = 256  # if so many have no valid point, the later ones will hardly have one


class KnownPoint:
    """It is that of the job's latest valid evaluation. A new run of a study borrows another's."""

    def __init__(self, worker: Worker, job: Job) -> None:
        self._worker, self._job = worker, job
        self._point: Array | None = None

    def exists(self) -> bool:
        return self._point is not None or self.read() is not None

    def read(self) -> Array | None:
        found = self._worker.retry(self._look_up)
        self._point = self._point if found is None else found  # the job may have been deleted
        return self._point

    def _look_up(self) -> Array | None:
        log, problem = self._worker.backend.log, self._job.problem
        points = (log.latest_valid_point(job_id, problem) for job_id in self._job_ids())
        return next((point for point in points if point is not None), None)

    def _job_ids(self) -> Iterator[str]:
        yield self._job.id
        if self._job.study and (study := self._worker.backend.jobs.get(self._job.study)):
            design = study.design
            problem = design.index(run_number(self._job)).problem
            for nth in range(min(design.runs_per_problem, _MAX_OTHER_RUNS)):
                yield run_id(study, design.nth_to_start(problem, nth))
