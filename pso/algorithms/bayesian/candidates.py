"""Maximizes an acquisition function by rounds of random candidates around the best ones so far.

Unlike a gradient method, this treats every type of variable and the linear constraints alike.
"""

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.bayesian.dataset import are_new, keys_of
from pso.algorithms.bayesian.surrogate import Surrogate
from pso.algorithms.sampling import MAX_MOVED, moved, mutated
from pso.types import Array, Indices

FIRST_ROUND = 150  # the number of candidates that lie anywhere, and of those near the parents
LATER_ROUND, SURVIVORS = 60, 6
SCALES = 1, 0.3, 0.1, 0.03  # the longest steps of each later round, in box widths
FINE_SCALES = (0.01,)  # further rounds for a front, which no local search refines
MAX_SINGLE_MOVES = 200
MANY_VARIABLES = 10  # With so many, the moves of single variables that paid are also combined.
# A round projects as many candidates as these predictions allow, with differences this long.
PROJECTED_CELLS, NEWTON_STEPS, DIFFERENCE = 60, 3, 1e-4


def first_round(parents: Array, context: Context) -> Array:
    """Return candidates on the grid that satisfy the linear constraints. There may be none."""
    structure = context.structure
    # The parents may lie on the constraints, where most directions are blocked, unlike their mean.
    origins = np.tile(parents.mean(axis=0), (FIRST_ROUND, 1))
    targets = structure.region.sample(FIRST_ROUND, context.rng)
    is_moved = context.rng.random(origins.shape) < MAX_MOVED / context.box.dimensions
    anywhere = structure.towards(origins, np.where(is_moved, targets, origins))
    x = np.vstack([structure.snapped(anywhere), mutated(parents, FIRST_ROUND, context, 0.5)])
    return x[structure.allows(x)]


def maximize(surrogate: Surrogate, first: Array, taken: Indices, context: Context) -> Array:
    """Return the best position whose key is not among those `taken`. `first` holds no such one."""

    def rated(positions: Array) -> tuple[Array, Array]:
        if context.structure.outputs.has_equality:  # A random candidate would never meet it.
            positions = np.vstack([_projected(positions, surrogate, context), positions])
        fresh = positions[are_new(positions, np.append(taken, keys_of(best)))]
        return fresh, surrogate.log_gain(fresh) if len(fresh) else np.empty(0)

    best, has_many = first[:0], context.box.dimensions >= MANY_VARIABLES
    best, gains = _survivors(*rated(first))
    for scale in SCALES + FINE_SCALES if context.objectives > 1 else SCALES:
        moves = [mutated(best, LATER_ROUND, context, scale), _single_moves(best[0], scale, context)]
        fresh, values = rated(np.vstack(moves))
        if has_many:
            better = fresh[(-values).argsort(kind="stable")[: np.count_nonzero(values > gains[0])]]
            combined, further = rated(_combined(best[0], better, context))
            fresh, values = np.vstack([fresh, combined]), np.append(values, further)
        best, gains = _survivors(np.vstack([best, fresh]), np.append(gains, values))
    position: Array = best[0]
    return position


def _projected(positions: Array, surrogate: Surrogate, context: Context) -> Array:
    """Move a few of the positions into the modelled constraints, by Gauss–Newton steps."""
    structure, n = context.structure, len(context.structure.reals)
    count = PROJECTED_CELLS // (n + 1) if n and surrogate.constraints else 0
    x = context.rng.permutation(positions)[:count]
    steps = (structure.reals[:, np.newaxis] == np.arange(x.shape[1])) * structure.region.width
    for _ in range(NEWTON_STEPS if len(x) else 0):
        around = x[:, np.newaxis] + DIFFERENCE * np.pad(steps, [(1, 0), (0, 0)])
        excess = surrogate.excess(around.reshape(-1, x.shape[1])).reshape(len(x), n + 1, -1)
        at_x = np.nan_to_num(excess[:, :1])
        slopes = np.nan_to_num((excess[:, 1:] - at_x) / DIFFERENCE) * (at_x > 0)
        moves = (at_x.clip(0) @ np.linalg.pinv(slopes, rtol=1e-3))[:, 0] @ steps
        x = structure.towards(x, context.box.clipped(x - moves))
    return x


def _survivors(positions: Array, gains: Array) -> tuple[Array, Array]:
    rows = (-gains).argsort(kind="stable")[:SURVIVORS]  # NaN sorts last.
    return positions[rows], gains[rows]


def _single_moves(origin: Array, scale: float, context: Context) -> Array:
    """Move one variable at a time, and each of them twice if there are not too many."""
    variables = np.tile(context.rng.permutation(len(origin)), 2)[:MAX_SINGLE_MOVES]
    is_moved = variables[:, np.newaxis] == np.arange(len(origin))
    return moved(np.tile(origin, (len(variables), 1)), is_moved, is_moved, 3 * scale, context)


def _combined(origin: Array, better: Array, context: Context) -> Array:
    """Make several of the single moves that paid at once, beginning with the best."""
    moves = better[np.count_nonzero(better != origin, axis=1) == 1][:MAX_MOVED]
    targets = np.tile(origin, (len(moves), 1))
    for row, variable in reversed(list(enumerate((moves != origin).argmax(axis=1)))):
        targets[row:, variable] = moves[row, variable]
    return context.structure.towards(np.tile(origin, (len(moves), 1)), targets)[1:]
