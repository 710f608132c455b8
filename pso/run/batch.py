"""Builds the batch to evaluate from the positions that an algorithm proposes.

Initial points are inserted, points that violate linear constraints are repaired, and a
`deterministic` run leaves out the points that it has already evaluated.
"""

from dataclasses import dataclass
from hashlib import sha1
from typing import Any, Protocol

import numpy as np

from pso.algorithms.base import Context
from pso.checkpoint import stored
from pso.problem import ranking
from pso.problem.linear.repair import find_feasible_point
from pso.problem.scores import Scores
from pso.run.plan import Plan
from pso.run.totals import RunTotals
from pso.types import Array, Indices, Mask, Observation


def fingerprint(point: Array) -> str:
    """Hash a point's little-endian floats with SHA-1, the only digest that Redis scripts have."""
    return sha1(point.astype("<f8", copy=False).tobytes(), usedforsecurity=False).hexdigest()


class EvaluationCache(Protocol):
    """The cache is kept out of checkpoints, which would otherwise grow with every batch."""

    def look_up(self, fingerprints: list[str]) -> list[Observation | None]:
        """Return each point's observation, or None if it has not been evaluated."""

    def add(self, points: Array, observations: Array) -> None: ...


class LocalCache:
    def __init__(self, observations: dict[str, Observation] | None = None) -> None:
        self.observations = observations or {}  # by fingerprint

    def look_up(self, fingerprints: list[str]) -> list[Observation | None]:
        return list(map(self.observations.get, fingerprints))

    def add(self, points: Array, observations: Array) -> None:
        for key, observation in zip(map(fingerprint, points), observations.tolist(), strict=True):
            self.observations.setdefault(key, observation)  # the first one stands, as in a job


@stored("pending_batch")
@dataclass
class PendingBatch:
    phase: str
    points: Array  # to be evaluated, in order of id
    # The other two fields are set if some proposed points may not need an evaluation.
    cached: Array | None = None  # their observations, ending with an invalid one
    sources: Indices | None = None  # each proposed point's row in [evaluated, cached]

    @classmethod
    def deduplicated(
        cls, phase: str, points: Array, allowed: Mask, plan: Plan, cache: EvaluationCache | None
    ) -> "PendingBatch":
        """Score the points that are not allowed as invalid. With a cache, skip repeated points."""
        rows, outputs = np.flatnonzero(allowed), plan.problem.outputs
        if not cache:
            sources = np.where(allowed, allowed.cumsum() - 1, len(rows))
            return cls(phase, points[rows], outputs.stack([outputs.invalid]), sources)
        points = points + 0.0  # gives −0 the same fingerprint as 0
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

    def complete(self, evaluated: Array) -> Array:
        """Return an observation for every point that the algorithm proposed."""
        if self.cached is None:
            return evaluated
        return np.concatenate([evaluated, self.cached])[self.sources]


@dataclass(frozen=True)
class BatchBuilder:
    """`state` is the algorithm's state, and `totals` covers the batches before the pending one."""

    plan: Plan
    cache: EvaluationCache | None

    def propose(self, state: Any, totals: RunTotals, given: Array, known: int = 0) -> PendingBatch:
        """In a first batch, `known` rows of history and the `given` points replace as many."""
        plan, phase = self.plan, self.plan.algorithm.phase(state)
        positions = plan.algorithm.ask(state)
        is_warm = totals.iteration < 0 and len(given) + known > 0
        if not (plan.problem.repair or plan.problem.noisy or self.cache or is_warm):
            return PendingBatch(phase, plan.problem.space.points(positions))
        needs_feasible = not (totals.evaluations or is_warm or totals.found)
        points, positions, allowed = repaired(plan, positions, needs_feasible)
        if plan.problem.repair:
            plan.algorithm.relocate(state, positions)
        if is_warm:
            replaced = known + len(given)
            points = np.concatenate([given, points[replaced:]])
            allowed = np.concatenate([np.ones(len(given), bool), allowed[replaced:]])
        left = plan.search_stop.max_evaluations - totals.evaluations
        if plan.problem.noisy and (left > 0 or totals.found):
            allowed &= allowed.cumsum() <= left  # the rest of the budget is for resampling
        return PendingBatch.deduplicated(phase, points, allowed, plan, self.cache)

    def learn(self, state: Any, scores: Scores, context: Context, given: Array) -> None:
        """Tell the algorithm the scores of its batch, whose first points may have been `given`."""
        algorithm = self.plan.algorithm
        if not len(given):
            algorithm.tell(state, scores, context)
            return
        positions = algorithm.ask(state).copy()
        if len(given) > len(positions) and algorithm.fits_model(state):
            positions = np.empty((len(given), positions.shape[1]))
        elif len(given) > len(positions):
            kept = ranking.order(scores)[: len(positions)]
            given, scores = given[kept], scores.take(kept)
        positions[: len(given)] = self.plan.problem.space.positions(given)
        algorithm.relocate(state, positions)
        algorithm.warm_start(state, scores, context)


def repaired(plan: Plan, positions: Array, needs_feasible: bool) -> tuple[Array, Array, Mask]:
    """Return the points, their positions after any repair, and which of them are allowed."""
    space, repair = plan.problem.space, plan.problem.repair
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


@stored("enumeration")
@dataclass
class Enumeration:
    """Evaluates the rest of a small discrete space, once the algorithm proposes no new points."""

    passed: int = 0  # the index in `Plan.every_point` at which the next batch starts

    @staticmethod
    def affordable(plan: Plan, totals: RunTotals) -> bool:
        unknown = plan.problem.exhausted_at - totals.remembered
        return plan.problem.every_point is not None and unknown <= plan.stop.max_evaluations

    def is_done(self, plan: Plan) -> bool:
        return plan.problem.every_point is not None and self.passed >= len(plan.problem.every_point)

    def propose(self, plan: Plan, cache: EvaluationCache | None) -> PendingBatch:
        assert plan.problem.every_point is not None
        while True:
            end = self.passed + max(plan.swarm_size, plan.min_batch)
            points, self.passed = plan.problem.every_point[self.passed : end], end
            allowed = np.ones(len(points), bool)
            batch = PendingBatch.deduplicated("sweep", points, allowed, plan, cache)
            if len(batch.points) or not len(points):
                return batch
