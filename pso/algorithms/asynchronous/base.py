"""The interface of an asynchronous algorithm, and the adapter that serves a batch through it."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pso.algorithms.base import AlgorithmBase, Context, State
from pso.checkpoint import stored
from pso.problem.scores import Scores
from pso.types import Array

GIVEN = "given"  # the source of a point that the algorithm did not propose
HISTORY = "history"  # the phase of such a point if the run did not evaluate it either


@stored("point_proposal")
@dataclass
class Proposal:
    position: Array  # the run moves it if it has to be repaired
    phase: str
    source: str = GIVEN  # the part of the algorithm that proposed it
    note: Any = None  # what that part needs to recognize it by
    is_awaited: bool = False  # whether that part cannot go on without its scores


class AsyncAlgorithm(AlgorithmBase[State]):
    """It can propose a point at any time, and takes scores in any order."""

    @abstractmethod
    def propose(self, state: State, pending: list[Proposal], context: Context) -> Proposal | None:
        """Return the next point, or None if every part of the algorithm is waiting."""

    @abstractmethod
    def observe(self, state: State, proposal: Proposal, scores: Scores, context: Context) -> None:
        """Take one point's scores. A source that it does not know counts as `GIVEN`."""


@stored("open_batch")
@dataclass
class OpenBatch:
    """Hands out the rows of a batch one by one, and collects their scores."""

    handed_out: int = 0
    rows: list[int] = field(default_factory=list)  # those that are back, in order of arrival
    positions: Array | None = None
    scores: Scores | None = None

    def propose(self, x: Array, phase: str, source: str) -> Proposal | None:
        if self.handed_out >= len(x):
            return None
        row, self.handed_out = self.handed_out, self.handed_out + 1
        return Proposal(x[row].copy(), phase, source, row, is_awaited=True)

    def add(self, proposal: Proposal, scores: Scores) -> None:
        self.rows.append(proposal.note)
        self.positions = appended(self.positions, proposal.position)
        self.scores = self.scores.concatenated(scores) if self.scores else scores

    def close(self, size: int) -> tuple[Array, Scores] | None:
        """Return the evaluated positions and their scores once all are back, and start afresh."""
        if self.positions is None or not self.scores or len(self.rows) < size:
            return None
        order = np.argsort(self.rows)
        batch = self.positions[order], self.scores.take(order)
        self.handed_out, self.rows, self.positions, self.scores = 0, [], None, None
        return batch


def appended(rows: Array | None, row: Array) -> Array:
    return row[np.newaxis].copy() if rows is None else np.vstack([rows, row])


def positions_of(proposals: list[Proposal], context: Context) -> Array:
    return np.reshape([each.position for each in proposals], (-1, context.box.dimensions))


def is_incumbent(scores: Scores, context: Context) -> bool:
    best = context.incumbent_scores
    pairs = (scores.value, best.value), (scores.violation, best.violation)
    return all(np.array_equal(*pair) for pair in pairs)
