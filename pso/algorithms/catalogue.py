"""The catalogue of variants. Each is a named preset of an algorithm's parts and defaults."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pso.algorithms.auto.auto import Auto, Gp, MultiObjectiveAuto
from pso.algorithms.base import Algorithm
from pso.algorithms.bayesian.search import MAX_VARIABLES
from pso.algorithms.cmaes.asynchronous import AsyncCmaEs
from pso.algorithms.cmaes.cmaes import CmaEs
from pso.algorithms.mopso.hypervolume import HV_MOPSO
from pso.algorithms.mopso.plc import PlcMopso
from pso.algorithms.sampling import AsyncRandomSearch, RandomSearch, latin_hypercube
from pso.algorithms.swarm.asynchronous import AsyncSwarm
from pso.algorithms.swarm.informed import Adaptive, FullyInformed
from pso.algorithms.swarm.landscape import CrossingOver, DistributionVector
from pso.algorithms.swarm.mutation import StagnationMutation, VelocityReset
from pso.algorithms.swarm.swarm import Swarm
from pso.algorithms.swarm.velocity import (
    SHARED_FACTOR,
    Constriction,
    Dispersed,
    Extended,
    Inertia,
    PassiveCongregation,
    RandomFactors,
    ReinitZeroVelocity,
    Turbulence,
)
from pso.schema.parameters import Parameter, declared

# These five papers' tables are reproduced. The citations of their baselines are copied from them.
CAI_2008 = (
    "Cai, Cui, Zeng and Tan (2008), Dispersed particle swarm optimization, "
    "Information Processing Letters 105."
)
HE_2004 = (
    "He, Wu, Wen, Saunders and Paton (2004), A particle swarm optimizer with passive "
    "congregation, BioSystems 78."
)
HOSSEN = (
    "Hossen, Rabbi and Rahman, Adaptive particle swarm optimization (APSO) for multimodal "
    "function optimization."
)
JIN_2008 = (
    "Jin, Knowles, Lu, Liang and Kell (2008), The landscape adaptive particle swarm optimizer, "
    "Applied Soft Computing 8."
)
SHEN_2010 = (
    "Shen, Wang and Tao (2010), Particle swarm optimization with novel processing strategy "
    "and its application."
)
_IEEE_TEC = "IEEE Transactions on Evolutionary Computation"
_RATNAWEERA_2004 = f"Ratnaweera, Halgamuge and Watson (2004), {_IEEE_TEC} 8(3)."


@dataclass(frozen=True)
class Variant:
    """A named algorithm with its default parameters, its source, and the problems that it takes."""

    name: str
    algorithm: Algorithm[Any] | None = None  # the algorithm for one objective
    multi_objective: Algorithm[Any] | None = None  # the algorithm for two or more objectives
    summary: str = ""
    reference: str | None = None
    caveat: str | None = None
    aliases: tuple[str, ...] = ()
    max_dimensions: int | None = None
    fixed_batch_size: bool = True  # If true, T iterations mean swarm_size × (T + 1) evaluations.
    polishes_itself: bool = False

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The parameters that a request may set. Parts that declare the same name share a value."""
        return list({parameter.name: parameter for parameter in declared(self)}.values())

    @property
    def is_swarm(self) -> bool:
        """Whether the variant is a swarm for one objective."""
        return isinstance(self.algorithm, Swarm)

    @property
    def is_restartable(self) -> bool:
        """Whether the variant's state is `restartable`, and so may change between releases."""
        return isinstance(self.algorithm, Auto)

    def algorithm_for(self, objectives: int) -> Algorithm[Any] | None:
        return self.algorithm if objectives == 1 else self.multi_objective


def asynchronous(algorithm: Algorithm[Any] | None, parallel: int) -> Algorithm[Any] | None:
    """Return the form of an algorithm for a parallel run, or None if it has none."""
    match algorithm:
        case Swarm():
            return AsyncSwarm(algorithm)
        case CmaEs():
            return AsyncCmaEs(algorithm)
        case RandomSearch():
            return AsyncRandomSearch()
        case Auto():
            return replace(algorithm, parallel=parallel)
    return None


