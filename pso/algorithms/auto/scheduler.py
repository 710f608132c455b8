"""The restart policies of `auto`, and the scheduler that divides the budget among them.

Each policy is a queue of stages that finds a promising basin in its own way and then descends it.
"""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from pso.algorithms.auto.landscape import Landscape
from pso.algorithms.base import Context
from pso.checkpoint import restartable

_ON_GRID, _DESCENT = ("relaxed_quasi_newton", "neighbour_search"), ("quasi_newton", "edge_search")
_LOCAL_SEARCH = "noise_test", *_ON_GRID, *_DESCENT
POLICY_STAGES = {
    "initial": (
        "exploration",
        "scale_search",
        "noise_test",
        "separability_test",
        *_ON_GRID,
        "coarse_coordinate_search",
        "initial_coordinate_search",
        *_DESCENT,
        "cmaes_after_stall",
    ),
    "cmaes": ("cmaes", *_LOCAL_SEARCH),
    "random_restart": ("random_restart", *_LOCAL_SEARCH),
    "coordinate_search": ("coordinate_search", *_LOCAL_SEARCH),
    "incumbent": _LOCAL_SEARCH,
    "valley": ("valley_stride", *_LOCAL_SEARCH),
}
MIN_IMPROVEMENT = 1e-6  # A smaller relative improvement does not count as a new basin.
SAME_MINIMUM = 0.01  # the distance that counts as finding the incumbent again, in region widths
MAX_WINS = 2  # the most times that a new basin raises a policy's weight
# On a smooth objective, random restarts get this fraction of the budget before CMA-ES starts.
EARLY_RESTART_FRACTION = 0.05


@restartable
@dataclass
class BudgetScheduler:
    """Divides the budget among the policies by weight, and favours those that find new basins."""

    running: str = "initial"
    best_before: float = inf  # the incumbent's value when the running policy started
    # Cache hits are charged too, so a policy that only repeats points loses its turn.
    spent: dict[str, int] = field(default_factory=dict)
    wins: dict[str, int] = field(default_factory=dict)
    outside_value: float = inf  # the value of the last incumbent that no stage proposed

    def charge(self, points: int, policy: str = "") -> None:
        policy = policy or self.running
        self.spent[policy] = self.spent.get(policy, 0) + points

    def next_policy(self, landscape: Landscape, context: Context) -> str:
        """End the running policy, and switch to the one that has spent least for its weight."""
        best = float(context.incumbent_scores.value.min(initial=inf))
        self.charge(10)  # A policy that proposed nothing must not be chosen forever.
        has_improved = best < self.best_before - MIN_IMPROVEMENT * abs(best)
        if has_improved and best == self.outside_value and landscape.smooth:
            self.running, self.best_before = "incumbent", best
            return self.running
        if has_improved:
            self.wins[self.running] = min(self.wins.get(self.running, 0) + 1, MAX_WINS)
        elif landscape.has_base:
            _record_failure(self.running, landscape, context)
        self.running, self.best_before = self._choose(landscape, context), best
        return self.running

    def _choose(self, landscape: Landscape, context: Context) -> str:
        if not len(context.incumbent):
            return "initial"
        has_gradients = landscape.smooth and not landscape.noisy
        if has_gradients and landscape.valley.is_promising(context):
            return "valley"
        budget = context.spent + context.left
        early = EARLY_RESTART_FRACTION * budget
        if has_gradients and self.spent.get("random_restart", 0) < early:
            return "random_restart"
        weights = _weights(landscape, context)
        return min(weights, key=lambda policy: self._cost(policy, context) / weights[policy])

    def _cost(self, policy: str, context: Context) -> float:
        # Every policy starts with the same charge, so that one of low weight does not go first.
        spent = self.spent.get(policy, 0) + 20 * context.box.dimensions
        return spent / (1 + self.wins.get(policy, 0))


def _record_failure(policy: str, landscape: Landscape, context: Context) -> None:
    """Look further afield after a policy has found nothing better."""
    widths = landscape.region.box.width if landscape.region else context.box.width
    has_returned = (np.abs(landscape.base.points - context.incumbent) / widths).max() < SAME_MINIMUM
    landscape.cmaes_has_returned |= bool(policy == "cmaes" and has_returned)
    if landscape.region and (policy == "cmaes" or (policy == "random_restart" and has_returned)):
        landscape.region = landscape.region.widened(context)


def _weights(landscape: Landscape, context: Context) -> dict[str, float]:
    if landscape.noisy:
        return {"cmaes": 1}
    discrete = context.structure.discrete / context.box.dimensions
    favours_restarts = bool(
        context.structure.inequalities or discrete or landscape.cmaes_has_returned
    )
    weights = {
        "cmaes": 1,
        "random_restart": landscape.smooth * (0.15 + favours_restarts),
        "coordinate_search": 0.03 + 0.5 * landscape.separable + discrete / 2,
    }
    return {policy: weight for policy, weight in weights.items() if weight}
