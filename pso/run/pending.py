"""The points that a run has proposed and not yet counted, and what decides which points those are.

Points that violate linear constraints are repaired, and a `deterministic` run leaves out the
points that it has already evaluated.
"""

from dataclasses import dataclass, field
from hashlib import sha1
from typing import Protocol, Self

import numpy as np

from pso.algorithms.base import Proposal
from pso.checkpoint import stored
from pso.problem.linear.repair import find_feasible_point
from pso.problem.outputs import OutputSpec
from pso.problem.spec import ProblemSpec
from pso.types import Array, Indices, Mask, Observation

REPEATS, SWEEP = "repeats", "sweep"  # the phases of the points that the run itself chooses


def fingerprint(point: Array) -> str:
    """Hash a point's little-endian floats with SHA-1, the only digest that Redis scripts have."""
    return sha1(point.astype("<f8", copy=False).tobytes(), usedforsecurity=False).hexdigest()


class EvaluationCache(Protocol):
    """The cache is kept out of checkpoints, which would otherwise grow with every batch.

    It holds only the scalars of an observation.
    """

    def look_up(self, fingerprints: list[str]) -> list[Observation | None]:
        """Return each point's observation, or None if it has not been evaluated."""

    def add(self, points: Array, observations: Array, *, is_history: bool = False) -> None:
        """An evaluation replaces what is known of its point, and a row of history does not."""


class LocalCache:
    """The cache of a run in the caller's own process."""

    def __init__(self, observations: dict[str, Observation] | None = None) -> None:
        self.observations = observations or {}  # the observation for each fingerprint

    def look_up(self, fingerprints: list[str]) -> list[Observation | None]:
        return list(map(self.observations.get, fingerprints))

    def add(self, points: Array, observations: Array, *, is_history: bool = False) -> None:
        for key, observation in zip(map(fingerprint, points), observations.tolist(), strict=True):
            if not (is_history and key in self.observations):
                self.observations[key] = observation


@stored("discarded")
@dataclass(frozen=True)
class Discarded:
    """The points whose ids were closed with no value and at no cost. None is proposed again."""

    ids: list[int]
    points: Array

    def holds(self, points: Array) -> Mask:
        known = set(map(fingerprint, self.points + 0.0))
        return np.array([fingerprint(point) in known for point in points + 0.0], bool)


@stored("pending_batch")
@dataclass
class PendingBatch:
    """The pending points of a run without `parallel`."""

    phase: str
    points: Array  # the points to evaluate, in order of id
    # The next two fields are set if some of the proposed points may need no evaluation.
    cached: Array | None = None  # the observations of those points, and then an invalid one
    sources: Indices | None = None  # each proposed point's row in [evaluated, cached]
    # This is None if the algorithm holds the batch itself, or if the run has chosen the points.
    proposal: Proposal | None = None
    ids: list[int] | None = None  # This is set once a discarded point has left a gap in the ids.

    @classmethod
    def deduplicated(
        cls,
        phase: str,
        points: Array,
        allowed: Mask,
        outputs: OutputSpec,
        cache: EvaluationCache | None,
    ) -> Self:
        """Score the points that are not allowed as invalid. With a cache, skip repeated points."""
        rows = np.flatnonzero(allowed)
        if not cache:
            sources = np.where(allowed, allowed.cumsum() - 1, len(rows))
            return cls(phase, points[rows], outputs.stack([outputs.invalid]), sources)
        points = points + 0.0  # This gives −0 the same fingerprint as 0.
        keys = [fingerprint(points[row]) for row in rows]
        first_rows = dict(zip(keys[::-1], rows[::-1], strict=True))
        found = zip(first_rows, cache.look_up(list(first_rows)), strict=True)
        cached = {key: observation for key, observation in found if observation is not None}
        new = sorted(first_rows.keys() - cached.keys(), key=first_rows.__getitem__)
        indices = {key: index for index, key in enumerate([*new, *cached])}
        sources = np.full(len(points), len(indices))
        sources[rows] = [indices[key] for key in keys]
        observations = outputs.stack([*cached.values(), outputs.invalid])
        return cls(phase, points[[first_rows[key] for key in new]], observations, sources)

    def discard(self, row: int, outputs: OutputSpec) -> None:
        """Remove a point, so that the algorithm gets an invalid observation for it."""
        if self.cached is None or self.sources is None:
            self.cached = outputs.stack([outputs.invalid])
            self.sources = np.arange(len(self.points))
        invalid_row = len(self.points) + len(self.cached) - 1
        sources = np.where(self.sources == row, invalid_row, self.sources)
        self.points, self.sources = np.delete(self.points, row, axis=0), sources - (sources > row)

    def complete(self, evaluated: Array) -> Array:
        """Return an observation for every point that the algorithm proposed."""
        if self.cached is None:
            return evaluated
        return np.concatenate([evaluated, self.cached])[self.sources]


@stored("enumeration")
@dataclass
class Enumeration:
    """Walks through a small discrete space, once the algorithm proposes no new points."""

    passed: int = 0  # the index of the next point in `ProblemSpec.every_point`

    def has_more(self, problem: ProblemSpec) -> bool:
        return problem.every_point is not None and self.passed < len(problem.every_point)

    def take(self, count: int, problem: ProblemSpec) -> Array:
        assert problem.every_point is not None
        self.passed += count
        return problem.every_point[self.passed - count : self.passed].copy()


@stored("pending_point")
@dataclass
class PendingPoint:
    """One pending point of a parallel run."""

    id: int
    point: Array
    proposals: list[Proposal]  # The first one opened the point, and any others await its value.

    @property
    def phase(self) -> str:
        return self.proposals[0].phase


@stored("slots")
@dataclass
class Slots:
    """The pending points of a parallel run. Each value that arrives frees a slot."""

    queue: Array  # the initial points or a round of repeats, which come before any proposal
    pending: list[PendingPoint] = field(default_factory=list)  # This is sorted by id.
    opened: int = 0  # how many points have an id, which is also the next id
    is_repeating: bool = False  # whether a round of repeats is in the queue or pending
    enumeration: Enumeration = field(default_factory=Enumeration)
    # These are the evaluations, `parallel` and the budget at the last refill, which is made once.
    filled_for: list[int] = field(default_factory=list)

    def index(self, point_id: int) -> int:
        return next(row for row, each in enumerate(self.pending) if each.id == point_id)

    def open(self, point: Array, proposal: Proposal) -> None:
        self.pending.append(PendingPoint(self.opened, point, [proposal]))
        self.opened += 1


def repaired(
    problem: ProblemSpec, positions: Array, needs_feasible: bool
) -> tuple[Array, Array, Mask]:
    """Return the points, their positions after any repair, and which of them are allowed."""
    space, repair = problem.space, problem.repair
    if not repair:
        return space.points(positions), positions, np.ones(len(positions), bool)
    # A variable that the repair activates takes the value that the algorithm gave it.
    proposed = (space.unconditional_points if space.conditional.any() else space.points)(positions)
    points, allowed = repair(proposed)
    if needs_feasible and not allowed.any():
        points[0], allowed[0] = find_feasible_point(repair.constraints, space), True
    changed = (points != proposed) & space.active(points)
    moved = changed[:, space.free] & allowed[:, np.newaxis]
    return points, np.where(moved, space.positions(points), positions), allowed
