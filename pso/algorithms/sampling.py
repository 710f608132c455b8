"""Random positions: swarm initializers, mutations, random search, and the sampling stages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from pso.algorithms.base import Algorithm, BatchAlgorithm, Context, MemoryBound, Proposal, Strategy
from pso.checkpoint import restartable, stored
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.problem.space import Box
from pso.schema.fields import PointCount
from pso.types import Array, Mask, Random

MAX_MOVED = 20  # about the most variables that one mutation moves
GUESS_FRACTION = 0.3  # the fraction of a plateau's samples that lie around the initial points

# An initializer returns the positions and velocities of a new swarm.
Initializer = Callable[[int, float, Box, Random], tuple[Array, Array]]


def uniform(size: int, max_speed: float, box: Box, rng: Random) -> tuple[Array, Array]:
    """Draw uniform positions, and uniform velocities of at most half the box's width."""
    x = box.sample(size, rng)
    return x, min(max_speed, 0.5) * box.width * rng.uniform(-1, 1, x.shape)


def latin_hypercube(size: int, max_speed: float, box: Box, rng: Random) -> tuple[Array, Array]:
    """Place one particle, at rest, in each of `size` equal segments of every coordinate."""
    segments = rng.random((size, box.dimensions)).argsort(axis=0)
    x = box.at((segments + rng.random(segments.shape)) / size)
    return x, np.zeros_like(x)


def default_sample_size(dimensions: int) -> int:
    """The size of the first sample of `auto` and `gp`."""
    return min(dimensions + 4, 10)


def duplicates(x: Array, known: Array) -> Mask:
    """Mark the rows of `x` that equal a row of `known` or an earlier row of `x`."""
    rows = [row.tobytes() for row in np.concatenate([known, x])]
    first_index = dict(zip(rows[::-1], range(len(rows))[::-1], strict=True))
    return np.array([first_index[row] < i for i, row in enumerate(rows)], bool)[len(known) :]


def is_plateau(scores: Scores) -> bool:
    """Whether the points give no direction, as none is valid or many tie for the best."""
    if not scores.valid.any():
        return True
    best = scores.take(ranking.order(scores)[:1])
    ties = (scores.value == best.value).reshape(len(scores.value), -1).all(axis=1)
    ties &= scores.violation == best.violation
    return bool(ties.sum() >= max(len(ties) / 3, 2))


def random_subsets(draws: Array, fractions: Array) -> Mask:
    """Select about `fractions` of each row's variables, and at least one, from uniform draws."""
    selected: Mask = draws <= np.maximum(draws.min(axis=1, keepdims=True), fractions)
    return selected


@stored("samples")
@dataclass
class Samples:
    """The state of random search, which is only its pending batch."""

    x: Array


@dataclass(frozen=True)
class RandomSearch(BatchAlgorithm[Samples]):
    """The variant `random`, which draws every batch uniformly from the box."""

    swarm_size: Annotated[int, PointCount(1, about="The number of samples in an iteration.")] = 40

    def memory_bound(self, dimensions: int) -> MemoryBound:
        return MemoryBound(self.swarm_size, self.swarm_size * dimensions)

    def phase(self, state: Samples) -> str:
        return "random"

    def start(self, context: Context) -> Samples:
        return Samples(context.box.sample(self.swarm_size, context.rng))

    def ask(self, state: Samples) -> Array:
        return state.x

    def replace_batch(self, state: Samples, positions: Array) -> None:
        state.x = positions

    def tell(self, state: Samples, scores: Scores, context: Context) -> None:
        state.x = context.box.sample(self.swarm_size, context.rng)


@dataclass(frozen=True)
class AsyncRandomSearch(Algorithm[None]):
    """Random search for a parallel run, which needs no scores to go on."""

    def memory_bound(self, dimensions: int) -> MemoryBound:
        return MemoryBound(1, 0)

    def start(self, context: Context) -> None:
        return None

    def propose(self, state: None, pending: Sequence[Proposal], context: Context) -> Proposal:
        return random_proposal(context)

    def observe(self, state: None, proposal: Proposal, scores: Scores, context: Context) -> None:
        pass


def random_proposal(context: Context) -> Proposal:
    """Propose one point, drawn uniformly from the box."""
    return Proposal(context.box.sample(1, context.rng), "random", "random")


@restartable
@dataclass
class Sample(Strategy):
    """A strategy that evaluates one batch and then ends."""

    phase = "sample"

    @classmethod
    def everywhere(cls, count: int, context: Context) -> Self:
        structure, rng = context.structure, context.rng
        return cls(structure.inside(latin_hypercube(count, 0, structure.region, rng)[0], rng))

    def tell(self, scores: Scores, context: Context) -> None:
        self.end()


def mutated(parents: Array, count: int, context: Context, scale: float = 0.3) -> Array:
    """Move some variables of random parents, by steps of up to about `scale` box widths."""
    rng, structure = context.rng, context.structure
    origins = parents[rng.integers(len(parents), size=count)]
    fractions = rng.uniform(0, 1.5, (count, 1)) * min(MAX_MOVED / context.box.dimensions, 1)
    is_moved = random_subsets(rng.random(origins.shape), fractions)
    # A short step would never change a discrete variable, so about one of them jumps.
    jumps = rng.random(origins.shape) < 1 / (structure.discrete + 1)
    return moved(origins, is_moved, jumps, scale, context)


def moved(origins: Array, is_moved: Mask, jumps: Mask, scale: float, context: Context) -> Array:
    """Take a normal step in the marked variables. Those that jump change their grid value."""
    box, rng, structure = context.structure.region, context.rng, context.structure
    lengths = scale * box.width * 10 ** rng.uniform(-1.5, 0, (len(origins), 1))
    steps = np.zeros(origins.shape)
    steps[is_moved] = rng.standard_normal(np.count_nonzero(is_moved))
    steps *= lengths
    if structure.discrete and len(origins):
        steps += jumps * rng.choice([-1, 1], steps.shape) * structure.space.grid_spacing(origins[0])
    targets = box.clipped(origins + steps)
    if structure.unordered.any():
        choices = np.where(jumps, box.sample(len(origins), rng), origins)
        targets = np.where(structure.unordered, choices, targets)
    return structure.towards(origins, targets)


def exploring(count: int, context: Context) -> Array:
    """Sample the whole box. If the user gave a guess, some points lie around it, at any scale."""
    box, rng, guesses = context.box, context.rng, context.structure.guesses
    x = latin_hypercube(count, 0, box, rng)[0]
    if len(guesses):
        rows = np.flatnonzero(rng.random(count) < GUESS_FRACTION)
        centres = guesses[rng.integers(len(guesses), size=len(rows))]
        scales = np.power(10, -rng.exponential(3, (len(rows), 1)))
        steps = scales * (x[rows] - box.at(np.full(box.dimensions, 0.5)))
        x[rows] = (centres + steps).clip(box.lower, box.upper)
    return context.structure.inside(x, rng)


@restartable
@dataclass
class Exploration(Strategy):
    """Samples at random until some point is valid, and better than a plateau."""

    phase = "sample"

    plateau: Scores  # the best scores so far

    def tell(self, scores: Scores, context: Context) -> None:
        best = context.incumbent_scores if len(context.incumbent) else self.plateau
        # In a parallel run, the better point may have come from a free slot.
        is_from_outside = ranking.better(best, scores.concatenated(self.plateau)).all()
        if is_from_outside or (
            ranking.better(scores, self.plateau).any() and not is_plateau(scores)
        ):
            self.end()
        else:
            self.plateau = best
            self.x = exploring(len(self.x), context)
