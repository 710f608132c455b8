"""Each benchmark's name, usual box and known optimum."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from pso.benchmarks import functions as f
from pso.types import Array


@dataclass(frozen=True)
class Benchmark:
    function: Callable[[Array], Array]
    formula: str
    reach: float  # the usual box is ± this in every coordinate
    optimum: float = 0.0  # every coordinate of the best point
    minimum: float = 0.0
    minimum_per_variable: float = 0.0
    dimensions: int = 30
    min_dimensions: int = 1
    max_dimensions: int | None = None
    # The range of a coordinate inside which no value is lower than the optimum's.
    domain: tuple[float, float] = (-inf, inf)
    aliases: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def bounds(self) -> list[float]:
        return [-self.reach, self.reach]

    def lowest(self, dimensions: int) -> float:
        return self.minimum + self.minimum_per_variable * dimensions


_CATALOGUE = [
    Benchmark(f.sphere, "Σ x²", reach=100),
    Benchmark(f.quadric, "Σi (Σj≤i xj)²", reach=100, aliases=("schwefel_1_2",)),
    Benchmark(f.schwefel_2_21, "max |x|", reach=100),
    Benchmark(
        f.rosenbrock, "Σi<D 100 (xi+1 − xi²)² + (xi − 1)²", reach=30, optimum=1, min_dimensions=2
    ),
    Benchmark(
        f.schwefel_2_26,
        "−Σ x sin √|x|",
        reach=500,
        optimum=420.968746,
        minimum_per_variable=-418.9828872724338,
        domain=(-525, 666),
        aliases=("schwefel",),
    ),
    Benchmark(f.rastrigin, "Σ x² − 10 cos 2πx + 10", reach=5.12),
    Benchmark(
        f.rastrigin_noncontinuous,
        "rastrigin(y); y = x if |x| < 0.5, else round(2x) / 2",
        reach=5.12,
    ),
    Benchmark(f.ackley, "−20 exp(−0.2 √mean x²) − exp(mean cos 2πx) + 20 + e", reach=32),
    Benchmark(f.griewank, "Σ x² / 4000 − Π cos(xi / √i) + 1", reach=600),
    Benchmark(f.griewank_100, "griewank(x − 100)", reach=600, optimum=100),
    Benchmark(
        f.penalized_1,
        "(π/D) [10 sin² πy1 + Σi<D (yi − 1)² (1 + 10 sin² πyi+1) + (yD − 1)²]"
        " + Σ 100 max(|x| − 10, 0)⁴; y = 1 + (x + 1) / 4",
        reach=50,
        optimum=-1,
    ),
    Benchmark(
        f.penalized_2,
        "0.1 [sin² 3πx1 + Σi<D (xi − 1)² (1 + sin² 3πxi+1) + (xD − 1)² (1 + sin² 2πxD)]"
        " + Σ 100 max(|x| − 5, 0)⁴",
        reach=50,
        optimum=1,
    ),
    Benchmark(
        f.schaffer_f6,
        "0.5 + (sin² √q − 0.5) / (1 + 0.001 q)²; q = x² + y²",
        reach=100,
        dimensions=2,
        min_dimensions=2,
        max_dimensions=2,
    ),
    Benchmark(
        f.schaffer_f7,
        "Σi<D q^0.25 (sin²(50 q^0.1) + 1); q = xi² + xi+1²",
        reach=100,
        min_dimensions=2,
    ),
    Benchmark(
        f.foxholes,
        "1 / (0.002 + Σj≤25 1 / (j + (x − aj)⁶ + (y − bj)⁶)); (aj, bj) on a 5 × 5 grid over ±32",
        reach=65.536,
        optimum=-31.978334,
        minimum=0.99800383779445,
        dimensions=2,
        min_dimensions=2,
        max_dimensions=2,
    ),
]

BENCHMARKS = {benchmark.name: benchmark for benchmark in _CATALOGUE}
