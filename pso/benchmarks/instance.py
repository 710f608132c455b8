"""An instance of a benchmark: its optimum may be shifted, and its axes rotated about that point."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pso.benchmarks.catalogue import BENCHMARKS, Benchmark
from pso.errors import Fault
from pso.problem.space import Box
from pso.schema.views import Problem
from pso.types import Array

# Drawing a rotation takes D³ steps, and any worker may have to draw it again.
MAX_ROTATED_DIMENSIONS = 1000

# These select separate random streams, so that instance 1 is independent of a run with seed 1.
_SIGN_STREAM, _ROTATION_STREAM = 1, 2


@dataclass(frozen=True)
class Instance:
    """A benchmark as a callable objective. `number` seeds the shift's signs and the rotation."""

    benchmark: Benchmark
    box: Box
    shift: float
    rotate: bool
    number: int

    @classmethod
    def of(cls, problem: Problem) -> "Instance":
        box = Box.of(problem.bounds, problem.dimensions)
        benchmark = BENCHMARKS[problem.benchmark]
        return cls(benchmark, box, problem.shift, problem.rotate, problem.instance)

    def __call__(self, points: Array) -> Array:
        points = np.ascontiguousarray(points)
        if self.is_plain:
            return self.benchmark.function(points)
        # With very wide bounds a value may overflow, which only makes its point invalid.
        with np.errstate(all="ignore"):
            return self.benchmark.function(self._to_benchmark(points))

    @cached_property
    def is_plain(self) -> bool:
        """True if there is one output, no shift or rotation, and no room for an overflow."""
        largest = max(-self.box.lower.min(), self.box.upper.max())
        is_simple = self.benchmark.objectives == 1 and not self.benchmark.constraints
        return is_simple and largest < 1e6 and not (self.shift or self.rotate)

    @cached_property
    def optimum(self) -> Array:
        rng = np.random.default_rng([self.number, _SIGN_STREAM])
        signs = np.where(rng.random(self.box.dimensions) < 0.5, -1.0, 1.0)
        return self.benchmark.optimum + signs * self.shift * self.box.width

    def faults(self) -> Iterator[Fault]:
        """Yield the reasons why this instance would not have the benchmark's known optimum."""
        box, name = self.box, self.benchmark.name
        field = "problem.shift" if self.shift else "problem.bounds"
        if self.benchmark.fixed_bounds:
            yield from self._fixed_bounds_faults()
        elif self.rotate and box.dimensions > MAX_ROTATED_DIMENSIONS:
            message = f"Needs at most {MAX_ROTATED_DIMENSIONS} dimensions; got {box.dimensions}."
            yield Fault("problem.rotate", message)
        elif outside := self._optimum_outside_bounds():
            i, value = outside
            yield Fault(
                field,
                f"Coordinate {i} of {'the' if self.benchmark.objectives == 1 else 'an'} optimum "
                f"would be at {value:g}, outside [{box.lower[i]:g}, {box.upper[i]:g}]. "
                f"Widen the bounds{' or shift less' * bool(self.shift)}.",
            )
        elif self._leaves_domain():
            low, high = self.benchmark.domain
            yield Fault(
                "problem.rotate" if self.rotate else field,
                f"This exposes values below the optimum, which {name} has outside "
                f"[{low:g}, {high:g}]. Narrow the bounds, or do not shift or rotate it.",
            )

    def _to_benchmark(self, points: Array) -> Array:
        if not (self.shift or self.rotate):
            return points
        offsets = points - self.optimum
        if self.rotate:
            offsets = offsets @ _rotation(self.box.dimensions, self.number)
        return offsets + self.benchmark.optimum

    def _fixed_bounds_faults(self) -> Iterator[Fault]:
        default = Box.of(self.benchmark.bounds(self.box.dimensions), self.box.dimensions)
        resized = (self.box.lower != default.lower) | (self.box.upper != default.upper)
        asked = {"bounds": resized.any(), "shift": self.shift, "rotate": self.rotate}
        message = f"The optimum of {self.benchmark.name} is tied to its own bounds. Leave it out."
        yield from (Fault(f"problem.{field}", message) for field in asked if asked[field])

    def _optimum_outside_bounds(self) -> tuple[int, float] | None:
        """Return the index and value of a coordinate in which an optimum is out of bounds."""
        box, radius = self.box, np.full(self.box.dimensions, self.benchmark.pareto_radius)
        if self.rotate and self.benchmark.pareto_radius:
            radius = np.abs(_rotation(box.dimensions, self.number)) @ radius
        for end in (self.optimum - radius, self.optimum + radius):
            outside = (end < box.lower) | (end > box.upper)
            outside &= box.width > 0  # Fixing a variable away from the optimum is deliberate.
            if outside.any():
                return int(outside.argmax()), float(end[outside.argmax()])
        return None

    def _leaves_domain(self) -> bool:
        low, high = self.benchmark.domain
        if np.isinf(low) and np.isinf(high):
            return False
        radius = self.box.width / 2
        centre = self._to_benchmark(self.box.lower + radius)
        if self.rotate:
            radius = radius @ np.abs(_rotation(self.box.dimensions, self.number))
        return bool((centre - radius < low).any() or (centre + radius > high).any())


@lru_cache(maxsize=4)
def _rotation(dimensions: int, number: int) -> Array:
    rng = np.random.default_rng([number, _ROTATION_STREAM])
    q, r = np.linalg.qr(rng.standard_normal((dimensions, dimensions)))
    uniform: Array = q * np.sign(np.diag(r))  # QR alone would favour some directions.
    return uniform
