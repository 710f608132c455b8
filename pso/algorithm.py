"""What the run loop asks of an algorithm."""

from dataclasses import dataclass
from typing import Protocol, TypeVar

from pso.evaluation import Scores
from pso.space import Box
from pso.types import Array, Random

State = TypeVar("State")


@dataclass(frozen=True)
class Context:
    """All that an algorithm may know of the run that it serves."""

    box: Box
    rng: Random
    progress: float  # the share of the budget that is spent, from 0 to 1


class Algorithm(Protocol[State]):
    """Proposes batches and is told their scores. It never calls the objective.

    An algorithm is a frozen dataclass of parameters and parts. Whatever changes during a run
    belongs in its `State`, which goes into checkpoints.
    """

    @property
    def batch_size(self) -> int:
        """The most points that a batch holds."""

    def phase(self, state: State) -> str:
        """What the trace calls the strategy behind the open batch."""

    def start(self, context: Context) -> State:
        """Make the first state, and so the first batch."""

    def ask(self, state: State) -> Array:
        """The open batch: one position inside the box per row. Asking changes nothing."""

    def tell(self, state: State, scores: Scores, context: Context) -> None:
        """Learn from the open batch's scores, and open the next."""
