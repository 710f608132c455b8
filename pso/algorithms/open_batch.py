"""Lets a strategy that needs whole batches take part in a parallel run."""

from dataclasses import dataclass, field

import numpy as np

from pso.algorithms.base import Context, Proposal
from pso.checkpoint import restartable
from pso.problem.scores import Scores
from pso.types import Array


@restartable
@dataclass
class OpenBatch:
    """Hands out the rows of a batch, singly if the run is parallel, and collects their scores."""

    handed_out: int = 0
    rows: list[int] = field(default_factory=list)  # the rows that are back, in order of arrival
    positions: Array | None = None
    scores: Scores | None = None

    def propose(self, x: Array, phase: str, source: str, context: Context) -> Proposal | None:
        """Return the next rows of the batch `x`, or None if all of them are out."""
        if (first := self.handed_out) >= len(x):
            return None
        self.handed_out = first + 1 if context.parallel else len(x)
        return Proposal(x[first : self.handed_out].copy(), phase, source, first, is_awaited=True)

    def collect(self, proposal: Proposal, scores: Scores, size: int) -> tuple[Array, Scores] | None:
        """Take some rows. Once all `size` are back, return them in order, and start afresh."""
        self.rows += range(proposal.note, proposal.note + len(proposal.positions))
        self.positions = appended(self.positions, proposal.positions)
        self.scores = self.scores.concatenated(scores) if self.scores else scores
        if len(self.rows) < size:
            return None
        order = np.argsort(self.rows)[:size]
        batch = self.positions[order], self.scores.take(order)
        self.handed_out, self.rows, self.positions, self.scores = 0, [], None, None
        return batch


def appended(table: Array | None, rows: Array) -> Array:
    """Return a new table with further rows. None stands for an empty table."""
    return np.vstack([rows] if table is None else [table, rows])
