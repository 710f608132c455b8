"""A swarm as one strategy among others."""

from dataclasses import dataclass
from typing import Self

from pso import ranking
from pso.algorithm import Context
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.strategies.strategy import Strategy
from pso.swarm.constriction import Constriction
from pso.swarm.mutation import Kick
from pso.swarm.particles import Particles
from pso.swarm.swarm import Swarm

# Iterations in which the swarm's best stands still, before it ends.
PATIENCE = 30


@stored("flock")
@dataclass
class Flock(Strategy):
    """A constricted ring. It needs only a ranking, and no order among a variable's values."""

    phase = "swarm"

    particles: Particles
    idle: int = 0

    @classmethod
    def scattered(cls, count: int, context: Context) -> Self:
        particles = _swarm(count).start(context)
        return cls(particles.x, particles)

    def tell(self, scores: Scores, context: Context) -> None:
        gained = ranking.better(scores, ranking.winner(self.particles.p_scores)).any()
        self.idle = 0 if gained else self.idle + 1
        self.particles.x = self.x
        _swarm(len(self.x)).tell(self.particles, scores, context)
        self.x = self.particles.x
        if self.idle >= PATIENCE:
            self.end()


def _swarm(size: int) -> Swarm:
    return Swarm(Constriction(), swarm_size=size, topology="ring", mutation=Kick())
