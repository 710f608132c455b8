"""`auto`'s campaigns, and how they share the budget.

A *campaign* looks for a good basin in a way of its own, and then for the bottom of that basin.
"""

from dataclasses import dataclass, field
from math import inf

from pso.algorithm import Context
from pso.auto.journal import Journal
from pso.checkpoint import stored

AGENDAS = {
    "opening": ("sample", "probe", "separability", "sprint", "first_scan", "newton", "rescue"),
    "evolve": ("evolve", "probe", "newton", "simplex"),
    "hop": ("hop", "probe", "newton", "simplex"),
    "scan": ("scan", "probe", "newton"),
    "swarm": ("flock", "probe", "newton", "simplex"),
}
# A gain that is smaller than this share of the value found no new basin.
NEWS = 1e-6
MAX_WINS = 2
# The share of the budget for local searches from other starts, before CMA-ES takes a large one.
FIRST_HOPS = 0.05


@stored("ledger")
@dataclass
class Ledger:
    running: str = "opening"
    record: float = inf  # the best value when it began
    # Points that were proposed count, paid or not, so that one which brings no new ones yields.
    spent: dict[str, int] = field(default_factory=dict)
    wins: dict[str, int] = field(default_factory=dict)

    def charge(self, points: int) -> None:
        self.spent[self.running] = self.spent.get(self.running, 0) + points

    def turn(self, journal: Journal, context: Context) -> str:
        """Close the running campaign, and go on to the one that is farthest behind its share."""
        name, best = self.running, float(context.elite_scores.value.min(initial=inf))
        self.charge(10)  # it may have had nothing to offer
        if best < self.record - NEWS * abs(best):
            self.wins[name] = min(self.wins.get(name, 0) + 1, MAX_WINS)
        self.running, self.record = self._next(journal, context), best
        return self.running

    def _next(self, journal: Journal, context: Context) -> str:
        if not len(context.elite):
            return "opening"
        budget = context.spent + context.left
        if journal.smooth and self.spent.get("hop", 0) < FIRST_HOPS * budget:
            return "hop"
        shares = _shares(journal, context)
        return min(shares, key=lambda name: self._load(name, context) / shares[name])

    def _load(self, name: str, context: Context) -> float:
        """With a first charge for all, a campaign with a small share does not go first."""
        spent = self.spent.get(name, 0) + 20 * context.box.dimensions
        return spent / (1 + self.wins.get(name, 0))


def _shares(journal: Journal, context: Context) -> dict[str, float]:
    if journal.noisy:
        return {"evolve": 1}
    shape = context.shape
    stepped = shape.stepped / context.box.dimensions
    is_local = journal.smooth or journal.wants_simplex(context)
    shares = {
        "evolve": 1,
        "hop": is_local * (0.15 + journal.smooth * bool(shape.inequalities or stepped)),
        "scan": 0.03 + 0.5 * journal.separable + stepped / 2,
        "swarm": stepped / 2 + 0.02,
    }
    return {name: share for name, share in shares.items() if share}
