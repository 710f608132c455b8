"""Running one strategy after another, as a single stream of batches."""

from dataclasses import dataclass, field
from math import inf
from typing import Self

import numpy as np

from pso.algorithm import Context
from pso.auto.journal import Journal
from pso.auto.stages import STAGES
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.strategies.sample import Sample
from pso.strategies.strategy import Strategy
from pso.tally import Best
from pso.types import Array


@stored("chain")
@dataclass
class Chain:
    """Works through an agenda of stages. What it has learnt outlasts the agenda."""

    journal: Journal
    strategy: Strategy
    spare: Array  # points that fill the strategy's batch up to `min_batch`
    agenda: list[str] = field(default_factory=list)
    until: float = inf  # the evaluations at which the strategy is cut short

    @classmethod
    def idle(cls, sample_size: int, min_batch: int, context: Context) -> Self:
        none, journal = context.elite[:0], Journal(sample_size, min_batch, _best(context, 0))
        if context.shape.noisy:
            journal.surface = "noisy"
        return cls(journal, Sample(none), none)

    @property
    def ended(self) -> bool:
        return self.strategy.ended

    def begin(self, agenda: tuple[str, ...], context: Context, *, from_best: bool) -> None:
        self.agenda = list(agenda)
        self.journal.base, self.journal.refined = _best(context, int(from_best)), False
        self._advance(context)

    def ask(self) -> Array:
        return np.concatenate([self.strategy.x, self.spare]) if len(self.spare) else self.strategy.x

    def relocate(self, positions: Array) -> None:
        self.strategy.x, self.spare = np.split(positions, [len(self.strategy.x)])

    def tell(self, scores: Scores, context: Context) -> None:
        strategy = self.strategy
        self.journal.see(self.ask(), scores)
        strategy.tell(scores.take(slice(len(strategy.x))), context)
        if strategy.ended or context.spent >= self.until:
            self.journal.close(strategy)
            strategy.end()
        self._advance(context)

    def _advance(self, context: Context) -> None:
        while self.ended and self.agenda:
            name = self.agenda.pop(0)
            if stage := STAGES[name](self.journal, context):
                self.strategy, self.until = stage.strategy, context.spent + stage.allowance
        self.spare = self.spare[:0]
        if not self.ended and (missing := self.journal.min_batch - len(self.strategy.x)) > 0:
            self.spare = _spare(missing, context)


def _best(context: Context, count: int) -> Best:
    return Best(context.elite[:count], context.elite_scores.take(slice(count)))


def _spare(count: int, context: Context) -> Array:
    if len(context.elite):
        return Sample.near(context.elite[0], count, context).x
    return Sample.everywhere(count, context).x
