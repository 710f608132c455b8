"""Makes a folder for each run, and removes those that `--keep` does not ask for."""

import shutil
from collections.abc import Collection
from contextlib import suppress
from itertools import count
from pathlib import Path
from threading import Lock

import numpy as np

from pso.client import Job
from pso.client.runs import Outcome, Task
from pso.problem.columns import output_numbers, result_rows
from pso.problem.outputs import OutputSpec
from pso.problem.scores import Scores
from pso.run.plan import Plan
from pso.types import Observation
from service.cli.evaluate.changes import Stamp


class RunFolders:
    """The folders of one job's runs. Only those that were made here are ever removed."""

    def __init__(self, workdir: Path, job_id: str, keep: Collection[str], plan: Plan) -> None:
        self._root, self._keep, self._plan = workdir / job_id, keep, plan
        self._new_parents = [path for path in (self._root, workdir) if not path.exists()]
        self._root.mkdir(parents=True, exist_ok=True)
        self._lock = Lock()
        self._inodes: dict[int, int | None] = {}  # of the folders that may yet be removed, by point
        self._candidates: dict[int, Observation] = {}  # the runs that may turn out to be the best

    def make(self, point_id: int) -> Path:
        """Return an empty folder. One that another command left there gets a numbered name."""
        self._remove(point_id)
        if (folder := self._root / str(point_id)).exists():
            names = (folder.with_suffix(f".{number}") for number in count(1))
            folder.rename(next(name for name in names if not name.exists()))
        folder.mkdir(parents=True)
        self._inodes[point_id] = _inode(folder)
        return folder

    def finish(self, task: Task, outcome: Outcome | None, has_files: bool) -> bool:
        """Keep or remove a run's folder, and return whether it is kept."""
        if task.is_check or not (has_files or (outcome and outcome.error)):
            is_kept = False
        elif "all" in self._keep or outcome is None or outcome.error:
            is_kept = "all" in self._keep or bool(outcome and "failed" in self._keep)
        elif is_kept := "best" in self._keep and bool(np.isfinite(outcome.observation).all()):
            with self._lock:
                self._candidates[task.id] = outcome.observation
        if not is_kept:
            self._remove(task.id)
        return is_kept

    def prune(self, job: Job) -> None:
        """Remove the folders of the runs that can no longer be in the job's result."""
        with self._lock:
            candidates = dict(self._candidates)
        if not candidates:
            return
        # With noise the means decide, so until the end any run may yet be the best.
        beaten = set() if self._plan.problem.noisy else _beaten(candidates, job, self._plan.outputs)
        if job.document["status"] == "succeeded":
            result = job.result()
            # A value that arrived after the end counts after a resume, and may be the best then.
            logged = [row["id"] for row in job.evaluations() if row["id"] is not None]
            beaten |= candidates.keys() & logged[: result.evaluations]
            beaten -= {row.get("id") for row in result.front or [{"id": result.best_id}]}
        for point_id in beaten:
            self._remove(point_id)

    def close(self) -> None:
        for path in self._new_parents:
            with suppress(OSError):  # it is not empty
                path.rmdir()

    def _remove(self, point_id: int) -> None:
        folder = self._root / str(point_id)
        with self._lock:
            self._candidates.pop(point_id, None)
            inode = self._inodes.pop(point_id, None)
        # Another evaluator on the same file system may have taken the point and its folder's name.
        if inode is not None and inode == _inode(folder):
            shutil.rmtree(folder, ignore_errors=True)


def _inode(folder: Path) -> int | None:
    stamp = Stamp.of(folder, follow_symlinks=False)
    return stamp.inode if stamp else None


def _beaten(candidates: dict[int, Observation], job: Job, outputs: OutputSpec) -> set[int]:
    """Return the candidates that are strictly worse than a point of the job's result so far."""
    own, progress = (
        outputs.score(outputs.stack(list(candidates.values()))),
        job.document["progress"],
    )
    if outputs.objectives > 1:
        rows = result_rows({"front": job.front()})
        numbers = np.array([output_numbers(outputs, row) for row in rows], float)
        best = outputs.score(numbers.reshape(len(rows), outputs.width))
    elif progress["best_value"] is None:
        return set()
    else:
        value, violation = outputs.sign * progress["best_value"], progress.get("violation") or 0
        best = Scores(np.array([value]), np.array([violation]))
    values = best.value.reshape(-1, outputs.objectives)

    def is_beaten(row: int) -> bool:
        dominates = (values <= own.value[row]).all(axis=1) & (values < own.value[row]).any(axis=1)
        is_feasible = best.violation == 0
        return bool(((best.violation < own.violation[row]) | (is_feasible & dominates)).any())

    return {point_id for row, point_id in enumerate(candidates) if is_beaten(row)}
