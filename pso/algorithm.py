"""What the run loop asks of an algorithm."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, NamedTuple, Self, TypeVar

from pso.box import Box
from pso.evaluation import Scores
from pso.shape import Shape
from pso.types import Array, Random

State = TypeVar("State")


@dataclass(slots=True)
class Context:
    """All that an algorithm may know of the run that it serves."""

    box: Box
    objectives: int
    rng: Random
    progress: float  # the share of the budget that is spent, from 0 to 1
    elite: Array  # the best position so far, or those of the front; none before a valid point
    elite_scores: Scores
    shape: Shape
    spent: int  # evaluations
    left: int
    ending: bool = False  # whether a rule other than the budget is about to end the run


class Footprint(NamedTuple):
    """The most that an algorithm ever holds."""

    points: int  # in a batch
    numbers: int  # in its state, apart from scores
    per_level: int = 0  # more numbers, for the value and for each side of a constraint


class Algorithm(ABC, Generic[State]):
    """Proposes batches and is told their scores. It never calls the objective.

    An algorithm is a frozen dataclass of parameters and parts. Whatever changes during a run
    belongs in its `State`, which goes into checkpoints.
    """

    archive_size = 100  # the most points that the run keeps of a front
    thinning = "crowding"  # how it chooses them
    uses_blas = False

    def sized(self, dimensions: int) -> Self:
        """Settle the defaults that depend on the number of variables, or refuse so many."""
        return self

    def grown(self, dimensions: int) -> Self:
        """As it is at its largest, if its batches grow during a run."""
        return self

    @abstractmethod
    def footprint(self, dimensions: int) -> Footprint:
        """For a service, which has to know a run's size before it takes it on."""

    @abstractmethod
    def phase(self, state: State) -> str:
        """What the trace calls the strategy behind the open batch."""

    @abstractmethod
    def start(self, context: Context) -> State:
        """Make the first state, and so the first batch."""

    @abstractmethod
    def ask(self, state: State) -> Array:
        """The open batch: one position inside the box per row. Asking changes nothing."""

    @abstractmethod
    def tell(self, state: State, scores: Scores, context: Context) -> None:
        """Learn from the open batch's scores, and open the next."""

    @abstractmethod
    def relocate(self, state: State, positions: Array) -> None:
        """The open batch is evaluated at these positions instead: repaired ones, or the user's."""

    def finishing(self, state: State) -> bool:
        """Whether it is in a last stage, which a count of iterations must not cut short."""
        return False

    def warm_start(self, state: State, scores: Scores, context: Context) -> None:
        """As `tell`, for a first batch that holds the user's initial points."""
        self.tell(state, scores, context)
