"""Between an algorithm and a run: initial points go in, and linear constraints are kept."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pso import ranking
from pso.algorithm import Context
from pso.evaluation import Scores
from pso.linear.witness import witness
from pso.memory import Memory
from pso.plan import Plan
from pso.proposal import Proposal
from pso.tally import Tally
from pso.types import Array, Mask


@dataclass(frozen=True)
class Search:
    """`state` is always the algorithm's, and `tally` that of the batches before the open one."""

    plan: Plan
    memory: Memory | None

    def propose(self, state: Any, tally: Tally) -> Proposal:
        plan, phase = self.plan, self.plan.algorithm.phase(state)
        points = plan.space.points(plan.algorithm.ask(state))
        is_warm = tally.iteration < 0 and len(plan.initial_points) > 0
        if not (plan.repair or plan.noisy or self.memory or is_warm):
            return Proposal(phase, points)
        points, allowed = self._repaired(
            state, points, needs_one=not (tally.evaluations or is_warm)
        )
        if is_warm:
            given = len(plan.initial_points)
            points = np.concatenate([plan.initial_points, points[given:]])
            allowed = np.concatenate([np.ones(given, bool), allowed[given:]])
        room = plan.search_stop.max_evaluations - tally.evaluations
        if plan.noisy and (room > 0 or tally.found):  # the rest of the budget is for repeats
            allowed &= allowed.cumsum() <= room
        return Proposal.sifted(phase, points, allowed, plan.outputs, self.memory)

    def learn(self, state: Any, scores: Scores, context: Context, *, first: bool) -> None:
        """Tell the algorithm the scores of all that was proposed."""
        algorithm, given = self.plan.algorithm, self.plan.initial_points
        if not (first and len(given)):
            algorithm.tell(state, scores, context)
            return
        positions = algorithm.ask(state).copy()
        if len(given) > len(positions):
            kept = ranking.order(scores)[: len(positions)]
            given, scores = given[kept], scores.take(kept)
        positions[: len(given)] = self.plan.space.positions(given)
        algorithm.relocate(state, positions)
        algorithm.warm_start(state, scores, context)

    def _repaired(self, state: Any, points: Array, *, needs_one: bool) -> tuple[Array, Mask]:
        """The algorithm goes on from where its points were moved to."""
        space, repair = self.plan.space, self.plan.repair
        if not repair:
            return points, np.ones(len(points), bool)
        repaired, allowed = repair(points)
        if needs_one and not allowed.any():
            repaired[0], allowed[0] = witness(repair.system, space), True
        moved = (repaired != points)[:, space.free] & allowed[:, np.newaxis]
        positions = np.where(moved, space.positions(repaired), self.plan.algorithm.ask(state))
        self.plan.algorithm.relocate(state, positions)
        return repaired, allowed
