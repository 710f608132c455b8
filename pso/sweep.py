"""Trying what is left of a small discrete space, once an algorithm brings no new point."""

from dataclasses import dataclass

import numpy as np

from pso.checkpoint import stored
from pso.memory import Memory
from pso.plan import Plan
from pso.proposal import Proposal

PHASE = "sweep"


@stored("sweep")
@dataclass
class Sweep:
    passed: int = 0  # how many of the space's points

    @staticmethod
    def affordable(plan: Plan) -> bool:
        return plan.every_point is not None and plan.exhausted_at <= plan.stop.max_evaluations

    def propose(self, plan: Plan, memory: Memory | None) -> Proposal:
        assert plan.every_point is not None
        while True:
            end = self.passed + max(plan.request["parameters"]["swarm_size"], plan.least_batch)
            points, self.passed = plan.every_point[self.passed : end], end
            allowed = np.ones(len(points), bool)
            proposal = Proposal.sifted(PHASE, points, allowed, plan.outputs, memory)
            if len(proposal.points) or not len(points):
                return proposal
