"""Advances a swarm on a benchmark by many iterations at once, with the compiled loop.

The first iteration, and any in which a stop rule other than the time could be met, are left to the
single step. A run's results do not depend on which iterations the loop makes.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from pso import trace
from pso.accel import dispatch
from pso.accel.recipe import (
    PYTHON_OBJECTIVE,
    Loop,
    Objective,
    SwarmArrays,
    random_state,
    set_random_state,
)
from pso.algorithms.swarm.compiled import CompiledSwarm
from pso.algorithms.swarm.state import Particles
from pso.benchmarks.catalogue import BENCHMARKS
from pso.benchmarks.instance import Instance
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.problem.space import Box
from pso.run.plan import Plan
from pso.run.state import RunState
from pso.run.totals import RunTotals
from pso.types import Array, Indices

_CELLS_PER_CALL = 500_000  # This many particles × variables × iterations take a few milliseconds.
_MIN_CELLS = 500  # However small the swarm is, an iteration costs as much as this many cells.
_MAX_SUMMED = 128  # With more terms than this, numpy sums in another order.
_CHECKED_POINTS = 2000
_MIN_ITERATIONS = 3  # Fewer iterations do not repay the cost of the call.


@dataclass(frozen=True)
class CompiledSteps:
    """The compiled loop for one plan. `of` returns None for a plan that the loop cannot serve."""

    plan: Plan
    swarm: CompiledSwarm

    @classmethod
    def of(cls, plan: Plan) -> Self | None:
        problem = plan.problem
        is_plain = plan.problem.outputs.width == 1 and not (
            plan.request.parallel or plan.problem.repair
        )
        if not (problem.benchmark and is_plain) or problem.noisy or problem.deterministic:
            return None
        swarm = (
            CompiledSwarm.of(plan.algorithm, plan.problem.space.box)
            if plan.problem.space.is_identity
            else None
        )
        return cls(plan, swarm) if swarm else None

    def advance(self, state: RunState) -> trace.Table | None:
        """Return the trace's rows for the iterations that were made, if there were any."""
        totals, particles, loop = state.totals, state.algorithm, dispatch.loop()
        if not loop or not particles.p_scores.all_feasible:
            return None
        if (count := self._safe_iterations(totals)) < _MIN_ITERATIONS:
            return None
        size, benchmark, stop = self.plan.swarm_size, self.plan.benchmark, self.plan.stop
        spent = totals.evaluations + size * np.arange(1, count + 1)
        arrays = _arrays_of(particles, totals.incumbent.points[0])
        PYTHON_OBJECTIVE.set(benchmark)
        rows = loop.iterate(
            *(self.swarm.recipe, arrays, rng := random_state(state.rng)),
            self.swarm.coefficients(spent / stop.max_evaluations),
            _objective(loop, benchmark),
            *(totals.incumbent.loss, float(stop.target)),
        )
        if not len(rows):
            return None
        state.pending = None  # The loop has evaluated that batch first.
        set_random_state(state.rng, rng)
        particles.x, particles.v, particles.x_scores = (
            arrays.x,
            arrays.v,
            Scores.of(arrays.x_values),
        )
        table = _trace_table(totals.iteration + 1, spent[: len(rows)], rows)
        self._count(totals, table, arrays.best_point)
        return table

    def _safe_iterations(self, totals: RunTotals) -> int:
        """Return how many iterations can pass before a budget or a stall could end the run."""
        stop, size = self.plan.stop, self.plan.swarm_size
        last_iteration = min(stop.max_iterations, totals.improved_at + stop.stall_iterations)
        last_evaluation = min(stop.max_evaluations, totals.improved_after + stop.stall_evaluations)
        return int(
            min(
                last_iteration - 1 - totals.iteration,
                (last_evaluation - 1 - totals.evaluations) // size,
                _CELLS_PER_CALL // max(size * self.plan.problem.dimensions, _MIN_CELLS),
            )
        )

    def _count(self, totals: RunTotals, table: trace.Table, best_point: Array) -> None:
        bests, before = table["best_value"], totals.incumbent.loss
        if bests[-1] < before:
            totals.incumbent = Incumbent(best_point[np.newaxis], Scores.of(bests[-1:].copy()))
        improved, tolerance = None, self.plan.stop.stall_tolerance
        (rows,) = (bests < np.append(before, bests[:-1])).nonzero()
        for row, loss in zip(rows.tolist(), bests[rows].tolist(), strict=True):
            if totals.improved_loss - loss > tolerance:
                improved, totals.improved_loss = row, loss
        if improved is not None:
            totals.improved_at, totals.improved_after = table[improved].item()[:2]
        totals.iteration, totals.evaluations = table[-1].item()[:2]


def _objective(loop: Loop, instance: Instance) -> int:
    name, dimensions = instance.benchmark.name, instance.box.dimensions
    is_compiled = (
        instance.is_plain
        and name in Objective.__members__
        and _rounds_alike(loop, name, dimensions)
    )
    return int(Objective[name] if is_compiled else Objective.in_python)


@lru_cache
def _rounds_alike(loop: Loop, name: str, dimensions: int) -> bool:
    """On some processors, numpy has exponentials and powers of its own."""
    if name == "rastrigin":  # The single step uses the same kernel.
        return True
    if dimensions > _MAX_SUMMED:
        return False
    benchmark = BENCHMARKS[name]
    x = Box.of(benchmark.box, dimensions).sample(_CHECKED_POINTS, np.random.default_rng(0))
    x[::2] /= 10  # Near the middle, no penalty hides the rounding of the other terms.
    return bool((loop.evaluate(int(Objective[name]), x) == benchmark.function(x)).all())


def _arrays_of(particles: Particles, best_point: Array) -> SwarmArrays:
    """Copy the arrays that other objects may share."""
    x, v, values = particles.x.copy(), particles.v.copy(), np.empty(len(particles.x))
    return SwarmArrays(x, v, particles.p, values, particles.p_scores.value, best_point.copy())


def _trace_table(first_iteration: int, evaluations: Indices, rows: Array) -> trace.Table:
    table = np.zeros(len(rows), trace.LAYOUT)
    table["iteration"], table["evaluations"] = first_iteration + np.arange(len(rows)), evaluations
    table["best_value"], table["mean_value"], table["diversity"] = rows.T
    table["phase"], table["hypervolume"] = b"swarm", np.nan
    return table
