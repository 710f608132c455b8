"""The catalogue of variants. Each is a preset: a few parts, their defaults, and a reference."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pso.algorithm import Algorithm
from pso.parameters import Parameter, declared
from pso.strategies.random_search import RandomSearch
from pso.swarm.mutation import Kick
from pso.swarm.swarm import Swarm
from pso.swarm.velocity import Congregation, Constriction, Dispersed, Inertia


@dataclass(frozen=True)
class Variant:
    name: str
    algorithm: Algorithm[Any]
    summary: str
    reference: str | None = None
    caveat: str | None = None
    aliases: tuple[str, ...] = ()
    # The only parameters that a request may set; by default, all that the parts declare.
    exposes: tuple[str, ...] | None = None
    # Whether T iterations cost a known number of evaluations, and so set the budget.
    fixed_batches: bool = True

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [p for p in declared(self.algorithm) if not self.exposes or p.name in self.exposes]


_CATALOGUE = [
    Variant(
        "auto",
        Swarm(Constriction(), topology="ring"),
        summary="The default, free to improve between releases. Now a constricted ring swarm.",
        exposes=("swarm_size",),
        fixed_batches=False,
    ),
    Variant(
        "ldiw",
        Swarm(Inertia()),
        summary="The standard swarm, with a linearly decreasing inertia weight.",
        reference="Shi and Eberhart (1998), Parameter selection in particle swarm optimization.",
        aliases=("pso",),
    ),
    Variant(
        "constriction",
        Swarm(Constriction()),
        summary="A swarm damped by a constriction factor. Converges fast, sometimes too soon.",
        reference="Clerc and Kennedy (2002), IEEE Transactions on Evolutionary Computation 6(1).",
    ),
    Variant(
        "ring",
        Swarm(Inertia(), topology="ring"),
        summary="The standard swarm, with each particle informed by its two neighbours only.",
        reference="Kennedy and Mendes (2002), Population structure and particle swarm performance.",
    ),
    Variant(
        "psopc",
        Swarm(Congregation(Inertia(inertia=(0.9, 0.7), c1=0.5, c2=0.5), c3=(0.4, 0.6))),
        summary="Passive congregation: a third pull, to a randomly drawn member of the swarm.",
        reference="He, Wu, Wen, Saunders and Paton (2004), "
        "A particle swarm optimizer with passive congregation.",
    ),
    Variant(
        "dpso",
        Swarm(Dispersed(), mutation=Kick()),
        summary="Dispersed swarm: the worse a particle, the harder it is pulled to the best. "
        "One velocity is mutated per iteration.",
        reference="Cai, Cui, Zeng and Tan (2008), Information Processing Letters 105, 231-235.",
    ),
    Variant(
        "random",
        RandomSearch(),
        summary="Uniform samples of the box: the control in a comparison.",
    ),
]

VARIANTS = {variant.name: variant for variant in _CATALOGUE}
PARAMETER_NAMES = {parameter.name for variant in _CATALOGUE for parameter in variant.parameters}
