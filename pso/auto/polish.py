"""`polish`: the end of another algorithm's budget goes to a local search from the best point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pso import ranking
from pso.algorithm import Algorithm, Context, Footprint
from pso.auto.chain import Chain
from pso.auto.footprint import chain_footprint
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.types import Array

AGENDA = "probe", "newton", "settle", "newton"
# It takes what about a hundred quasi-Newton steps cost, within these shares of the budget.
STEPS, LEAST_SHARE, MOST_SHARE = 100, 0.1, 0.3


@stored("polishing")
@dataclass
class Polishing:
    inner: Any  # the other algorithm's state, which waits while the chain runs
    chain: Chain
    polished: Scores  # the best, as the last local search left it


@dataclass(frozen=True)
class Polished(Algorithm[Polishing]):
    """What the local search leaves unspent goes back to the other algorithm."""

    inner: Algorithm[Any]

    uses_blas = True

    def grown(self, dimensions: int) -> "Polished":
        return Polished(self.inner.grown(dimensions))

    def footprint(self, dimensions: int) -> Footprint:
        inner, local = self.inner.footprint(dimensions), chain_footprint(dimensions, 0)
        points = max(inner.points, local.points)
        return local._replace(points=points, numbers=inner.numbers + local.numbers)

    def phase(self, state: Polishing) -> str:
        return "polish" if self.finishing(state) else self.inner.phase(state.inner)

    def finishing(self, state: Polishing) -> bool:
        return not state.chain.ended

    def start(self, context: Context) -> Polishing:
        return Polishing(self.inner.start(context), Chain.idle(0, 1, context), Scores.unknown(1))

    def ask(self, state: Polishing) -> Array:
        return state.chain.ask() if self.finishing(state) else self.inner.ask(state.inner)

    def relocate(self, state: Polishing, positions: Array) -> None:
        if self.finishing(state):
            state.chain.relocate(positions)
        else:
            self.inner.relocate(state.inner, positions)

    def warm_start(self, state: Polishing, scores: Scores, context: Context) -> None:
        self.inner.warm_start(state.inner, scores, context)
        self._begin_if_due(state, context)

    def tell(self, state: Polishing, scores: Scores, context: Context) -> None:
        if self.finishing(state):
            state.chain.tell(scores, context)
            state.polished = context.elite_scores
        else:
            self.inner.tell(state.inner, scores, context)
            self._begin_if_due(state, context)

    def _begin_if_due(self, state: Polishing, context: Context) -> None:
        batch, budget = self.inner.ask(state.inner), context.spent + context.left
        wanted = STEPS * (context.box.dimensions + 2)
        reserve = min(max(wanted, LEAST_SHARE * budget), MOST_SHARE * budget)
        is_due = context.ending or context.left - len(batch) < reserve
        if is_due and ranking.better(context.elite_scores, state.polished).any():
            offsets = np.abs(batch - context.elite) / context.box.width
            state.chain.journal.reach = float(
                np.quantile(offsets.mean(axis=1), 0.25).clip(1e-6, 0.02)
            )
            state.chain.begin(AGENDA, context, from_best=True)
