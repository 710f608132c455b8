"""Some point that keeps every linear constraint: the proof that a problem can be run."""

from math import inf
from time import monotonic

import numpy as np

from pso.linear.repair import Repair
from pso.linear.system import System
from pso.space import Space
from pso.types import Array

_INFEASIBLE = 2  # a status of `milp`
_MAX_NODES = 100_000


def witness(system: System, space: Space, seconds: float = inf) -> Array | None:
    """None if there is no such point. Raises TimeoutError if a stage outlasts `seconds`."""
    repair, centre = (
        Repair(system, space, monotonic() + seconds),
        np.full(space.box.dimensions, 0.5),
    )
    points, kept = repair(space.points(space.box.at(centre[np.newaxis])))
    if not kept[0] and (solution := _solve(system, space, seconds)) is not None:
        # The solver's tolerance is wider than ours.
        repair = Repair(system, space, monotonic() + seconds)
        points, kept = repair(space.nearest(solution)[np.newaxis])
    return points[0] if kept[0] else None


def _solve(system: System, space: Space, seconds: float) -> Array | None:
    """As a mixed-integer program, in steps or in shares of a range from the lower bounds."""
    from scipy import optimize  # which takes a second to load, and is seldom needed

    lower, unit = space.bounds.lower, space.bounds.width.copy()
    most, whole = np.ones(len(unit)), np.zeros(len(unit))
    unit[space.stepped], most[space.stepped] = space.steps.size, space.steps.last
    whole[space.stepped] = 1
    a = system.a * unit
    sizes = np.where(a.any(axis=1), np.abs(a).max(axis=1), 1)
    solved = optimize.milp(
        np.zeros(len(unit)),
        integrality=whole,
        bounds=optimize.Bounds(0, most),
        constraints=optimize.LinearConstraint(
            a / sizes[:, np.newaxis], ub=-system.excess(lower) / sizes
        ),
        options={"time_limit": seconds, "node_limit": _MAX_NODES},
    )
    if solved.x is None and solved.status != _INFEASIBLE:
        raise TimeoutError
    return None if solved.x is None else lower + unit * solved.x
