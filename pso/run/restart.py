"""Brings a run's state in line with its log: it counts the rows again, and restarts the search."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pso import trace
from pso.problem.evaluated import EvaluatedPoints
from pso.run.log import Log, LoggedRows, overruled_rows
from pso.run.plan import Plan
from pso.run.recount import recount
from pso.run.state import RunState
from pso.run.steps import Steps
from pso.types import Array, Mask, ObservationsById


@dataclass(frozen=True)
class Restarter:
    """Shares these objects with its `Run`. It reads only the rows that the run has received."""

    plan: Plan
    state: RunState
    steps: Steps
    log: Log
    known: ObservationsById  # the uncounted values

    def restart(self) -> None:
        self.steps.detach()
        self.state.restart(self.plan, self._counted_rows())

    def recount(self, whole_trace: bytes) -> trace.Table:
        """Work out the totals from the log, and return the trace that goes with them."""
        state = self.state
        if state.history:
            state.history.overruled = self.find_overruled()
        state.set_aside = []
        for chunk in self._rows() if self.known else ():
            is_aside = self._are_pending(chunk) & (chunk.excluded | self._have_moved(chunk))
            state.set_aside += chunk.ids[is_aside].tolist()
        return recount(self.plan, state, self._counted_rows(), whole_trace)

    def find_overruled(self) -> list[int]:
        is_possible = self.state.history_rows and not self.plan.problem.noisy
        return overruled_rows(self._rows(), self.plan.problem.outputs) if is_possible else []

    def would_overrule(self, ids: Sequence[int], observations: Array) -> bool:
        """Whether one of these values of pending points contradicts a row of history."""
        if not ((history := self.state.history) and history.watched and len(ids)):
            return False
        fresh = EvaluatedPoints(self.steps.points_of(ids), observations)
        return history.is_overruled_by(self.plan.problem.outputs.without_series(fresh))

    def watch_history(self) -> None:
        """An earlier release did not note which rows of history a fresh value would overrule."""
        if (history := self.state.history) and history.count and not history.watched:
            for chunk in self._counted_rows():
                history.watch(self.plan.problem, chunk.rows.take((chunk.ids < 0) & ~chunk.excluded))

    def _rows(self) -> Iterable[LoggedRows]:
        totals = self.state.totals
        return self.log.read(totals, totals.evaluations + len(self.known), self.state.history_rows)

    def _counted_rows(self) -> Iterator[LoggedRows]:
        """Also mark as excluded the rows that are overruled, and those that a step will count."""
        overruled = self.state.history.overruled if self.state.history else []
        for chunk in self._rows():
            is_awaited = self._are_pending(chunk) & ~self._have_moved(chunk)
            is_overruled = np.isin(chunk.sequences, overruled)
            yield chunk._replace(excluded=chunk.excluded | is_overruled | is_awaited)

    def _are_pending(self, chunk: LoggedRows) -> Mask:
        return np.isin(chunk.ids, self.steps.pending_ids)

    def _have_moved(self, chunk: LoggedRows) -> Mask:
        """Mark the rows of pending ids that were made at other points than the pending ones."""
        marks = self._are_pending(chunk)
        proposed = self.steps.points_of(chunk.ids[marks].tolist())
        marks[marks] = (chunk.rows.points[marks] != proposed).any(axis=1)
        return marks
