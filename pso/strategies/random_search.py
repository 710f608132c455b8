"""Uniform samples: the control against which a real algorithm must show its worth."""

from dataclasses import dataclass
from typing import Annotated

from pso.algorithm import Algorithm, Context, Footprint
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.request.fields import PointCount
from pso.types import Array


@stored("samples")
@dataclass
class Samples:
    x: Array


@dataclass(frozen=True)
class RandomSearch(Algorithm[Samples]):
    swarm_size: Annotated[int, PointCount(1, about="The number of samples in an iteration.")] = 40

    def footprint(self, dimensions: int) -> Footprint:
        return Footprint(self.swarm_size, self.swarm_size * dimensions)

    def phase(self, state: Samples) -> str:
        return "random"

    def start(self, context: Context) -> Samples:
        return Samples(context.box.sample(self.swarm_size, context.rng))

    def ask(self, state: Samples) -> Array:
        return state.x

    def relocate(self, state: Samples, positions: Array) -> None:
        state.x = positions

    def tell(self, state: Samples, scores: Scores, context: Context) -> None:
        state.x = context.box.sample(self.swarm_size, context.rng)
