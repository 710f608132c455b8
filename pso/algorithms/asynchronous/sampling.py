"""Random search, which needs no scores to go on."""

from dataclasses import dataclass

from pso.algorithms.asynchronous.base import AsyncAlgorithm, Proposal
from pso.algorithms.base import Context, MemoryBound
from pso.problem.scores import Scores


@dataclass(frozen=True)
class AsyncRandomSearch(AsyncAlgorithm[None]):
    def memory_bound(self, dimensions: int) -> MemoryBound:
        return MemoryBound(1, 0)

    def start(self, context: Context) -> None:
        return None

    def propose(self, state: None, pending: list[Proposal], context: Context) -> Proposal:
        return Proposal(context.box.sample(1, context.rng)[0], "random", "random")

    def observe(self, state: None, proposal: Proposal, scores: Scores, context: Context) -> None:
        pass
