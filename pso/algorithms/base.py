"""The ask-and-tell interfaces: `Algorithm` for the run loop, and `Strategy` for `auto`'s stages."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

from pso.problem.scores import Scores
from pso.problem.space import Box
from pso.problem.structure import ProblemStructure
from pso.types import Array, Random

State = TypeVar("State")

# The limit on points × variables in a batch whose size is not set by a parameter.
MAX_BATCH_CELLS = 250_000


@dataclass(slots=True)
class Context:
    """Everything that an algorithm may know about its run."""

    box: Box
    objectives: int
    rng: Random
    progress: float  # the fraction of the budget that is spent, from 0 to 1
    incumbent: Array  # the best position, or the front's positions; empty until a point is valid
    incumbent_scores: Scores
    structure: ProblemStructure
    spent: int  # evaluations
    left: int
    ending: bool = False  # whether a stopping rule other than the budget is about to end the run


class MemoryBound(NamedTuple):
    """An upper bound on what an algorithm holds at any one time."""

    points: int  # in a batch
    numbers: int  # in its state, apart from scores
    per_output: int = 0  # further numbers for the objective and for each side of a constraint


class AlgorithmBase(ABC, Generic[State]):
    """Proposes positions and is told their scores. It never calls the objective.

    An algorithm is a frozen dataclass of parameters and parts. Whatever changes during a run
    belongs in its `State`, which goes into checkpoints.
    """

    archive_size = 100  # the most points that the run keeps in its Pareto archive
    thinning = "crowding"  # how the run chooses points to drop from a full archive
    uses_blas = False

    def sized(self, dimensions: int) -> Self:
        """Resolve the defaults that depend on the dimension. Raise if it is too large."""
        return self

    def grown(self, dimensions: int) -> Self:
        """Return the algorithm with the largest batch size that it can reach during a run."""
        return self

    @abstractmethod
    def memory_bound(self, dimensions: int) -> MemoryBound:
        """Bound the memory, which the service has to know before it admits a run."""

    @abstractmethod
    def start(self, context: Context) -> State:
        """Create the initial state."""

    def finishing(self, state: State) -> bool:
        """Whether a final stage is running, which an iteration limit must not cut short."""
        return False

    def fits_model(self, state: State) -> bool:
        """Whether `tell` fits a model to all evaluations so far.

        It then takes milliseconds for each point, and it accepts a batch of any size.
        """
        return False

    def estimated_best(self, state: State) -> Array | None:
        """Return the positions that a model of a noisy objective rates best, in that order."""
        return None

    def found_noise(self, state: State) -> bool:
        """Whether one point has been seen to give different values."""
        return False


class Algorithm(AlgorithmBase[State]):
    """Proposes a batch, and waits for all of its scores. Its initial state holds the first one."""

    @abstractmethod
    def phase(self, state: State) -> str:
        """Return the trace's name for the strategy that proposed the pending batch."""

    @abstractmethod
    def ask(self, state: State) -> Array:
        """Return the pending batch, one position inside the box per row, without side effects."""

    @abstractmethod
    def tell(self, state: State, scores: Scores, context: Context) -> None:
        """Update the state with the pending batch's scores, and prepare the next batch."""

    @abstractmethod
    def relocate(self, state: State, positions: Array) -> None:
        """Replace the pending batch with repaired positions, or with the user's initial points."""

    def warm_start(self, state: State, scores: Scores, context: Context) -> None:
        """Take the place of `tell` for a first batch that holds the user's initial points."""
        self.tell(state, scores, context)

    def add_evaluations(self, state: State, x: Array, scores: Scores, context: Context) -> None:
        """Take evaluations that are not of the pending batch, best first, just before `tell`.

        The context's incumbent holds them already, which is all that some algorithms need.
        """


@dataclass
class Strategy(ABC):
    """A search that runs as one stage. Unlike an algorithm, it holds its own state.

    The caller evaluates `x` and passes the scores to `tell`, until the strategy has `ended`.
    """

    phase: ClassVar[str]  # its name in the trace

    x: Array  # the pending batch; a caller that evaluates other positions stores them here

    @property
    def ended(self) -> bool:
        return not len(self.x)

    def end(self) -> None:
        self.x = self.x[:0]

    @abstractmethod
    def tell(self, scores: Scores, context: Context) -> None:
        """Take the pending batch's scores, and either prepare the next batch or end."""


def max_batch_size(context: Context, min_batch: int) -> int:
    cells_per_point = max(context.box.dimensions, context.structure.inequalities)
    return max(MAX_BATCH_CELLS // cells_per_point, min_batch)


def cannot_beat_incumbent(low: float, high: float, context: Context, margin: float = 100) -> bool:
    """Whether a search with recent values in [low, high] is converging above the incumbent."""
    # Halving first keeps the differences from overflowing.
    return margin * (high / 2 - low / 2) < low / 2 - float(context.incumbent_scores.value[0]) / 2
