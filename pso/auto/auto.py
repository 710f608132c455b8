"""The default algorithm for one objective."""

from dataclasses import dataclass, replace
from typing import Self

from pso.algorithm import Algorithm, Context, Footprint
from pso.auto.campaigns import AGENDAS, Ledger
from pso.auto.chain import Chain
from pso.auto.footprint import chain_footprint
from pso.auto.parameters import MinBatch, SampleSize
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.strategies.guided import most_points
from pso.types import Array


@stored("auto")
@dataclass
class Progress:
    chain: Chain
    ledger: Ledger


@dataclass(frozen=True)
class Auto(Algorithm[Progress]):
    swarm_size: SampleSize = None
    min_batch: MinBatch = 1

    uses_blas = True

    def sized(self, dimensions: int) -> Self:
        return replace(self, swarm_size=self.swarm_size or min(dimensions + 4, 20))

    def grown(self, dimensions: int) -> Self:
        return replace(self, swarm_size=max(self.swarm_size or 0, most_points(dimensions)))

    def footprint(self, dimensions: int) -> Footprint:
        return chain_footprint(dimensions, max(self.swarm_size or 0, self.min_batch))

    def phase(self, state: Progress) -> str:
        return state.chain.strategy.phase

    def start(self, context: Context) -> Progress:
        assert self.swarm_size, "set by `sized`"
        chain = Chain.idle(self.swarm_size, self.min_batch, context)
        chain.begin(AGENDAS["opening"], context, from_best=False)
        return Progress(chain, Ledger())

    def ask(self, state: Progress) -> Array:
        return state.chain.ask()

    def relocate(self, state: Progress, positions: Array) -> None:
        state.chain.relocate(positions)

    def warm_start(self, state: Progress, scores: Scores, context: Context) -> None:
        state.chain.journal.guessed = True
        self.tell(state, scores, context)

    def tell(self, state: Progress, scores: Scores, context: Context) -> None:
        chain = state.chain
        chain.tell(scores, context)
        state.ledger.charge(len(scores.value))
        while chain.ended:
            campaign = state.ledger.turn(chain.journal, context)
            chain.begin(AGENDAS[campaign], context, from_best=campaign == "scan")
