"""Samples the inside of the linear constraints' feasible set, where projection gives its faces.

The samples come from a billiard walk, which goes straight and is reflected at each limit. It
crosses a simplex of n variables in about n reflections, where hit-and-run takes about n² steps.
"""

from math import ceil

import numpy as np

from pso.problem.linear.constraints import LinearConstraints
from pso.problem.linear.polytope import Polytope
from pso.problem.space import Box, Space
from pso.types import Array, Mask, Random

MAX_VARIABLES = 400  # the most variables in the constraints; the set-up's cost is cubic in them
_BURN_IN = 4  # the trajectories that a chain makes from the centre before its first sample
_DURATION = 2.0  # the duration of a trajectory, which gives about one reflection per dimension
_MAX_WORK = 10_000_000  # the limit on chains × rows × dimensions, which bounds the burn-in's time
_MAX_EXCESS = 1e-9  # the largest violation at the centre, as a fraction of the row's largest scale
_MIN_SLACK = 1e-100  # This keeps the time to a limit defined for a chain that is on the limit.


class Interior:
    """Draws the variables that the constraints involve, about uniformly over the feasible set.

    They are uniform in the user's units, also on a log scale. Discrete ones are drawn as reals,
    so a sample still needs its repair.
    """

    def __init__(self, constraints: LinearConstraints, space: Space, polytope: Polytope) -> None:
        self._constraints, self._space = constraints, space
        self._involved, self._walk = _involved(constraints, space), _BilliardWalk(polytope)

    @classmethod
    def of(cls, constraints: LinearConstraints, space: Space) -> "Interior | None":
        """Return None if the feasible set is empty or one point, or has too many variables."""
        involved, bounds = _involved(constraints, space), space.bounds
        if not 0 < np.count_nonzero(involved) <= MAX_VARIABLES:
            return None
        a, b = constraints.a[:, involved], -constraints.excess(np.where(involved, 0, bounds.lower))
        box = Box(bounds.lower[involved], bounds.upper[involved])
        polytope = Polytope.of(a, b, constraints.equality, box).centred()
        scale = constraints.scale(np.maximum(-bounds.lower, bounds.upper))
        if not polytope or (a @ polytope.origin - b > _MAX_EXCESS * scale).any():
            return None
        return cls(constraints, space, polytope.rounded())

    def fill(self, positions: Array, rng: Random) -> Array:
        """Return a copy in which the infeasible rows have their involved variables drawn anew."""
        space, filled = self._space, positions.copy()
        points = space.unconditional_points(positions)
        if not len(rows := np.flatnonzero(~self._constraints.satisfied(points))):
            return filled
        drawn = points[rows]
        drawn[:, self._involved] = self._walk.sample(len(rows), rng)
        moved = space.positions(drawn.clip(space.bounds.lower, space.bounds.upper))
        filled[rows] = np.where(self._involved[space.free], moved, positions[rows])
        return filled


class _BilliardWalk:
    """Walks in a rounded polytope. A chain's state is each row's slack, which starts at 1."""

    def __init__(self, polytope: Polytope) -> None:
        self._centre = polytope.origin
        self._rows = polytope.g / polytope.h[:, np.newaxis]
        self._to_offsets = self._rows @ np.linalg.solve(self._rows.T @ self._rows, polytope.basis.T)
        # Row i holds what a reflection at limit i takes from every rate, per unit of its own rate.
        gram = self._rows @ self._rows.T
        self._reflections = 2 * gram / gram.diagonal().clip(_MIN_SLACK)[:, np.newaxis]
        self._max_reflections = 4 * polytope.dimensions + 40

    def sample(self, count: int, rng: Random) -> Array:
        """Give each point its own chain. If that is too much work, the points are correlated."""
        rounds = ceil(count / max(_MAX_WORK // self._rows.size, 1))
        slack = np.ones((ceil(count / rounds), len(self._rows)))
        for _ in range(_BURN_IN - 1):
            slack = self._trajectory(slack, _DURATION, rng)
        duration, offsets = _DURATION * min(_BURN_IN / rounds, 1), []
        for _ in range(rounds):
            slack = self._trajectory(slack, duration, rng)
            offsets.append((1 - slack) @ self._to_offsets)
        return self._centre + np.vstack(offsets)[:count]

    def _trajectory(self, start: Array, duration: float, rng: Random) -> Array:
        """Move each chain at a random velocity. One that is reflected too often stays in place."""
        rates = rng.standard_normal((len(start), self._rows.shape[1])) @ self._rows.T
        end, slack = start.copy(), start
        chains, left = np.arange(len(start)), np.full(len(start), duration)
        for _ in range(self._max_reflections):
            hit = np.arange(len(chains)), (rates / slack).argmax(axis=1)
            time = np.minimum(slack[hit] / rates[hit], left)
            slack = np.maximum(slack - time[:, np.newaxis] * rates, _MIN_SLACK)
            rates -= rates[hit][:, np.newaxis] * self._reflections[hit[1]]
            left -= time
            if not (moving := left > 0).all():
                end[chains[~moving]] = slack[~moving]
                chains, left = chains[moving], left[moving]
                slack, rates = slack[moving], rates[moving]
                if not len(chains):
                    break
        return end


def _involved(constraints: LinearConstraints, space: Space) -> Mask:
    involved: Mask = space.free & constraints.a.any(axis=0)
    return involved
