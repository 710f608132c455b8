"""The interfaces of a search: `Algorithm` for the run, and `Strategy` for `auto`'s stages."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from pso.checkpoint import stored
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.problem.space import Box
from pso.problem.structure import ProblemStructure
from pso.types import Array, Random

State = TypeVar("State")

# This limits points × variables in a batch whose size is not set by a parameter.
MAX_BATCH_CELLS = 250_000

# These sources of a proposal have a meaning to the run. An algorithm may add its own.
GIVEN = "given"  # The algorithm did not propose these points.
BATCH = "batch"  # The algorithm holds this batch, and proposes it again until it has the scores.
WARM_START = "warm_start"  # Initial points or rows of history replace a part of this first batch.
HISTORY = "history"  # This is the phase of given points that the run did not evaluate either.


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
    spent: int  # the evaluations so far
    left: int  # the evaluations that remain of the budget
    ending: bool = False  # whether a stopping rule other than the budget is about to end the run
    parallel: int = 0  # the number of slots, or 0 if the run advances by whole batches
    discarded: Array | None = None  # positions that will get no value, and are scored as invalid

    def is_incumbent(self, scores: Scores) -> bool:
        """Whether the scores of a single point equal those of the incumbent."""
        best = self.incumbent_scores
        pairs = (scores.value, best.value), (scores.violation, best.violation)
        return all(np.array_equal(*pair) for pair in pairs)


@stored("point_proposal")
@dataclass
class Proposal:
    """Positions that an algorithm wants to have evaluated. In a parallel run there is only one."""

    positions: Array  # The run moves those that have to be repaired.
    phase: str  # the name that the trace shows for these positions
    source: str = GIVEN  # the part of the algorithm that proposed the positions
    note: Any = None  # whatever the source needs in order to recognize the proposal
    is_awaited: bool = False  # whether the source cannot go on without the scores


class Status(NamedTuple):
    """What the run has to know about the state of its algorithm."""

    finishing: bool = False  # A final stage is running, which an iteration limit must not end.
    fits_model: bool = False  # Each proposal fits a model, which takes milliseconds.
    found_noise: bool = False  # One point has been seen to give different values.
    # For a noisy objective, this returns the positions that a model rates best, in that order.
    estimate_best: Callable[[Context], Array | None] | None = None
    # For a fit, this says whether a local search has converged at the incumbent.
    is_settled: Callable[[], bool] | None = None


class MemoryBound(NamedTuple):
    """An upper bound on what an algorithm holds at any one time."""

    points: int  # the size of the largest batch
    numbers: int  # the numbers in the algorithm's state, apart from scores
    per_output: int = 0  # further numbers for the objective and for each side of a constraint


class Algorithm(ABC, Generic[State]):
    """Proposes positions and is told their scores. It never calls the objective.

    An algorithm is a frozen dataclass of parameters and parts. Whatever changes during a run
    belongs in its `State`, which goes into checkpoints.
    """

    archive_size = 100  # the most points that the run keeps in its Pareto archive
    thinning = "crowding"  # how the run chooses points to drop from a full archive
    uses_blas = False

    def sized(self, dimensions: int) -> Self:
        """Resolve the defaults that depend on the dimension. Raise if the problem is too large."""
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

    @abstractmethod
    def propose(
        self, state: State, pending: Sequence[Proposal], context: Context
    ) -> Proposal | None:
        """Return the next positions, or None if every part of the algorithm awaits `pending`."""

    def relocate(self, state: State, proposal: Proposal) -> None:
        """Learn that a batch was repaired. Only an algorithm that holds its batch needs this."""

    @abstractmethod
    def observe(self, state: State, proposal: Proposal, scores: Scores, context: Context) -> None:
        """Take the scores of a proposal. A source that is unknown counts as `GIVEN`."""

    def status(self, state: State) -> Status:
        return _PLAIN_STATUS


_PLAIN_STATUS = Status()


class BatchAlgorithm(Algorithm[State]):
    """An algorithm that holds one batch in its state, and needs all of its scores to go on."""

    @abstractmethod
    def phase(self, state: State) -> str:
        """Return the trace's name for the strategy that proposed the batch."""

    @abstractmethod
    def ask(self, state: State) -> Array:
        """Return the batch, with one position inside the box per row, without side effects."""

    @abstractmethod
    def replace_batch(self, state: State, positions: Array) -> None:
        """Replace the batch with repaired positions, or with the user's own points."""

    @abstractmethod
    def tell(self, state: State, scores: Scores, context: Context) -> None:
        """Update the state with the scores of the batch, and prepare the next one."""

    def warm_start(self, state: State, scores: Scores, context: Context) -> None:
        """Take the place of `tell` for a first batch that holds the user's own points."""
        self.tell(state, scores, context)

    def add_evaluations(self, state: State, x: Array, scores: Scores, context: Context) -> None:
        """Take evaluations that are not of the batch, best first.

        The context's incumbent holds them already, which is all that some algorithms need.
        """

    def propose(self, state: State, pending: Sequence[Proposal], context: Context) -> Proposal:
        return Proposal(self.ask(state), self.phase(state), BATCH)

    def relocate(self, state: State, proposal: Proposal) -> None:
        self.replace_batch(state, proposal.positions)

    def observe(self, state: State, proposal: Proposal, scores: Scores, context: Context) -> None:
        if proposal.source == BATCH:
            self.tell(state, scores, context)
        elif proposal.source == WARM_START:
            size = len(self.ask(state))
            is_too_large = len(proposal.positions) > size
            rows = ranking.order(scores)[:size] if is_too_large else np.arange(size)
            self.replace_batch(state, proposal.positions[rows])
            self.warm_start(state, scores.take(rows), context)
        else:
            self.add_evaluations(state, proposal.positions, scores, context)


@dataclass
class Strategy(ABC):
    """A search that runs as one stage. Unlike an algorithm, it holds its own state.

    The caller evaluates `x` and passes the scores to `tell`, until the strategy has `ended`.
    """

    phase: ClassVar[str]  # the strategy's name in the trace

    x: Array  # This is the pending batch. A caller that evaluates other positions stores them here.

    @property
    def ended(self) -> bool:
        return not len(self.x)

    def end(self) -> None:
        self.x = self.x[:0]

    @abstractmethod
    def tell(self, scores: Scores, context: Context) -> None:
        """Take the pending batch's scores, and either prepare the next batch or end."""


def max_batch_size(context: Context, min_batch: int) -> int:
    """Return the most points that a strategy may propose at once, which bounds the memory."""
    structure, simulated = context.structure, context.structure.outputs.simulated
    cells_per_point = max(context.box.dimensions, structure.inequalities, simulated)
    return max(MAX_BATCH_CELLS // cells_per_point, min_batch)


def cannot_beat_incumbent(low: float, high: float, context: Context, margin: float = 100) -> bool:
    """Whether a search with recent values in [low, high] is converging above the incumbent."""
    # Halving first keeps the differences from overflowing.
    return margin * (high / 2 - low / 2) < low / 2 - float(context.incumbent_scores.value[0]) / 2
