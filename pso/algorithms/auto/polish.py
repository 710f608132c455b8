"""`polish` spends the end of another algorithm's budget on a local search from the incumbent."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pso.algorithms.auto.pipeline import Pipeline, pipeline_memory_bound
from pso.algorithms.base import Algorithm, BatchAlgorithm, Context, MemoryBound, Proposal, Status
from pso.algorithms.open_batch import OpenBatch
from pso.checkpoint import restartable, stored
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.types import Array

POLISH = "polish"  # the phase and the source of the local search's proposals
POLISH_STAGES = "noise_test", "quasi_newton", "local_cmaes", "quasi_newton"
# Polishing reserves the cost of this many quasi-Newton steps, within these fractions of the budget.
STEPS, MIN_FRACTION, MAX_FRACTION = 100, 0.1, 0.3


@restartable
@dataclass
class LocalSearch:
    """The stages of `polish`. They begin again whenever the incumbent improves after their end."""

    pipeline: Pipeline
    polished: Scores  # the incumbent's scores after the last batch of the stages
    batch: OpenBatch = field(default_factory=OpenBatch)

    def begin_if_due(self, latest: Array, context: Context) -> None:
        """Begin near the end of the run, given the latest positions of the wrapped algorithm."""
        budget = context.spent + context.left
        wanted = STEPS * (context.box.dimensions + 2)
        reserve = min(max(wanted, MIN_FRACTION * budget), MAX_FRACTION * budget)
        is_due = self.pipeline.ended and (context.ending or context.left - len(latest) < reserve)
        if is_due and ranking.better(context.incumbent_scores, self.polished).any():
            # The spread of those positions shows how far the wrapped algorithm has converged.
            spread = (np.abs(latest - context.incumbent) / context.box.width).mean(axis=1)
            self.pipeline.landscape.basin_radius = float(np.quantile(spread, 0.25).clip(1e-6, 0.02))
            self.pipeline.begin(POLISH_STAGES, context, from_incumbent=True)

    def observe(self, proposal: Proposal, scores: Scores, context: Context) -> None:
        if batch := self.batch.collect(proposal, scores, len(self.pipeline.ask())):
            self.pipeline.tell(*batch, context)
            self.polished = context.incumbent_scores


@stored("polish")
@dataclass
class PolishState:
    """The states of the wrapped algorithm and of the local search."""

    inner: Any
    local: LocalSearch | None = None  # This is None until the first scores, and after a restart.


@dataclass(frozen=True)
class Polished(Algorithm[PolishState]):
    """The local search comes first. The wrapped algorithm gets the slots and budget that remain."""

    inner: Algorithm[Any]

    uses_blas = True

    def grown(self, dimensions: int) -> "Polished":
        return Polished(self.inner.grown(dimensions))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        inner, local = self.inner.memory_bound(dimensions), pipeline_memory_bound(dimensions, 0)
        numbers = inner.numbers + local.numbers + local.points * dimensions
        per_output = inner.per_output + local.per_output + local.points
        return MemoryBound(max(inner.points, local.points), numbers, per_output)

    def start(self, context: Context) -> PolishState:
        return PolishState(self.inner.start(context))

    def propose(
        self, state: PolishState, pending: Sequence[Proposal], context: Context
    ) -> Proposal | None:
        local = state.local
        proposal = local and local.batch.propose(local.pipeline.ask(), POLISH, POLISH, context)
        return proposal or self.inner.propose(state.inner, pending, context)

    def relocate(self, state: PolishState, proposal: Proposal) -> None:
        if proposal.source != POLISH:
            self.inner.relocate(state.inner, proposal)

    def observe(
        self, state: PolishState, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        state.local = state.local or LocalSearch(Pipeline.idle(0, 1, context), Scores.unknown(1))
        if proposal.source == POLISH:
            state.local.observe(proposal, scores, context)
            return
        inner = self.inner
        inner.observe(state.inner, proposal, scores, context)
        latest = inner.ask(state.inner) if isinstance(inner, BatchAlgorithm) else proposal.positions
        state.local.begin_if_due(latest, context)

    def status(self, state: PolishState) -> Status:
        status = self.inner.status(state.inner)
        if not state.local:
            return status
        pipeline = state.local.pipeline
        found_noise = status.found_noise or pipeline.landscape.noisy
        return status._replace(finishing=not pipeline.ended, found_noise=found_noise)
