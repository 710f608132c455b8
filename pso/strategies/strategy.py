"""A strategy: one way of searching, from its start to its own end."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from pso.algorithm import Context
from pso.evaluation import Scores
from pso.types import Array

# The most that points × variables may be in a batch whose size no parameter sets.
BATCH_CELLS = 250_000


@dataclass
class Strategy(ABC):
    """Unlike an algorithm, it is its own state, and goes into checkpoints whole.

    while not strategy.ended:
        strategy.tell(scores_of(strategy.x), context)
    """

    phase: ClassVar[str]  # its name in the trace

    x: Array  # the open batch; a run that evaluates other positions instead puts them here

    @property
    def ended(self) -> bool:
        return not len(self.x)

    def end(self) -> None:
        self.x = self.x[:0]

    @abstractmethod
    def tell(self, scores: Scores, context: Context) -> None:
        """Learn from the open batch's scores, and open the next or end."""


def batch_room(context: Context, min_batch: int) -> int:
    return max(BATCH_CELLS // max(context.box.dimensions, context.shape.inequalities), min_batch)


def outdone(low: float, high: float, context: Context, margin: float = 100) -> bool:
    """Whether values within this range are settling in a basin worse than the best one known."""
    return margin * (high / 2 - low / 2) < low / 2 - float(context.elite_scores.value[0]) / 2
