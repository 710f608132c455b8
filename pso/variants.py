"""The catalogue of variants. Each is a preset: a few parts, their defaults, and a reference."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pso import references as cite
from pso.algorithm import Algorithm
from pso.auto.auto import Auto
from pso.auto.fronts import FrontAuto
from pso.multi.breeding import BREEDING_SWARM
from pso.multi.plc import PlcSwarm
from pso.parameters import Parameter, declared
from pso.strategies.cma_es import CmaEs
from pso.strategies.random_search import RandomSearch
from pso.swarm.constriction import Constriction, Extended
from pso.swarm.informed import Adaptive, FullyInformed
from pso.swarm.landscape import Crossing, Spread
from pso.swarm.mutation import Kick, Nudge
from pso.swarm.pulls import ONE_FACTOR, Factors
from pso.swarm.start import latin_hypercube
from pso.swarm.swarm import Swarm
from pso.swarm.velocity import Congregation, Dispersed, Inertia, Restless, Turbulence


@dataclass(frozen=True)
class Variant:
    name: str
    algorithm: Algorithm[Any] | None = None  # for one objective
    for_fronts: Algorithm[Any] | None = None  # for several
    summary: str = ""
    reference: str | None = None
    caveat: str | None = None
    aliases: tuple[str, ...] = ()
    max_dimensions: int | None = None
    # The only parameters that a request may set; by default, all that the parts declare.
    exposes: tuple[str, ...] | None = None
    # Whether T iterations set a budget of swarm_size × (T + 1) evaluations.
    fixed_batches: bool = True
    polishes_itself: bool = False

    @cached_property
    def parameters(self) -> list[Parameter]:
        """Parts that declare the same name share its value."""
        named = {parameter.name: parameter for parameter in declared(self)}
        return [named[name] for name in self.exposes or named]

    def serving(self, objectives: int) -> Algorithm[Any] | None:
        return self.algorithm if objectives == 1 else self.for_fronts


_TVAC = Inertia(c1=(2.5, 0.5), c2=(0.5, 2.5))
_ORIGIN = "pulls to the origin, so it does far better where the optimum is at 0 than elsewhere"
_DIAGONAL = "favours the box's diagonal, where the optima of the paper's functions lie"

_CATALOGUE = [
    Variant(
        "auto",
        Auto(),
        for_fronts=FrontAuto(),
        summary="The default, free to improve between releases. It chains local searches, CMA-ES "
        "and swarms by what it sees of the problem.",
        exposes=("swarm_size", "min_batch"),
        polishes_itself=True,
        fixed_batches=False,
    ),
    # The classical swarms.
    Variant(
        "original",
        Swarm(Inertia(inertia=1.0), velocity_limit=0.1),
        summary="The first swarm. Nothing damps it, so it never converges: a baseline.",
        reference=cite.KENNEDY_1995,
    ),
    Variant(
        "ldiw",
        Swarm(Inertia()),
        summary="The standard swarm, with a linearly decreasing inertia weight.",
        reference=cite.SHI_1998,
        aliases=("pso",),
    ),
    Variant(
        "constriction",
        Swarm(Constriction()),
        summary="A swarm damped by a constriction factor. Converges fast, sometimes too soon.",
        reference=cite.CLERC_2002,
    ),
    Variant(
        "ring",
        Swarm(Inertia(), topology="ring"),
        summary="The standard swarm, with each particle informed by its two neighbours only.",
        reference=cite.KENNEDY_2002,
    ),
    Variant(
        "extended",
        Swarm(Extended()),
        summary="A constricted swarm, pulled both to the swarm's best and to a ring's best.",
        reference=f"{cite.XU_2005} As in Eq. 7 of {cite.JIN_2008}",
    ),
    Variant(
        "turbulence",
        Swarm(Turbulence(Inertia())),
        summary="The standard swarm, with a rare random push to a coordinate's velocity.",
        reference=f"{cite.FIELDSEND_2002} As in Eq. 11 of {cite.HE_2004}",
    ),
    Variant(
        "tvac",
        Swarm(_TVAC),
        summary="Time-varying pulls: first to a particle's own best, later to the swarm's.",
        reference=cite.RATNAWEERA_2004,
    ),
    Variant(
        "mpso_tvac",
        Swarm(_TVAC, mutation=Nudge()),
        summary="tvac, with a mutation of one velocity when the swarm's best stands still.",
        reference=f"{cite.RATNAWEERA_2004} The mutation's form was not checked against it.",
    ),
    Variant(
        "fips",
        Swarm(FullyInformed(), topology="ring"),
        summary="Fully informed: pulled to the bests of all its informants, weighted by rank.",
        reference=cite.MENDES_2004,
    ),
    # He, Cai and Hossen.
    Variant(
        "psopc",
        Swarm(Congregation(Inertia(inertia=(0.9, 0.7), c1=0.5, c2=0.5), c3=(0.4, 0.6))),
        summary="Passive congregation: a third pull, to a randomly drawn member of the swarm.",
        reference=cite.HE_2004,
    ),
    Variant(
        "dpso",
        Swarm(Dispersed(), mutation=Kick()),
        summary="Dispersed swarm: the worse a particle, the harder it is pulled to the best. "
        "One velocity is mutated per iteration.",
        reference=cite.CAI_2008,
    ),
    Variant(
        "apso",
        Swarm(Adaptive(), velocity_limit=1.0, scatter=latin_hypercube),
        summary="Adaptive swarm: a particle is pulled to every best that beats it, by rank.",
        reference=cite.HOSSEN,
        max_dimensions=1000,
    ),
    # Shen's correlated family.
    Variant(
        "nlcpso",
        Swarm(Inertia(factors=Factors(correlation=-1.0))),
        summary="Negatively correlated pulls: the stronger one is drawn, the weaker the other.",
        reference=cite.SHEN_2010,
    ),
    Variant(
        "plcpso",
        Swarm(Restless(Inertia(factors=ONE_FACTOR)), boundary="clamp"),
        summary="Positively correlated pulls: one random factor per particle serves both.",
        reference=cite.SHEN_2010,
        caveat="plcpso favours the box's centre, where a full-speed step from a wall lands, so it "
        "does far better with the optimum there than elsewhere. plcpso_stable has no such bias.",
    ),
    Variant(
        "plcpso_stable",
        Swarm(Restless(Inertia(c1=1.7, c2=1.7, factors=Factors(correlation=1.0)))),
        summary="Ours: plcpso with a factor per coordinate, and no liking for the box's centre.",
        reference=f"Ours, after {cite.SHEN_2010}",
    ),
    Variant(
        "plc_mopso",
        for_fronts=PlcSwarm(Inertia(c1=1.5, c2=1.5, factors=ONE_FACTOR), swarm_size=100),
        summary="plcpso for several objectives, led by an archive of the front.",
        reference=cite.SHEN_2010,
    ),
    Variant(
        "hv_mopso",
        for_fronts=BREEDING_SWARM,
        summary="Ours: a small swarm for several objectives. Its front is thinned by hypervolume, "
        "and bred from.",
        reference=f"Ours, after {cite.SHEN_2010}",
    ),
    # Jin's three, and their anchored siblings.
    Variant(
        "dvpso",
        Swarm(Spread(), boundary="redraw"),
        summary="Distribution vector: each coordinate is damped by how widely the swarm is spread.",
        reference=cite.JIN_2008,
        caveat=f"dvpso {_ORIGIN}. dvpso_anchored has no such bias.",
    ),
    Variant(
        "copso",
        Swarm(Crossing(Inertia(inertia=1.0)), velocity_limit=0.0, boundary="redraw_shared"),
        summary="Crossing over: an undamped swarm that is now and then flung across the box.",
        reference=cite.JIN_2008,
        caveat=f"copso {_DIAGONAL}. lapso_anchored has no such bias.",
    ),
    Variant(
        "lapso",
        Swarm(Crossing(Spread()), velocity_limit=0.0, boundary="redraw_shared"),
        summary="Landscape adaptive: dvpso's step, and now and then copso's crossing.",
        reference=cite.JIN_2008,
        caveat=f"lapso {_ORIGIN}. It also {_DIAGONAL}. lapso_anchored has neither bias.",
    ),
    Variant(
        "dvpso_anchored",
        Swarm(Spread(d_min=0.7, anchor="leader")),
        summary="Ours: dvpso, measuring from the swarm's best instead of the origin.",
        reference=f"Ours, after {cite.JIN_2008}",
    ),
    Variant(
        "lapso_anchored",
        Swarm(Crossing(Spread(d_min=0.6, anchor="leader"), coin="per_particle", anchor="leader")),
        summary="Ours: lapso, measuring from the swarm's best instead of the origin.",
        reference=f"Ours, after {cite.JIN_2008}",
    ),
    # Not swarms.
    Variant(
        "cma_es",
        CmaEs(),
        summary="Active CMA-ES, restarted with twice the population whenever it settles.",
        reference=f"{cite.HANSEN_2004} With the active update and restarts of the cma package.",
        max_dimensions=1000,
        fixed_batches=False,
    ),
    Variant(
        "random",
        RandomSearch(),
        for_fronts=RandomSearch(),
        summary="Uniform samples of the box: the control in a comparison.",
    ),
]

VARIANTS = {variant.name: variant for variant in _CATALOGUE}
PARAMETER_NAMES = {parameter.name for variant in _CATALOGUE for parameter in variant.parameters}
