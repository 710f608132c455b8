"""Asynchronous CMA-ES: it samples its present distribution, and adapts after every λ values.

Samples of an earlier distribution are clipped as injected ones are (Hansen, 2011, Injecting
external solutions into CMA-ES).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pso.algorithms.base import Algorithm, Context, MemoryBound, Proposal
from pso.algorithms.box_transform import fold, unfold
from pso.algorithms.cmaes.cmaes import CmaEs, CmaRun
from pso.algorithms.open_batch import appended
from pso.checkpoint import stored
from pso.problem.scores import Scores
from pso.types import Array


@stored("async_cma_run")
@dataclass
class AsyncCmaRun:
    """One run of asynchronous CMA-ES, whose batch is the first λ samples of each distribution."""

    run: CmaRun
    number: int = 0  # the restart count, which tells this run's samples from an earlier run's
    handed_out: int = 0
    # These hold the generation so far: the samples before and after folding, and their scores.
    unfolded: Array | None = None
    positions: Array | None = None
    scores: Scores | None = None

    def propose(self, context: Context) -> Proposal:
        run, row, self.handed_out = self.run, self.handed_out, self.handed_out + 1
        y = run.y[row] if row < len(run.y) else run.gaussian.sample(1, context.rng)[0]
        sample = run.unfolded(y, context.box)
        positions = fold(sample, context.box)[np.newaxis]
        return Proposal(positions, "cma_es", "cma_es", [self.number, sample])

    def observe(self, proposal: Proposal, scores: Scores, context: Context) -> None:
        run, (number, sample) = self.run, proposal.note
        if number != self.number:
            return
        self.unfolded = appended(self.unfolded, sample)
        self.positions = appended(self.positions, proposal.positions)
        self.scores = self.scores.concatenated(scores) if self.scores else scores
        if len(self.unfolded) >= len(run.y):
            run.has_stale_samples = True
            run.replace_batch(self.unfolded, self.positions, context.box)
            with np.errstate(all="ignore"):
                run.tell(self.scores, context)
            self.handed_out, self.unfolded, self.positions, self.scores = 0, None, None, None


@stored("async_cma_restarts")
@dataclass
class AsyncCmaRestarts:
    """The state of `AsyncCmaEs`: the current run, which each restart replaces."""

    current: AsyncCmaRun


@dataclass(frozen=True)
class AsyncCmaEs(Algorithm[AsyncCmaRestarts]):
    """The variant `cma_es` in a parallel run. A given point that is best becomes the mean."""

    cma_es: CmaEs

    uses_blas = True

    def grown(self, dimensions: int) -> "AsyncCmaEs":
        return AsyncCmaEs(self.cma_es.grown(dimensions))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        bound = self.cma_es.memory_bound(dimensions)
        return bound._replace(numbers=bound.numbers + 2 * bound.points * dimensions)

    def start(self, context: Context) -> AsyncCmaRestarts:
        run, guesses = self.cma_es.start(context).run, context.structure.guesses
        if len(guesses):  # Start at the first guess, until the values show which one is best.
            run.mean = unfold(guesses[0], context.box)
        return AsyncCmaRestarts(AsyncCmaRun(run))

    def propose(
        self, state: AsyncCmaRestarts, pending: Sequence[Proposal], context: Context
    ) -> Proposal:
        return state.current.propose(context)

    def observe(
        self, state: AsyncCmaRestarts, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        current = state.current
        if proposal.source == "cma_es":
            current.observe(proposal, scores, context)
            if current.run.ended:
                restarted = self.cma_es.restarted(current.run, context)
                state.current = AsyncCmaRun(restarted, current.number + 1)
        elif context.is_incumbent(scores):
            current.run.mean = unfold(proposal.positions[0], context.box)
