"""The state of a study: which runs it has started, and the results of those that have ended."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from time import time

import orjson

from pso.study import curve
from pso.study.report import compare, run_warnings
from pso.types import Document
from worker.jobs import views
from worker.jobs.model import Failure, Job, JobError, Outcome
from worker.store.backend import Backend
from worker.store.connection import milliseconds
from worker.store.leases import Claim, Snapshot
from worker.store.metrics import Counters
from worker.store.studies import RunRecord, StudyCommit, run_id

# A study gives up on a callback that is unreachable for this long. Otherwise every run would wait
# out its own `retry_seconds` for a server that is dead, or whose URL was mistyped.
MAX_SILENT_MINUTES = 30
MAX_POINTS_BYTES = 16 << 20  # for the best points of all of a study's benchmark runs
_OMITTED_FROM_ROWS = ("best_point", "constraints")


class StudyState:
    def __init__(self, backend: Backend, claim: Claim) -> None:
        self._backend, self._claim, self._study = backend, claim, claim.job
        driver_state, problems = claim.driver_state, claim.job.design.problems
        # The runs that are started but not yet recorded, and how many slots each one holds.
        self.open: dict[int, int] = dict(driver_state.get("open", ()))
        # For each problem: how many of its runs have started, and their common reference point.
        self.started: list[int] = driver_state.get("started", [0] * len(problems))
        given = [problem.reference_point for problem in problems]
        self.references: list[Sequence[float] | None] = driver_state.get("references") or given
        self._totals = Counter[str](driver_state.get("totals", {}))  # over the recorded runs
        self._silent_since: dict[str, int] = dict(driver_state.get("silent_since", {}))  # by URL
        self._failure = Failure.of(claim.job.progress)
        self._unfinished: list[Job] = []
        self._records: list[RunRecord] = []
        self.durations: list[float] = []  # the seconds of each benchmark run recorded in this slice

    @property
    def complete(self) -> bool:
        return not self.open and sum(self.started) == self._study.design.size

    def record_ended_runs(self) -> None:
        runs = self._backend.jobs.get_many([run_id(self._study, number) for number in self.open])
        for number, run in zip(list(self.open), runs, strict=True):
            if run:
                self._note(Failure.of(run.progress))
            if run and not run.ended:
                self._unfinished.append(run)
                continue
            del self.open[number]
            if run:
                self._record_run(number, run)
            else:
                self._record(number, _failure("internal_error", "The run is no longer stored."))

    def to_commit(self, awaited: int = 1) -> StudyCommit:
        """Return what to store. The next slice is due once `awaited` more runs have ended."""
        totals, live = self._totals, [run.progress for run in self._unfinished]
        done = totals["succeeded"] + totals["failed"] + sum(each["fraction"] for each in live)
        progress = views.with_failure(self._study.progress, self._failure) | {
            "fraction": done / self._study.design.size,
            "succeeded": totals["succeeded"],
            "failed": totals["failed"],
            "evaluations": totals["evaluations"] + sum(each["evaluations"] for each in live),
        }
        driver_state = {
            "open": list(self.open.items()),
            "started": self.started,
            "references": self.references,
            "totals": totals,
            "silent_since": self._silent_since,
        }
        return StudyCommit(progress, driver_state, totals["gathered"] + awaited, self._records)

    def finish(self, status: str = "succeeded", error: JobError | None = None) -> None:
        """End the study, which must have no open run, with the comparison of its runs."""
        backend, lease, last = self._backend, self._claim.lease, self.to_commit()
        backend.studies.commit(lease, last)
        study, progress = replace(self._study, status=status), last.progress
        rows = list(backend.studies.rows(study, range(study.design.size)))
        # If the study fails with an internal error, the comparison itself may have raised it.
        can_compare = error is None and (progress["succeeded"] or progress["failed"])
        result = compare(study.design, rows) if can_compare else None
        if status == "succeeded" and not progress["succeeded"]:
            message = f"Every run failed. The last error was: {progress['last_error']}"
            status, error = "failed", JobError("runs_failed", message)
        warnings = [*study.warnings, *run_warnings(study.design, rows)]
        outcome, counters = Outcome(status, warnings, result, error), Counters()
        counters.add_finished_job(status, self._claim.seconds)
        backend.leases.finish(lease, Snapshot(progress, counters=counters), outcome)
        views.log_outcome(outcome)

    def _note(self, failure: Failure | None) -> None:
        """Keep the latest failure of any run."""
        latest = self._failure and self._failure.last_error_at
        if failure and (failure.last_error_at or 0) >= (latest or 0):
            self._failure = failure

    def _record_run(self, number: int, run: Job) -> None:
        table, packed = curve.thinned(self._backend.jobs.trace(run.id)), b""
        if run.status == "succeeded" and run.result:
            packed = curve.of(table, run.problem.objectives).tobytes()
            problem = self._study.design.index(number).problem
            self.references[problem] = self.references[problem] or run.result.get("reference_point")
        callback = run.plan.request.problem.callback
        kept = {"trace": table.tobytes()} if callback else {"best": self._best(run)}
        self._record(number, _row(run, self._study), curve=packed, **kept)
        self._totals["gathered"] += 1  # unlike the other totals, it counts only runs that had a job
        if callback:
            self._track_silence(run, self._url(self._study.design.index(number).problem))
        elif run.started_at and run.finished_at:
            self.durations.append((run.finished_at - run.started_at) / 1000)

    def _best(self, run: Job) -> bytes:
        """Encode the best point or the front of a run whose job is not kept, if there is room."""
        if not run.result:
            return b""
        best = {name: run.result[name] for name in _OMITTED_FROM_ROWS}
        if run.problem.objectives > 1:
            best = {"front": self._backend.jobs.front(run.id)}
        encoded = orjson.dumps(best)
        return encoded if len(encoded) * self._study.design.size <= MAX_POINTS_BYTES else b""

    def _url(self, problem: int) -> str:
        """Return a problem's URL, if any. The job's own request hides what tells some apart."""
        return str((self._claim.callback or {}).get(str(problem), {}).get("url", ""))

    def _track_silence(self, run: Job, url: str) -> None:
        error = run.error or {}
        if run.progress["evaluations"] or error.get("code") != "callback_unreachable":
            self._silent_since.pop(url, None)
            return
        since = self._silent_since.setdefault(url, run.started_at or 0)
        if (run.finished_at or 0) - since >= MAX_SILENT_MINUTES * 60_000:
            cause = f"Not started: the callback did not answer for {MAX_SILENT_MINUTES} minutes."
            self._give_up(url, _failure(error["code"], f"{cause} {error['message']}"))

    def _give_up(self, url: str, row: Document) -> None:
        """Record this row for every run of the callback that has not started."""
        design = self._study.design
        for problem in range(len(design.problems)):
            if self._url(problem) == url:
                for nth in range(self.started[problem], design.runs_per_problem):
                    self._record(design.nth_to_start(problem, nth), row)
                self.started[problem] = design.runs_per_problem

    def _record(self, number: int, row: Document, **parts: bytes) -> None:
        self._totals.update({row["status"]: 1, "evaluations": row["evaluations"]})
        if row["error"]:
            self._failure = Failure(row["error"]["message"], milliseconds(time()))
        job_id = run_id(self._study, number)
        self._records.append(RunRecord(job_id, number, orjson.dumps(row), **parts))


def _row(run: Job, study: Job) -> Document:
    # The study already shows its variants' caveats, as worded by the release that accepted it.
    caveats = run.plan.variant.caveat, *study.warnings
    result = run.result or {"evaluations": run.progress["evaluations"]}
    return {
        "status": run.status,
        **{name: value for name, value in result.items() if name not in _OMITTED_FROM_ROWS},
        "error": run.error,
        "warnings": [warning for warning in run.warnings if warning not in caveats],
        "job_id": run.id if run.kind.has_evaluator else None,
    }


def _failure(code: str, message: str) -> Document:
    return {"status": "failed", "evaluations": 0, "error": JobError(code, message).document}
