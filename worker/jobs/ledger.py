"""Where a study stands: which runs it has started, and what those that ended came to."""

from collections import Counter

import orjson

from pso.study import curve
from pso.types import Document
from worker.jobs.backend import Backend
from worker.jobs.record import Claim, Job, JobError
from worker.jobs.studies import Filing, Round, run_id

_NOT_FIGURES = ("best_point", "constraints")
# Each run would wait out its own `retry_seconds` for a callback that is dead, or was mistyped.
MAX_SILENT_MINUTES = 30


class Ledger:
    def __init__(self, backend: Backend, claim: Claim) -> None:
        self._backend, self._study = backend, claim.job
        memo, problems = claim.memo, claim.job.design.problems
        self.open: dict[int, int] = dict(memo.get("open", ()))  # the slots that each run holds
        # By problem: how many of its runs have started, and the reference point that they share.
        self.started: list[int] = memo.get("started", [0] * len(problems))
        self.references: list[list[float] | None] = memo.get("references") or [
            problem.get("reference_point") for problem in problems
        ]
        self._totals = Counter[str](memo.get("totals", {}))  # of the runs that are filed
        self._silent_since: dict[str, int] = dict(memo.get("silent_since", {}))  # by URL
        self._last_error: str | None = claim.job.progress["last_error"]
        self._under_way: list[Job] = []
        self._filings: list[Filing] = []
        self.lengths: list[float] = []  # in seconds, of the benchmark runs filed in this turn

    @property
    def complete(self) -> bool:
        return not self.open and sum(self.started) == self._study.design.size

    def gather(self) -> None:
        """File the open runs that have ended."""
        runs = self._backend.jobs.get_many([run_id(self._study, number) for number in self.open])
        for number, run in zip(list(self.open), runs, strict=True):
            if run and not run.ended:
                self._under_way.append(run)
                self._last_error = run.progress["last_error"] or self._last_error
                continue
            del self.open[number]
            if run:
                self._file_run(number, run)
            else:
                self._file(number, _failure("internal_error", "Its job has gone from the store."))

    def round(self, awaited: int = 1) -> Round:
        """The next turn is due once `awaited` more runs have ended."""
        totals, live = self._totals, [run.progress for run in self._under_way]
        done = totals["succeeded"] + totals["failed"] + sum(each["fraction"] for each in live)
        progress = self._study.progress | {
            "fraction": done / self._study.design.size,
            "succeeded": totals["succeeded"],
            "failed": totals["failed"],
            "evaluations": totals["evaluations"] + sum(each["evaluations"] for each in live),
            "last_error": self._last_error,
        }
        memo = {
            "open": list(self.open.items()),
            "started": self.started,
            "references": self.references,
            "totals": totals,
            "silent_since": self._silent_since,
        }
        return Round(progress, memo, totals["gathered"] + awaited, self._filings)

    def _file_run(self, number: int, run: Job) -> None:
        table, shape = curve.thinned(self._backend.jobs.trace(run.id)), b""
        if run.status == "succeeded" and run.result:
            shape = curve.of(table, run.plan.objectives).tobytes()
            problem = self._study.design.place(number).problem
            self.references[problem] = self.references[problem] or run.result.get("reference_point")
        is_paid = run.kind == "callback"
        self._file(number, _row(run), shape, table.tobytes() if is_paid else b"")
        self._totals["gathered"] += 1
        if is_paid:
            self._note_silence(run)
        elif run.started_at and run.finished_at:
            self.lengths.append((run.finished_at - run.started_at) / 1000)

    def _note_silence(self, run: Job) -> None:
        url, error = run.plan.problem["callback"]["url"], run.error or {}
        if run.progress["evaluations"] or error.get("code") != "callback_unreachable":
            self._silent_since.pop(url, None)
            return
        since = self._silent_since.setdefault(url, run.started_at or 0)
        if (run.finished_at or 0) - since >= MAX_SILENT_MINUTES * 60_000:
            cause = f"Not started: the callback was silent for {MAX_SILENT_MINUTES} minutes."
            self._give_up(url, _failure(error["code"], f"{cause} {error['message']}"))

    def _give_up(self, url: str, row: Document) -> None:
        design = self._study.design
        for problem, given in enumerate(design.problems):
            if given.get("callback", {}).get("url") == url:
                for turn in range(self.started[problem], design.runs_per_problem):
                    self._file(design.in_turn(problem, turn), row)
                self.started[problem] = design.runs_per_problem

    def _file(self, number: int, row: Document, shape: bytes = b"", trace: bytes = b"") -> None:
        self._totals.update({row["status"]: 1, "evaluations": row["evaluations"]})
        if row["error"]:
            self._last_error = row["error"]["message"]
        job_id = run_id(self._study, number)
        self._filings.append(Filing(job_id, number, orjson.dumps(row), shape, trace))


def _row(run: Job) -> Document:
    result = run.result or {"evaluations": run.progress["evaluations"]}
    return {
        "status": run.status,
        **{name: figure for name, figure in result.items() if name not in _NOT_FIGURES},
        "error": run.error,
        # A caveat is the same for every run, and the study shows it.
        "warnings": [warning for warning in run.warnings if warning != run.plan.variant.caveat],
        "job_id": run.id if run.kind == "callback" else None,
    }


def _failure(code: str, message: str) -> Document:
    return {"status": "failed", "evaluations": 0, "error": JobError(code, message).document}
