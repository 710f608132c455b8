"""A benchmark whose optimum is moved, and whose axes are turned about it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pso.benchmarks.catalogue import BENCHMARKS, Benchmark
from pso.box import Box
from pso.errors import Fault
from pso.types import Array, Document

# Drawing a rotation takes D³ steps, and any worker may have to draw it again.
MAX_ROTATED_DIMENSIONS = 1000

# Streams of their own, so that instance 1 has nothing in common with a run of seed 1.
_SIGNS, _ROTATION = 1, 2


@dataclass(frozen=True)
class Instance:
    benchmark: Benchmark
    box: Box
    shift: float
    rotate: bool
    number: int

    @classmethod
    def of(cls, problem: Document) -> "Instance":
        box = Box.of(problem["bounds"], problem["dimensions"])
        benchmark = BENCHMARKS[problem["benchmark"]]
        return cls(benchmark, box, problem["shift"], problem["rotate"], problem["instance"])

    def __call__(self, points: Array) -> Array:
        points = np.ascontiguousarray(points)
        if self._is_plain:
            return self.benchmark.function(points)
        # In a vast box a value may overflow, which only makes its point invalid.
        with np.errstate(all="ignore"):
            return self.benchmark.function(self._to_benchmark(points))

    @cached_property
    def _is_plain(self) -> bool:
        """A single value, unmoved, and in a box too small for any function to overflow."""
        reach = max(-self.box.lower.min(), self.box.upper.max())
        is_simple = self.benchmark.objectives == 1 and not self.benchmark.constraints
        return is_simple and reach < 1e6 and not (self.shift or self.rotate)

    @cached_property
    def optimum(self) -> Array:
        rng = np.random.default_rng([self.number, _SIGNS])
        signs = np.where(rng.random(self.box.dimensions) < 0.5, -1.0, 1.0)
        return self.benchmark.optimum + signs * self.shift * self.box.width

    def faults(self) -> Iterator[Fault]:
        """Why the known minimum would not be this instance's."""
        box, name = self.box, self.benchmark.name
        field = "problem.shift" if self.shift else "problem.bounds"
        if self.benchmark.walled:
            yield from self._changes()
        elif self.rotate and box.dimensions > MAX_ROTATED_DIMENSIONS:
            message = f"Needs at most {MAX_ROTATED_DIMENSIONS} dimensions; got {box.dimensions}."
            yield Fault("problem.rotate", message)
        elif outside := self._outside():
            i, place = outside
            yield Fault(
                field,
                f"Coordinate {i} of {'the' if self.benchmark.objectives == 1 else 'an'} optimum "
                f"would be at {place:g}, outside "
                f"[{box.lower[i]:g}, {box.upper[i]:g}]. "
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

    def _changes(self) -> Iterator[Fault]:
        usual = Box.of(self.benchmark.bounds(self.box.dimensions), self.box.dimensions)
        resized = (self.box.lower != usual.lower) | (self.box.upper != usual.upper)
        asked = {"bounds": resized.any(), "shift": self.shift, "rotate": self.rotate}
        message = f"Leave it out: {self.benchmark.name} ends at the walls of its own box."
        yield from (Fault(f"problem.{field}", message) for field in asked if asked[field])

    def _outside(self) -> tuple[int, float] | None:
        """A coordinate in which an optimum is outside the box, and where it is."""
        box, spread = self.box, np.full(self.box.dimensions, self.benchmark.spread)
        if self.rotate and self.benchmark.spread:
            spread = np.abs(_rotation(box.dimensions, self.number)) @ spread
        for end in (self.optimum - spread, self.optimum + spread):
            outside = (end < box.lower) | (end > box.upper)
            outside &= box.width > 0  # fixing a variable away from the optimum is deliberate
            if outside.any():
                return int(outside.argmax()), float(end[outside.argmax()])
        return None

    def _leaves_domain(self) -> bool:
        low, high = self.benchmark.domain
        if np.isinf(low) and np.isinf(high):
            return False
        reach = self.box.width / 2
        centre = self._to_benchmark(self.box.lower + reach)
        if self.rotate:
            reach = reach @ np.abs(_rotation(self.box.dimensions, self.number))
        return bool((centre - reach < low).any() or (centre + reach > high).any())


@lru_cache(maxsize=4)
def _rotation(dimensions: int, number: int) -> Array:
    rng = np.random.default_rng([number, _ROTATION])
    q, r = np.linalg.qr(rng.standard_normal((dimensions, dimensions)))
    uniform: Array = q * np.sign(np.diag(r))  # QR alone favours some directions
    return uniform
