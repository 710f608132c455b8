"""The state of a swarm, and the interface between a swarm and its velocity rule."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pso.accel.dispatch import accelerated
from pso.checkpoint import stored
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.problem.space import Box
from pso.schema.parameters import Coefficient, at
from pso.types import Array, Mask, Random


@stored("particles")
@dataclass
class Particles:
    """Each array has one row per particle, and is named by its symbol in the papers."""

    x: Array  # the positions
    v: Array  # the velocities
    p: Array  # the personal best positions
    x_scores: Scores
    p_scores: Scores

    def update_bests(self, scores: Scores) -> Mask:
        """Record single-objective scores, and return which particles beat their personal best."""
        if scores.all_feasible and self.p_scores.all_feasible:
            self.x_scores = scores
            return keep_lower(self.p, self.p_scores.value, self.x, scores.value)
        improved = ranking.better(scores, self.p_scores)
        self.replace_bests(scores, improved)
        return improved

    def offer_best(self, row: int | None, position: Array, scores: Scores) -> int | None:
        """Make one position a particle's best if it is better, and then return that particle.

        Without a `row`, it is offered to the particle whose best is the worst.
        """
        bests = self.p_scores
        row = int(ranking.order(bests)[-1]) if row is None else row
        if (scores.violation[0], scores.value[0]) >= (bests.violation[row], bests.value[row]):
            return None
        self.p[row] = position
        bests.put(row, scores)
        return row

    def replace_bests(self, scores: Scores, replaced: Mask) -> None:
        """Record the current positions' scores, and make the marked positions personal bests."""
        _copy_rows(self.p, self.x, replaced)
        self.p_scores.copy_where(scores, replaced)
        self.x_scores = scores


@dataclass(slots=True)
class Step:
    """Everything that a velocity rule or a mutation may use in one iteration."""

    swarm: Particles
    g: Array  # each particle's neighbourhood best, or a single row if they all share one
    box: Box
    rng: Random
    progress: float
    max_velocity: float  # Vmax in box widths, or 1 if the swarm has no velocity limit
    topology: str = "global"

    def now(self, coefficient: Coefficient) -> float:
        """Return the value that a constant or a schedule has at the run's present progress."""
        return coefficient if isinstance(coefficient, float) else at(coefficient, self.progress)

    def random_coordinate(self) -> tuple[int, int]:
        """Draw the index of a particle and the index of one of its coordinates."""
        return divmod(int(self.rng.integers(self.swarm.v.size)), self.box.dimensions)


class Rule(Protocol):
    """The interface of a velocity update rule."""

    def velocity(self, step: Step) -> Array:
        """Return the next velocities in a new array. The swarm applies the limit afterwards."""


@accelerated
def keep_lower(p: Array, p_values: Array, x: Array, values: Array) -> Mask:
    """Update the personal bests in place by value alone, and return which of them changed."""
    lower = values < p_values
    _copy_rows(p, x, lower)
    np.putmask(p_values, lower, values)
    return lower


def _copy_rows(target: Array, source: Array, marked: Mask) -> None:
    (rows,) = marked.nonzero()
    target[rows] = source.take(rows, axis=0)
