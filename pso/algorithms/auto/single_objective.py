"""The stages of `auto` for one objective: a scheduler picks policies, and a pipeline runs them.

The stages need whole batches. In a parallel run, the slots that they leave free go to CMA-ES.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pso.algorithms.auto import stages
from pso.algorithms.auto.landscape import Landscape
from pso.algorithms.auto.pipeline import Pipeline, pipeline_memory_bound
from pso.algorithms.auto.scheduler import POLICY_STAGES, BudgetScheduler
from pso.algorithms.base import HISTORY, Context, MemoryBound, Proposal
from pso.algorithms.bayesian.search import BayesianSearch
from pso.algorithms.box_transform import fold
from pso.algorithms.cmaes.asynchronous import AsyncCmaRun
from pso.algorithms.open_batch import OpenBatch
from pso.algorithms.region import focused
from pso.algorithms.sampling import exploring
from pso.checkpoint import restartable
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.types import Array

SAME_BASIN = 0.03  # the distance that counts as one basin, in widths of the search region


@restartable
@dataclass
class Stages:
    """The stages that are running, each policy's use of the budget, and the second search."""

    pipeline: Pipeline
    main_spent: int  # the evaluations of the stages, whose allowances count only their own
    other_spent: int = 0
    scheduler: BudgetScheduler = field(default_factory=BudgetScheduler)
    batch: OpenBatch = field(default_factory=OpenBatch)
    second: AsyncCmaRun | None = None

    @staticmethod
    def memory_bound(dimensions: int, points: int, *, is_parallel: bool) -> MemoryBound:
        bound = pipeline_memory_bound(dimensions, points)
        if not is_parallel:
            return bound
        return MemoryBound(bound.points, 3 * bound.numbers, bound.per_output + bound.points)

    @classmethod
    def after(
        cls, search: BayesianSearch, sample_size: int, min_batch: int, context: Context
    ) -> Self:
        """Start at the incumbent, with all that the Bayesian search has found out."""
        pipeline = Pipeline.idle(sample_size, min_batch, context)
        pipeline.landscape.take_over(search)
        pipeline.begin(POLICY_STAGES["initial"], context, from_incumbent=True)
        started = cls(pipeline, context.spent)
        started._continue(context)
        return started

    @property
    def found_noise(self) -> bool:
        return self.pipeline.landscape.noisy

    def propose(self, context: Context) -> Proposal:
        pipeline, landscape = self.pipeline, self.pipeline.landscape
        if not context.parallel:
            return Proposal(pipeline.ask(), pipeline.strategy.phase, "stage")
        local = focused(context, landscape.region)
        # Under noise the stages would only run CMA-ES too, and one large run averages more away.
        stands_back = landscape.noisy and self.second and not self.batch.handed_out
        x, phase = pipeline.ask(), pipeline.strategy.phase
        if not stands_back and (proposal := self.batch.propose(x, phase, "stage", context)):
            return proposal
        if pipeline.is_starting or not len(context.incumbent):
            return Proposal(exploring(1, context), "sample", "sample")
        second = self.second
        if not second or second.run.ended or _is_redundant(second, landscape, local):
            run = stages.second_cmaes(landscape, local, is_first=not second)
            second = self.second = AsyncCmaRun(run, second.number + 1 if second else 0)
        return second.propose(local)

    def observe(self, proposal: Proposal, scores: Scores, context: Context) -> None:
        if proposal.source != "stage":
            local = focused(context, self.pipeline.landscape.region)
            self._observe_other(proposal, self.pipeline.landscape.without_penalties(scores), local)
        elif not context.parallel:
            self._tell(proposal.positions, scores, context)
        else:
            self.main_spent += 1
            if batch := self.batch.collect(proposal, scores, len(self.pipeline.ask())):
                self._tell(*batch, self._own_share(context))

    def _tell(self, positions: Array, scores: Scores, context: Context) -> None:
        self.pipeline.tell(positions, scores, context)
        self.scheduler.charge(len(positions))
        self._continue(context)

    def _continue(self, context: Context) -> None:
        """If the policy has ended, start the next one."""
        landscape = self.pipeline.landscape
        while self.pipeline.ended:
            policy = self.scheduler.next_policy(landscape, context)
            from_incumbent = policy in ("coordinate_search", "incumbent")
            self.pipeline.begin(POLICY_STAGES[policy], context, from_incumbent=from_incumbent)

    def _observe_other(self, proposal: Proposal, scores: Scores, context: Context) -> None:
        landscape, best = self.pipeline.landscape, ranking.best(scores)
        self.other_spent += proposal.phase != HISTORY
        if context.is_incumbent(winner := scores.take(slice(best, best + 1))):
            if self.pipeline.is_starting or self.pipeline.strategy.phase == "probe":
                landscape.record_batch(proposal.positions[[best]], winner)
            else:
                self.scheduler.outside_value = winner.value.item()
        if proposal.source == "cma_es" and self.second and not self.second.run.ended:
            self.second.observe(proposal, scores, context)
            self.scheduler.charge(1, "cmaes")

    def _own_share(self, context: Context) -> Context:
        """Show the stages only their part of the budget, at the rate that they have had so far."""
        share = self.main_spent / (self.main_spent + self.other_spent)
        return replace(context, spent=self.main_spent, left=round(share * context.left))


def _is_redundant(second: AsyncCmaRun, landscape: Landscape, context: Context) -> bool:
    """Whether CMA-ES is closing in on a minimum at which the stages have already converged."""
    if not (landscape.smooth and landscape.refined and context.is_incumbent(landscape.base.scores)):
        return False
    run, box = second.run, context.box
    offsets = np.abs(fold(run.mean, box) - context.incumbent[0])
    distances = offsets + run.gaussian.deviations * box.width
    return bool((distances < SAME_BASIN * context.structure.region.width).all())
