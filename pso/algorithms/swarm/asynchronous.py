"""The asynchronous swarm: one particle moves at a time, towards the leader as it stands."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from pso.algorithms.base import Algorithm, Context, MemoryBound, Proposal
from pso.algorithms.swarm.state import Particles
from pso.algorithms.swarm.swarm import Swarm
from pso.checkpoint import stored
from pso.problem.scores import Scores
from pso.types import Mask


@stored("async_swarm")
@dataclass
class AsyncSwarmState:
    """The particles of a parallel run, and the order in which they will be proposed."""

    particles: Particles
    unsent: list[int]  # the particles whose first position has not been proposed
    idle: list[int]  # the particles that have their scores, in the order in which they will move
    improved: Mask  # a mask of the particles with a new personal best since the last mutation
    moves: int = 0


@dataclass(frozen=True)
class AsyncSwarm(Algorithm[AsyncSwarmState]):
    """Runs a `Swarm` in a parallel run, where no particle waits for the scores of the others."""

    swarm: Swarm

    def memory_bound(self, dimensions: int) -> MemoryBound:
        return self.swarm.memory_bound(dimensions)

    def start(self, context: Context) -> AsyncSwarmState:
        size = self.swarm.swarm_size
        return AsyncSwarmState(self.swarm.start(context), [*range(size)], [], np.zeros(size, bool))

    def propose(
        self, state: AsyncSwarmState, pending: Sequence[Proposal], context: Context
    ) -> Proposal | None:
        if state.unsent:
            row = state.unsent.pop(0)
        elif state.idle:
            self._move(state, row := state.idle.pop(0), context)
        else:
            return None
        return Proposal(state.particles.x[[row]], "swarm", "swarm", row, is_awaited=True)

    def observe(
        self, state: AsyncSwarmState, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        particles, row, (position,) = state.particles, None, proposal.positions
        if proposal.source == "swarm" or state.unsent:
            # A given point takes the place of a particle's random first position.
            row = proposal.note if proposal.source == "swarm" else state.unsent.pop()
            particles.x[row] = position
            particles.x_scores.put(row, scores)
            state.idle.append(row)
        if (improved := particles.offer_best(row, position, scores)) is not None:
            state.improved[improved] = True

    def _move(self, state: AsyncSwarmState, row: int, context: Context) -> None:
        """Take one row of the synchronous step, so that a rule needs no second form."""
        particles, mutation = state.particles, self.swarm.mutation
        step = self.swarm.step(particles, context)
        if mutation and not state.moves % len(particles.x):
            mutation.apply(step, state.improved)
            state.improved[:] = False
        state.moves += 1
        moved = copy(particles)  # The step replaces the copy's arrays, and leaves the originals.
        self.swarm.advance(replace(step, swarm=moved))
        particles.x[row], particles.v[row] = moved.x[row], moved.v[row]
