"""The restart policies of `auto`, and the scheduler that divides the budget among them.

Each policy is a queue of stages that finds a promising basin in its own way and then descends it.
"""

from dataclasses import dataclass, field
from math import inf

from pso.algorithms.auto.facts import LandscapeFacts
from pso.algorithms.base import Context
from pso.checkpoint import stored

POLICY_STAGES = {
    "initial": (
        "sample",
        "smoothness_test",
        "separability_test",
        "short_quasi_newton",
        "initial_coordinate_search",
        "quasi_newton",
        "cmaes_after_stall",
    ),
    "cmaes": ("cmaes", "smoothness_test", "quasi_newton", "nelder_mead"),
    "random_restart": ("random_restart", "smoothness_test", "quasi_newton", "nelder_mead"),
    "coordinate_search": ("coordinate_search", "smoothness_test", "quasi_newton"),
    "swarm": ("swarm", "smoothness_test", "quasi_newton", "nelder_mead"),
}
MIN_IMPROVEMENT = 1e-6  # a smaller relative improvement does not count as a new basin
MAX_WINS = 2  # each new basin raises a policy's weight, at most this many times
# On a smooth objective, random restarts get this fraction of the budget before CMA-ES starts.
EARLY_RESTART_FRACTION = 0.05


@stored("budget_scheduler")
@dataclass
class BudgetScheduler:
    running: str = "initial"
    best_before: float = inf  # the incumbent's value when the running policy started
    # Cache hits are charged too, so a policy that only repeats points loses its turn.
    spent: dict[str, int] = field(default_factory=dict)
    wins: dict[str, int] = field(default_factory=dict)

    def charge(self, points: int) -> None:
        self.spent[self.running] = self.spent.get(self.running, 0) + points

    def next_policy(self, facts: LandscapeFacts, context: Context) -> str:
        """End the running policy, and switch to the one that has spent least for its weight."""
        best = float(context.incumbent_scores.value.min(initial=inf))
        self.charge(10)  # so that a policy that proposed nothing is not chosen forever
        if best < self.best_before - MIN_IMPROVEMENT * abs(best):
            self.wins[self.running] = min(self.wins.get(self.running, 0) + 1, MAX_WINS)
        self.running, self.best_before = self._choose(facts, context), best
        return self.running

    def _choose(self, facts: LandscapeFacts, context: Context) -> str:
        if not len(context.incumbent):
            return "initial"
        budget = context.spent + context.left
        if facts.smooth and self.spent.get("random_restart", 0) < EARLY_RESTART_FRACTION * budget:
            return "random_restart"
        weights = _weights(facts, context)
        return min(weights, key=lambda policy: self._cost(policy, context) / weights[policy])

    def _cost(self, policy: str, context: Context) -> float:
        # Every policy starts with the same charge, so that one of low weight does not go first.
        spent = self.spent.get(policy, 0) + 20 * context.box.dimensions
        return spent / (1 + self.wins.get(policy, 0))


def _weights(facts: LandscapeFacts, context: Context) -> dict[str, float]:
    if facts.noisy:
        return {"cmaes": 1}
    discrete = context.structure.discrete / context.box.dimensions
    has_local_search = facts.smooth or facts.wants_nelder_mead(context)
    favours_restarts = facts.smooth and bool(context.structure.inequalities or discrete)
    weights = {
        "cmaes": 1,
        "random_restart": has_local_search * (0.15 + favours_restarts),
        "coordinate_search": 0.03 + 0.5 * facts.separable + discrete / 2,
        "swarm": discrete / 2 + 0.02,
    }
    return {policy: weight for policy, weight in weights.items() if weight}
