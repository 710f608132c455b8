"""The catalogue of benchmarks, with the default bounds and known optimum or front of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf, pi
from typing import Any

from pso.benchmarks import designs
from pso.benchmarks import functions as f
from pso.benchmarks import multi_objective as m
from pso.benchmarks.true_fronts import Function, along_segment, by_grid_search, sphere_octant
from pso.pareto.metrics import TrueFront
from pso.problem.spec import ProblemSpec
from pso.schema.views import Problem
from pso.types import Document


@dataclass(frozen=True)
class Benchmark:
    """A test function, with its formula, its default bounds, and its known optimum or front."""

    function: Function
    formula: str
    box: tuple[float, float]  # the default bounds of every coordinate
    first_range: tuple[float, float] | None = None  # the first coordinate's bounds, if not `box`
    optimum: float = 0.0  # the value of every coordinate of the optimal point
    minimum: float = 0.0
    minimum_per_variable: float = 0.0
    dimensions: int = 30
    min_dimensions: int = 1
    max_dimensions: int | None = None
    # The optimum is the global minimum only while every coordinate stays within this range.
    domain: tuple[float, float] = (-inf, inf)
    aliases: tuple[str, ...] = ()

    objectives: int = 1
    true_front: Callable[[], TrueFront] | None = None
    # In each coordinate, the Pareto set lies within this distance of `optimum`.
    pareto_radius: float = 0.0
    # This is true if optimal points lie on the bounds, so that other bounds would move the optimum.
    fixed_bounds: bool = False

    # Only engineering designs have these. Their functions add a column for each constraint.
    variables: tuple[Document, ...] = ()
    constraints: int = 0

    @property
    def name(self) -> str:
        return self.function.__name__

    def bounds(self, dimensions: int) -> list[float] | list[list[float]]:
        if self.variables:
            return [[variable["min"], variable["max"]] for variable in self.variables]
        if self.first_range:
            return [list(self.first_range), *[list(self.box)] * (dimensions - 1)]
        return list(self.box)

    def known_minimum(self, dimensions: int) -> float | None:
        is_single = self.objectives == 1
        return self.minimum + self.minimum_per_variable * dimensions if is_single else None


def _exactly(dimensions: int) -> Document:
    return dict.fromkeys(["dimensions", "min_dimensions", "max_dimensions"], dimensions)


def _zdt(function: Function, formula: str, **overrides: Any) -> Benchmark:
    front = partial(along_segment, function, (0, 0), (1, 0))
    default = Benchmark(
        function, formula, (0, 1), min_dimensions=2, objectives=2, fixed_bounds=True
    )
    return replace(default, true_front=front, **overrides)


def _design(function: Function, formula: str, variables: list[Document], **more: Any) -> Benchmark:
    more |= _exactly(len(variables))
    return Benchmark(function, formula, (0, 0), variables=(*variables,), fixed_bounds=True, **more)


def _reals(names: str, low: float, high: float, **more: Any) -> list[Document]:
    return [{"name": name, "type": "real", "min": low, "max": high, **more} for name in names]


_G = "g = 1 + 9 mean(x2…xD)"

_CATALOGUE = [
    Benchmark(f.sphere, "Σ x²", (-100, 100)),
    Benchmark(f.quadric, "Σi (Σj≤i xj)²", (-100, 100), aliases=("schwefel_1_2",)),
    Benchmark(f.schwefel_2_21, "max |x|", (-100, 100)),
    Benchmark(
        f.rosenbrock, "Σi<D 100 (xi+1 − xi²)² + (xi − 1)²", (-30, 30), optimum=1, min_dimensions=2
    ),
    Benchmark(
        f.schwefel_2_26,
        "−Σ x sin √|x|",
        (-500, 500),
        optimum=420.968746,
        minimum_per_variable=-418.9828872724338,
        domain=(-525, 666),
        aliases=("schwefel",),
    ),
    Benchmark(f.rastrigin, "Σ x² − 10 cos 2πx + 10", (-5.12, 5.12)),
    Benchmark(
        f.rastrigin_noncontinuous,
        "rastrigin(y); y = x if |x| < 0.5, else round(2x) / 2",
        (-5.12, 5.12),
    ),
    Benchmark(f.ackley, "−20 exp(−0.2 √mean x²) − exp(mean cos 2πx) + 20 + e", (-32, 32)),
    Benchmark(f.griewank, "Σ x² / 4000 − Π cos(xi / √i) + 1", (-600, 600)),
    Benchmark(f.griewank_100, "griewank(x − 100)", (-600, 600), optimum=100),
    Benchmark(
        f.penalized_1,
        "(π/D) [10 sin² πy1 + Σi<D (yi − 1)² (1 + 10 sin² πyi+1) + (yD − 1)²]"
        " + Σ 100 max(|x| − 10, 0)⁴; y = 1 + (x + 1) / 4",
        (-50, 50),
        optimum=-1,
    ),
    Benchmark(
        f.penalized_2,
        "0.1 [sin² 3πx1 + Σi<D (xi − 1)² (1 + sin² 3πxi+1) + (xD − 1)² (1 + sin² 2πxD)]"
        " + Σ 100 max(|x| − 5, 0)⁴",
        (-50, 50),
        optimum=1,
    ),
    Benchmark(
        f.schaffer_f6,
        "0.5 + (sin² √q − 0.5) / (1 + 0.001 q)²; q = x² + y²",
        (-100, 100),
        **_exactly(2),
    ),
    Benchmark(
        f.schaffer_f7,
        "Σi<D q^0.25 (sin²(50 q^0.1) + 1); q = xi² + xi+1²",
        (-100, 100),
        min_dimensions=2,
    ),
    Benchmark(
        f.foxholes,
        "1 / (0.002 + Σj≤25 1 / (j + (x − aj)⁶ + (y − bj)⁶)); (aj, bj) on a 5 × 5 grid over ±32",
        (-65.536, 65.536),
        optimum=-31.978334,
        minimum=0.99800383779445,
        **_exactly(2),
    ),
    _design(
        designs.pressure_vessel,
        "0.6224 a R L + 1.7781 b R² + 3.1661 a² L + 19.84 a² R",
        [*_reals("ab", 0.0625, 6.1875, step=0.0625), *_reals("RL", 10, 200)],
        constraints=3,
        minimum=6059.714335,
    ),
    _design(
        designs.welded_beam,
        "1.10471 h² l + 0.04811 t b (14 + l)",
        [*_reals("h", 0.1, 2), *_reals("lt", 0.1, 10), *_reals("b", 0.1, 2)],
        constraints=7,
        minimum=1.7248523,
    ),
    _design(
        designs.spring,
        "(N + 2) D d²",
        [*_reals("d", 0.05, 2), *_reals("D", 0.25, 1.3), *_reals("N", 2, 15)],
        constraints=4,
        minimum=0.012665233,
    ),
    _design(
        designs.speed_reducer,
        "0.7854 a m² (3.3333 z² + 14.9334 z − 43.0934) − 1.508 a (u² + v²) + 7.4777 (u³ + v³)"
        " + 0.7854 (p u² + q v²)",
        [
            *_reals("a", 2.6, 3.6),
            *_reals("m", 0.7, 0.8),
            {"name": "z", "type": "integer", "min": 17, "max": 28, "step": 1},
            *_reals("pq", 7.3, 8.3),
            *_reals("u", 2.9, 3.9),
            *_reals("v", 5, 5.5),
        ],
        constraints=11,
        minimum=2994.471066,
    ),
    Benchmark(
        m.sch,
        "x²; (x − 2)²",
        (-1000, 1000),
        objectives=2,
        true_front=partial(along_segment, m.sch, (0,), (2,)),
        optimum=1,
        pareto_radius=1,
        **_exactly(1),
    ),
    Benchmark(
        m.fon,
        "1 − exp(−Σ (x − 1/√3)²); 1 − exp(−Σ (x + 1/√3)²)",
        (-4, 4),
        objectives=2,
        true_front=partial(along_segment, m.fon, (3**-0.5,) * 3, (-(3**-0.5),) * 3),
        pareto_radius=3**-0.5,
        **_exactly(3),
    ),
    Benchmark(
        m.pol,
        "1 + ‖B(1, 2) − B(x, y)‖²; (x + 3)² + (y + 1)²; B = (0.5 sin x − 2 cos x + sin y"
        " − 1.5 cos y, 1.5 sin x − cos x + 2 sin y − 0.5 cos y)",
        (-pi, pi),
        objectives=2,
        true_front=partial(by_grid_search, m.pol, pi, 2, halvings=8),
        fixed_bounds=True,
        **_exactly(2),
    ),
    Benchmark(
        m.kur,
        "Σi<3 −10 exp(−0.2 √(xi² + xi+1²)); Σ |x|^0.8 + 5 sin x³",
        (-5, 5),
        objectives=2,
        true_front=partial(by_grid_search, m.kur, 5, 3, halvings=7),
        optimum=-0.58,
        pareto_radius=0.58,
        **_exactly(3),
    ),
    _zdt(m.zdt1, f"x1; g (1 − √(x1 / g)); {_G}"),
    _zdt(m.zdt2, f"x1; g (1 − (x1 / g)²); {_G}"),
    _zdt(m.zdt3, f"x1; g (1 − √(x1 / g)) − x1 sin 10πx1; {_G}"),
    _zdt(
        m.zdt4,
        "x1; g (1 − √(x1 / g)); g = 1 + Σi>1 xi² − 10 cos 4πxi + 10",
        box=(-5, 5),
        first_range=(0, 1),
        dimensions=10,
    ),
    _zdt(m.zdt6, f"f = 1 − exp(−4 x1) sin⁶ 6πx1; g (1 − (f / g)²); {_G}^0.25", dimensions=10),
    Benchmark(
        m.dtlz2,
        "r cos a cos b; r cos a sin b; r sin a; (a, b) = (x1, x2) π/2; r = 1 + Σi>2 (xi − 0.5)²",
        (0, 1),
        dimensions=12,
        min_dimensions=3,
        objectives=3,
        true_front=sphere_octant,
        fixed_bounds=True,
    ),
]

BENCHMARKS = {benchmark.name: benchmark for benchmark in _CATALOGUE}


def problem_spec(problem: Problem) -> ProblemSpec:
    """Describe any problem. A benchmark takes its variables and outputs from the catalogue."""
    if benchmark := BENCHMARKS.get(problem.benchmark):
        problem = problem.replace(
            variables=benchmark.variables,
            objectives=["minimize"] * benchmark.objectives,
            constraints=["<="] * benchmark.constraints,
        )
    return ProblemSpec(problem)