_TVAC = Inertia(c1=(2.5, 0.5), c2=(0.5, 2.5))
_ANCHORED = DistributionVector(d_min=0.6, anchor="leader")
_ORIGIN_BIAS = "is biased towards the origin, so it does far better if the optimum is at 0"
_DIAGONAL_BIAS = "favours the diagonal of the box, where the optima of the paper's functions lie"

_CATALOGUE = [
    Variant(
        "auto",
        Auto(),
        multi_objective=MultiObjectiveAuto(),
        summary="The default, which may improve between releases. It begins as gp does, and spends "
        "the rest of a large budget on local searches and CMA-ES, or on a swarm for a front.",
        polishes_itself=True,
        fixed_batch_size=False,
    ),
    # These are the classical swarms.
    Variant(
        "original",
        Swarm(Inertia(inertia=1.0), velocity_limit=0.1),
        summary="The original swarm, for use as a baseline. It is undamped, so it never converges.",
        reference="Kennedy and Eberhart (1995), Particle swarm optimization.",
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
        summary="A swarm damped by a constriction factor. It converges fast, at times prematurely.",
        reference=f"Clerc and Kennedy (2002), {_IEEE_TEC} 6(1).",
    ),
    Variant(
        "ring",
        Swarm(Inertia(), topology="ring"),
        summary="The standard swarm on a ring topology, where each particle has two neighbours.",
        reference="Kennedy and Mendes (2002), Population structure and particle swarm performance.",
    ),
    Variant(
        "extended",
        Swarm(Extended()),
        summary="A constricted swarm, attracted to both the global and a ring neighbourhood best.",
        reference="Xu and Xin (2005), An extended particle swarm optimizer. "
        f"As in Eq. 7 of {JIN_2008}",
    ),
    Variant(
        "turbulence",
        Swarm(Turbulence(Inertia())),
        summary="The standard swarm, with rare random perturbations of the velocity.",
        reference="Fieldsend and Singh (2002), UK Workshop on Computational Intelligence. "
        f"As in Eq. 11 of {HE_2004}",
    ),
    Variant(
        "tvac",
        Swarm(_TVAC),
        summary="Time-varying acceleration coefficients: the cognitive falls as the social rises.",
        reference=_RATNAWEERA_2004,
    ),
    Variant(
        "mpso_tvac",
        Swarm(_TVAC, mutation=StagnationMutation()),
        summary="tvac, with a mutation of one velocity whenever the global best stagnates.",
        reference=f"{_RATNAWEERA_2004} "
        "The form of the mutation was not checked against that paper.",
    ),
    Variant(
        "fips",
        Swarm(FullyInformed(), topology="ring"),
        summary="Fully informed swarm: all neighbours' bests attract a particle, weighted by rank.",
        reference=f"Mendes, Kennedy and Neves (2004), {_IEEE_TEC} 8(3).",
    ),
    # These are the swarms of He, Cai and Hossen.
    Variant(
        "psopc",
        Swarm(PassiveCongregation(Inertia(inertia=(0.9, 0.7), c1=0.5, c2=0.5), c3=(0.4, 0.6))),
        summary="Passive congregation: each particle is also attracted to a random particle.",
        reference=HE_2004,
    ),
    Variant(
        "dpso",
        Swarm(Dispersed(), mutation=VelocityReset()),
        summary="Dispersed swarm: the worse a particle, the higher its social acceleration "
        "coefficient. One velocity is mutated per iteration.",
        reference=CAI_2008,
    ),
    Variant(
        "apso",
        Swarm(Adaptive(), velocity_limit=1.0, initializer=latin_hypercube),
        summary="Adaptive swarm: every better personal best attracts a particle, weighted by rank.",
        reference=HOSSEN,
        max_dimensions=1000,
    ),
    # These are Shen's swarms with correlated random factors.
    Variant(
        "nlcpso",
        Swarm(Inertia(factors=RandomFactors(correlation=-1.0))),
        summary="The cognitive and social random factors are negatively correlated: r2 = 1 − r1.",
        reference=SHEN_2010,
    ),
    Variant(
        "plcpso",
        Swarm(ReinitZeroVelocity(Inertia(factors=SHARED_FACTOR)), boundary="clamp"),
        summary="The cognitive and social terms share one random factor per particle: r2 = r1.",
        reference=SHEN_2010,
        caveat="plcpso favours the centre of the box, where a maximum-velocity step from a bound "
        "lands, so it does far better if the optimum is there. plcpso_stable has no such bias.",
    ),
    Variant(
        "plcpso_stable",
        Swarm(ReinitZeroVelocity(Inertia(c1=1.7, c2=1.7, factors=RandomFactors(correlation=1.0)))),
        summary="Our version of plcpso, with a random factor per coordinate and no centre bias.",
        reference=f"Ours, after {SHEN_2010}",
    ),
    Variant(
        "plc_mopso",
        multi_objective=PlcMopso(Inertia(c1=1.5, c2=1.5, factors=SHARED_FACTOR), swarm_size=100),
        summary="plcpso for several objectives, with leaders drawn from a Pareto archive.",
        reference=SHEN_2010,
    ),
    Variant(
        "hv_mopso",
        multi_objective=HV_MOPSO,
        summary="Our small swarm for several objectives. It thins its Pareto archive by "
        "hypervolume contribution, and varies it by mutation and crossover.",
        reference=f"Ours, after {SHEN_2010}",
    ),
    # These are Jin's three swarms, and our anchored versions of them.
    Variant(
        "dvpso",
        Swarm(DistributionVector(), boundary="redraw"),
        summary="Distribution vector: each coordinate is damped by how widely the swarm is spread.",
        reference=JIN_2008,
        caveat=f"dvpso {_ORIGIN_BIAS}. dvpso_anchored has no such bias.",
    ),
    Variant(
        "copso",
        Swarm(CrossingOver(Inertia(inertia=1.0)), velocity_limit=0.0, boundary="redraw_shared"),
        summary="Crossing over: an undamped swarm that occasionally jumps across the box.",
        reference=JIN_2008,
        caveat=f"copso {_DIAGONAL_BIAS}. lapso_anchored has no such bias.",
    ),
    Variant(
        "lapso",
        Swarm(CrossingOver(DistributionVector()), velocity_limit=0.0, boundary="redraw_shared"),
        summary="Landscape adaptive: dvpso, with the occasional crossing step of copso.",
        reference=JIN_2008,
        caveat=f"lapso {_ORIGIN_BIAS}. It also {_DIAGONAL_BIAS}. lapso_anchored has neither bias.",
    ),
    Variant(
        "dvpso_anchored",
        Swarm(DistributionVector(d_min=0.7, anchor="leader")),
        summary="Our version of dvpso, which measures from the global best, not from the origin.",
        reference=f"Ours, after {JIN_2008}",
    ),
    Variant(
        "lapso_anchored",
        Swarm(CrossingOver(_ANCHORED, coin="per_particle", anchor="leader")),
        summary="Our version of lapso, which measures from the global best, not from the origin.",
        reference=f"Ours, after {JIN_2008}",
    ),
    # These algorithms are not swarms.
    Variant(
        "cma_es",
        CmaEs(),
        summary="Active CMA-ES, restarted with twice the population whenever it stagnates.",
        reference="Hansen and Kern (2004), Evaluating the CMA evolution strategy on multimodal "
        "test functions. With the active update and restarts of the cma package.",
        max_dimensions=1000,
        fixed_batch_size=False,
    ),
    Variant(
        "gp",
        Gp(),
        multi_objective=Gp(),
        summary="Bayesian optimization with a Gaussian process, in turns with a trust-region "
        "method. It is for slow objectives, and may improve between releases.",
        reference="Ours, after Jones, Schonlau and Welch (1998), Efficient global optimization of "
        "expensive black-box functions.",
        max_dimensions=MAX_VARIABLES,
        fixed_batch_size=False,
    ),
    Variant(
        "random",
        RandomSearch(),
        multi_objective=RandomSearch(),
        summary="Uniform random search, for use as the control in a comparison.",
    ),
]

VARIANTS = {variant.name: variant for variant in _CATALOGUE}
PARAMETER_NAMES = {parameter.name for variant in _CATALOGUE for parameter in variant.parameters}
