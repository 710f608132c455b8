"""Quasi-Newton descent on measured slopes; with constraints, sequential quadratic programming."""

from contextlib import suppress
from dataclasses import dataclass, field
from math import sqrt
from typing import Self

import numpy as np

from pso.algorithm import Context
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.local import curvature
from pso.local.differences import Differences
from pso.local.lagrangian import Lagrangian
from pso.local.line_search import LineSearch, Trial
from pso.shape import Shape
from pso.strategies.strategy import Strategy, batch_room, outdone
from pso.tally import Best
from pso.types import Array

MAX_SLOPES = 500_000  # variables × levels
FIRST_PROBE = 1e-8  # in box widths
# A line search goes on for a gain that is this share of what the same cost in slopes would bring.
THRIFT = 0.05
# So many steps in a row that bring only this share of what was promised: it has met a cliff.
MAX_SETBACKS, MEAGRE = 8, 0.01


@stored("newton")
@dataclass
class Newton(Strategy):
    """Moves the real variables of a valid point: by turns it measures slopes and follows a line."""

    phase = "quasi_newton"

    position: Array
    levels: Array  # there, in `units`
    units: Array  # powers of two, so that the objective's own scale leaves no mark
    precision: float  # of a value, as a share of it
    min_batch: int
    task: Differences | LineSearch
    model: Lagrangian | None = None
    gains: list[float] = field(default_factory=list)  # of the last three steps
    setbacks: int = 0
    converged: bool = False  # or in vain; if not, it was stuck when it ended

    @staticmethod
    def suits(shape: Shape) -> bool:
        return 0 < len(shape.reals) * (1 + shape.inequalities) <= MAX_SLOPES

    @classmethod
    def at(cls, start: Best, precision: float, min_batch: int, context: Context) -> Self:
        shape, (position,) = context.shape, start.points
        (levels,) = shape.levels(start.scores)
        units = np.ldexp(0.5, np.frexp(levels)[1])
        lengths = np.maximum(max(FIRST_PROBE, sqrt(precision) / 10), _shortest(position, shape))
        plan = np.diag(lengths) if len(lengths) <= curvature.MAX_DENSE else lengths
        probes = Differences.of(plan, len(levels), position, shape)
        x = shape.moved(position, probes.propose(batch_room(context, min_batch)))
        return cls(x, position, levels / units, units, precision, min_batch, probes)

    def tell(self, scores: Scores, context: Context) -> None:
        x = self.x
        self.end()
        # Numbers too large or too small to compute with end the descent.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            levels = context.shape.levels(scores) / self.units
            if isinstance(self.task, Differences):
                steps = self._measure(self.task, x, levels, context)
            else:
                steps = self._follow(self.task, x, levels, context)
            if steps is not None and np.isfinite(steps).all():
                self.x = context.shape.moved(self.position, steps)

    def _measure(
        self, probes: Differences, x: Array, levels: Array, context: Context
    ) -> Array | None:
        shape = context.shape
        if not probes.learn(shape.steps(self.position, x), levels - self.levels):
            return None
        if len(probes.pending):
            return probes.propose(batch_room(context, self.min_batch))
        if self.model:
            self.model.move(self.position, self.levels, probes.slopes(), shape)
        else:
            self.model = Lagrangian.at(self.position, self.levels, probes.slopes())
        if not (line := self.model.aim(self.units, shape)):
            return None
        self.task, self.converged = line, -line.slope <= self.model.blur(self.precision, shape)
        return None if self.converged else line.propose(1, self.min_batch)

    def _follow(self, line: LineSearch, x: Array, levels: Array, context: Context) -> Array | None:
        shape, model = context.shape, self.model
        assert model
        line.learn(x, levels, self.levels)
        if line.rounds == 1 and not line.best and model.bend(line, levels[0], shape):
            return line.propose(1, self.min_batch)
        if length := line.next_length(worth=THRIFT / len(line.step)):
            steps = line.propose(length, self.min_batch)
            known = [self.position, *(trial.position for trial in line.trials)]
            if not (shape.moved(self.position, steps[:1]) == known).all(axis=1).any():
                return steps
        if not line.best:
            self.converged = -line.slope <= 1e4 * model.blur(self.precision, shape)
            return None
        self.setbacks = self.setbacks + 1 if line.best.change > MEAGRE * line.slope else 0
        return self._advance(line.best, model, context) if self.setbacks < MAX_SETBACKS else None

    def _advance(self, trial: Trial, model: Lagrangian, context: Context) -> Array | None:
        shape = context.shape
        self.position, self.levels = trial.position, trial.levels
        self.gains = [*self.gains[-2:], -trial.change]
        if self._in_vain(context):
            self.converged = True
            return None
        # At this size a probe errs as much from the blur as from the curvature.
        size = sqrt(max(4 * model.blur(self.precision, shape), 1e-12 * self.gains[-1]))
        shortest, room = _shortest(self.position, shape), shape.room(self.position)
        plan = model.curvature.probes(size, shortest, room)
        self.task = Differences.of(plan, len(self.levels), self.position, shape)
        return self.task.propose(batch_room(context, self.min_batch))

    def _in_vain(self, context: Context) -> bool:
        if len(self.gains) < 3 or context.elite_scores.violation[0]:
            return False
        low, earlier = self.units[0] * (self.levels[0] + np.array([0, sum(self.gains)]))
        return outdone(float(low), float(earlier), context)


def _shortest(position: Array, shape: Shape) -> Array:
    return np.maximum(1000 * shape.resolution(position), 1e-30)
