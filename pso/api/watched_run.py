"""What `pso.minimize` does around any run: it shows evaluations, and loses none to an exception."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

import numpy as np

from pso.api.annotations import Annotations, rows_of
from pso.api.progress import ProgressBar
from pso.errors import NoValidPointError
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.interruption import StepAbandonedError, abandoning_steps
from pso.request.history import History
from pso.result import Result
from pso.run import blas
from pso.run.loop import Run
from pso.run.plan import Plan
from pso.types import Array, Document

OnEvaluation = Callable[[Document], Any]


class WatchedRun:
    """A run in the caller's process, with all that its driver has to keep up to date."""

    def __init__(
        self,
        plan: Plan,
        history: History | None = None,
        on_evaluation: OnEvaluation | None = None,
        progress: bool = False,
    ) -> None:
        self.plan, self.on_evaluation, self._started = plan, on_evaluation, monotonic()
        self.one_blas_thread, self.annotations = blas.one_thread(plan), Annotations(plan)
        with self.one_blas_thread:
            self.run = Run(plan, log=self.annotations.kept)
            if history:
                self.annotations.add_history(self.run, history)
        self.bar = ProgressBar(self.run) if progress else None
        self.is_shown, self.is_cancelled = progress or on_evaluation is not None, False
        self.is_in_step = False  # Ctrl-C can come at any time, even half way through a step.

    def solve(self, drive: Callable[[], None]) -> Result:
        """Let `drive` bring the run to its end, or to where the caller has cancelled it."""
        try:
            with suppress(StepAbandonedError), abandoning_steps(self._is_late):
                drive()
            if not self.run.stop_reason:
                self.run.halt("cancelled" if self.is_cancelled else "max_seconds")
            self.is_in_step = False
            return self.annotations.result(self.run)
        except BaseException as error:
            self._attach_result(error)
            raise
        finally:
            if self.bar:
                self.bar.close()

    def seconds(self) -> float:
        return monotonic() - self._started

    def show(self, ids: Sequence[int], points: Array, observations: Any) -> None:
        """Show new evaluations to the caller, who may cancel the run."""
        if self.bar:
            self.bar.advance(len(ids))
        if self.on_evaluation is not None:
            problem = self.plan.problem
            new = EvaluatedPoints(points, problem.outputs.stack(observations))
            for row in rows_of(problem, ids, new, self.annotations.infos):
                # A function that only saves the row may return something, as `file.write` does.
                returned = self.on_evaluation(row)
                self.is_cancelled |= returned is True or returned is np.True_

    def _is_late(self) -> bool:
        return self.seconds() > self.plan.stop.max_seconds

    def _attach_result(self, error: BaseException) -> None:
        run, reason = self.run, "failed" if isinstance(error, Exception) else "cancelled"
        if self.is_in_step and not self.plan.problem.benchmark:
            run.abandon(reason, max(run.counted, int((self.annotations.kept.ids >= 0).sum())))
        elif not run.stop_reason:
            run.halt(reason)
        result = None
        with suppress(NoValidPointError):
            result = self.annotations.result(run)
        vars(error)["pso_result"] = result
        if result:
            count = result.evaluations
            error.add_note(f"The result of {count} evaluations is in this exception's pso_result.")
        elif not isinstance(error, NoValidPointError):
            error.add_note("No point was valid so far, so this exception's pso_result is None.")
