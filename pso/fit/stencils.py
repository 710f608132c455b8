"""The latest stencils of a run, and which of them says most about its best point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import NamedTuple, Self

import numpy as np

from pso.checkpoint import stored
from pso.fit.derivatives import Derivatives
from pso.fit.stencil import MAX_VARIABLES, Stencil, first_steps
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.incumbent import Incumbent
from pso.problem.spec import ProblemSpec
from pso.problem.subspace import Subspace
from pso.types import Array

MAX_ROUNDS = 5
# The distances of the best point from a stencil's centre, in standard errors, beyond which a new
# stencil is wanted, and beyond which the old one is of no use. Standard errors assume that the
# derivatives are constant over a few of them.
FRESH, USABLE, USABLE_IF_NOISY = 0.1, 2.0, 6.0
SHORTER = 0.85
REACH = 4.0  # A point within so many steps of the centre counts as the centre.


class Estimate(NamedTuple):
    """Derivatives that hold at the best point."""

    stencil: Stencil
    derivatives: Derivatives
    distance: float  # from the stencil's centre to the best point, in standard errors

    def merit(self) -> tuple[bool, bool, int, bool]:
        """Prefer a complete stencil at the best point, and then the one that resolves most."""
        is_fresh, is_complete = self.distance <= FRESH, bool(self.stencil.derivatives)
        return is_fresh, is_complete, self.derivatives.rank, self.derivatives.is_conclusive


@stored("stencils")
@dataclass(frozen=True)
class Stencils:
    """Its methods return new objects, so a copy of a run's totals is independent."""

    items: Sequence[Stencil] = ()  # the latest last

    @property
    def missing(self) -> Array | None:
        """The points that the latest stencil lacks, if it lacks any."""
        return points if self.items and len(points := self.items[-1].missing) else None

    def recorded(self, problem: ProblemSpec, rows: EvaluatedPoints) -> Self:
        with np.errstate(all="ignore"):
            return replace(self, items=[each.recorded(problem, rows) for each in self.items])

    def cleared(self) -> Self:
        """Forget all values, so that the rows can be counted again."""
        return replace(self, items=[each.cleared() for each in self.items])

    def next_steps(
        self, problem: ProblemSpec, best: Incumbent, *, is_noisy: bool, is_forced: bool
    ) -> tuple[Array, int] | None:
        """Return the steps and the round of the stencil that the best point needs, if any.

        With `is_forced`, a point that needs none gets one with shorter steps.
        """
        if not can_have_stencil(problem, best):
            return None
        fresh = [x for x in self.items if _distance(problem, x, x.derivatives, best) <= FRESH]
        if not fresh:
            steps = first_steps(problem, _row(problem, best), is_noisy=is_noisy)
            return (steps, 0) if len(steps) else None
        derivatives, rounds = fresh[-1].derivatives, fresh[-1].round + 1
        if not derivatives:
            return None
        better = derivatives.better_steps() if rounds < MAX_ROUNDS else None
        if better is None and is_forced:
            better = SHORTER * derivatives.steps
        return None if better is None else (better, rounds)

    def extended(self, problem: ProblemSpec, best: Incumbent, steps: Array, round: int) -> Self:
        stencil = Stencil.around(problem, _row(problem, best), steps, round)
        return replace(self, items=[*self.items[-MAX_ROUNDS:], stencil])

    def estimate(self, problem: ProblemSpec, best: Incumbent) -> Estimate | None:
        """Return the best derivatives that hold at this point, and of equal ones the latest."""
        if not can_have_stencil(problem, best):
            return None
        limit = USABLE_IF_NOISY if problem.noisy else USABLE
        usable = [
            Estimate(stencil, derivatives, distance)
            for stencil in reversed(self.items)
            if (derivatives := stencil.differenced(problem))
            and (distance := _distance(problem, stencil, derivatives, best)) <= limit
        ]
        return max(usable, key=Estimate.merit, default=None)


def can_have_stencil(problem: ProblemSpec, best: Incumbent) -> bool:
    has_series = len(best.points) and not best.scores.lacks_series[0]
    return bool(has_series and 0 < len(problem.structure.reals) <= MAX_VARIABLES)


def deviation(problem: ProblemSpec, sum_of_squares: float, parameters: int) -> float:
    """Return the standard deviation of a weighted residual, or NaN if nothing shows it."""
    fit = problem.outputs.fit
    assert fit
    if fit.has_sigma:
        return 1.0
    return sqrt(sum_of_squares / freedom) if (freedom := len(fit.used) - parameters) > 0 else np.nan


def _row(problem: ProblemSpec, best: Incumbent) -> EvaluatedPoints:
    return EvaluatedPoints(best.points, problem.outputs.observations(best.scores))


def _distance(
    problem: ProblemSpec, stencil: Stencil, derivatives: Derivatives | None, best: Incumbent
) -> float:
    """Return how many standard errors the best point lies from a stencil's centre."""
    centre, position = problem.space.positions(np.vstack([stencil.points[:1], best.points]))
    if not stencil.has_centre or np.delete(centre != position, stencil.variables).any():
        return inf
    move = Subspace(problem.structure, stencil.variables).steps(centre, position)
    multiples = np.linalg.lstsq(stencil.steps.T, move, rcond=None)[0]
    # A move across the stencil has left a bound or a constraint that held the centre.
    across = np.abs(move - multiples @ stencil.steps).max()
    if across > 0.1 * np.abs(stencil.steps).max() + 0.01 * np.abs(move).max():
        return inf
    if np.abs(multiples).max() <= REACH:
        return 0.0
    unit = deviation(problem, best.scores.value.item(), len(stencil.steps))
    return (
        np.linalg.norm(derivatives.responses @ multiples) / unit
        if derivatives and unit > 0
        else inf
    )
