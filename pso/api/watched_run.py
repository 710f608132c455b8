"""What `pso.minimize` does around any run: it shows evaluations, and loses none to an exception."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from time import monotonic
from types import TracebackType
from typing import Any, Self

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
    """A context in which a run is driven. An exception leaves it with the result so far."""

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
        self._contexts = ExitStack()

    def __enter__(self) -> Self:
        limit = self.plan.stop.max_seconds
        self._contexts.enter_context(abandoning_steps(lambda: self.seconds() > limit))
        if self.bar:
            self._contexts.callback(self.bar.close)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> bool:
        with self._contexts:
            if is_late := isinstance(error, StepAbandonedError):  # It ran long after the deadline.
                self.run.halt("max_seconds")
            elif error:
                self._attach_result(error)
            elif not self.run.stop_reason:
                self.run.halt("cancelled")
        return is_late

    def seconds(self) -> float:
        return monotonic() - self._started

    def result(self) -> Result:
        return self.annotations.result(self.run)

    def show(self, ids: Sequence[int], points: Array, observations: Any) -> None:
        """Show new evaluations to the caller, who may cancel the run."""
        if self.bar:
            self.bar.advance(len(ids))
        if self.on_evaluation is not None:
            problem = self.plan.problem
            new = EvaluatedPoints(points, problem.outputs.stack(observations))
            for row in rows_of(problem, ids, new, self.annotations.infos):
                self.is_cancelled |= bool(self.on_evaluation(row))

    def _attach_result(self, error: BaseException) -> None:
        run, reason = self.run, "failed" if isinstance(error, Exception) else "cancelled"
        if self.is_in_step and not self.plan.problem.benchmark:
            run.abandon(reason, max(run.counted, int((self.annotations.kept.ids >= 0).sum())))
        elif not run.stop_reason:
            run.halt(reason)
        try:
            result = self.result()
            note = (
                f"The result of {result.evaluations} evaluations is in this exception's pso_result."
            )
        except NoValidPointError:
            result, note = (
                None,
                "No point was valid so far, so this exception's pso_result is None.",
            )
        # The instance's own dict takes these even if its class is frozen.
        vars(error).update(pso_result=result, __notes__=[*getattr(error, "__notes__", ()), note])
