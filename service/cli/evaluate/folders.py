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
from pso.problem.columns import result_numbers
from pso.problem.outputs import OutputSpec
from pso.problem.ranking import better
from pso.problem.scores import Scores
from pso.problem.spec import ProblemSpec
from pso.types import Observation
from service.cli.evaluate.changes import Stamp


class RunFolders:
    """The folders of one job's runs. Only those that were made here are ever removed."""

    def __init__(
        self, workdir: Path, job_id: str, keep: Collection[str], problem: ProblemSpec
    ) -> None:
        self._root, self._keep, self._problem = workdir / job_id, keep, problem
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
        if task.is_check or not self._may_keep(outcome, has_files):
            self._remove(task.id)
            return False
        if "best" in self._keep and outcome and not outcome.error:
            with self._lock:
                self._candidates[task.id] = outcome.observation
        return True

    def prune(self, job: Job) -> None:
        """Remove the folders of the runs that can no longer be in the job's result."""
        with self._lock:
            candidates = dict(self._candidates)
        if not candidates:
            return
        # With noise the means decide, so until the end any run may yet be the best.
        beaten = set() if self._problem.noisy else _beaten(candidates, job, self._problem.outputs)
        if job.document["status"] == "succeeded":
            result = job.result()
            best = {row.get("id") for row in result.front or [{"id": result.best_id}]}
            if undecided := candidates.keys() - beaten - best:
                # A value that arrived after the end counts after a resume, and may then be best.
                logged = [row["id"] for row in job.evaluations() if row["id"] is not None]
                beaten |= undecided.intersection(logged[: result.evaluations])
            beaten -= best
        for point_id in beaten:
            self._remove(point_id)

    def close(self) -> None:
        for path in self._new_parents:
            with suppress(OSError):  # it is not empty
                path.rmdir()

    def _may_keep(self, outcome: Outcome | None, has_files: bool) -> bool:
        if outcome and outcome.error:
            return "all" in self._keep or "failed" in self._keep
        is_valid = outcome is not None and self._problem.outputs.is_valid(outcome.observation)
        return has_files and ("all" in self._keep or ("best" in self._keep and is_valid))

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
    progress = job.document["progress"]
    if outputs.objectives > 1:
        best = outputs.score(result_numbers(outputs, {"front": job.front()}))
    elif progress["best_value"] is None:
        return set()
    else:
        value, violation = outputs.sign * progress["best_value"], progress.get("violation") or 0
        best = Scores(np.array([value]), np.array([violation]))
    scores = {i: outputs.score(outputs.stack([each])) for i, each in candidates.items()}
    return {point_id for point_id, own in scores.items() if better(best, own).any()}
