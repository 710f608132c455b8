"""Many iterations of a swarm on a benchmark, in one compiled call.

It calls the kernels of the single step, and draws the same random numbers in the same order, so it
gives the same bits. The functions here mirror the parts in `pso.algorithms.swarm` that have no
kernel.
"""

import inspect
from contextlib import nullcontext
from typing import Any
from zlib import crc32

import numpy as np
from numba import njit, objmode, typeof
from numba.core import event

from pso.accel import kernels, objectives, pcg
from pso.accel import recipe as recipes
from pso.accel.kernels import base_velocity, diversity, inner, keep_lower, mean, move
from pso.accel.objectives import values_of
from pso.accel.recipe import (
    C1,
    C2,
    C3,
    C_UP,
    CHI,
    CLAMP,
    CROSSING,
    PYTHON_OBJECTIVE,
    REDRAW_SHARED,
    REFLECT,
    Loop,
    RandomState,
    Recipe,
    SwarmArrays,
    W,
)
from pso.types import Array, Uniform16


def iterate(
    recipe: Recipe,
    swarm: SwarmArrays,
    rng: RandomState,
    coefficients: Array,
    objective: int,
    best_value: float,
    target: float,
) -> Array:
    """Return the best value so far, the mean and the diversity of each iteration that was made.

    It stops ahead of an iteration that has an invalid value or meets the target.
    """
    x, v, done = swarm.x, swarm.v, 0
    rows = np.empty((len(coefficients), 3))
    for now in coefficients:
        values = values_of(objective, x) if objective else _call_objective(x)
        best = _first_lowest(values)
        if not _are_finite(values) or values[best] <= target:
            break
        if values[best] < best_value:
            best_value = values[best]
            _copy(swarm.best_point, x[best])
        rows[done, 0], rows[done, 1], rows[done, 2] = best_value, mean(values), diversity(x)
        _copy(swarm.x_values, values)
        keep_lower(swarm.p, swarm.p_values, x, values)
        x, v = _step(recipe, swarm, x, v, rng, now)
        done += 1
    _copy(swarm.x.ravel(), x.ravel())
    _copy(swarm.v.ravel(), v.ravel())
    return rows[:done]


def evaluate(objective: int, x: Array) -> Array:
    """Evaluate a benchmark as the loop does, so that its rounding can be compared with numpy's."""
    return values_of(objective, x)


def compiled(*, only_from_cache: bool) -> Loop | None:
    """Return None if the loop is not in the cache, and may not be compiled."""
    listener = event.install_listener("numba:compile", _CacheOnly())
    try:
        with listener if only_from_cache else nullcontext():
            return _jit(cache=True)
    except Exception:  # It is not cached, the cache is damaged, or there is nowhere to write it.
        return None if only_from_cache else _jit(cache=False)


def _jit(*, cache: bool) -> Loop:
    row, table, rng = np.empty(0), np.empty((0, 0)), np.empty(0, np.uint64)
    recipe = Recipe(row, row, np.empty((0, 0), np.intp), 0.0, 0.0, REFLECT)
    swarm = SwarmArrays(table, table, table, row, row, row)
    called = "".join(map(inspect.getsource, (kernels, objectives, pcg, recipes)))

    def for_arguments(function: Any, *examples: object) -> Any:
        signature = tuple(map(typeof, examples))
        # numba's cache watches only this file, so its name gets a digest of the others.
        function.__qualname__ = f"{function.__name__}_{crc32(called.encode()):x}"
        return njit([signature], cache=cache, error_model="numpy")(function)

    return Loop(
        for_arguments(iterate, recipe, swarm, rng, table, 0, 0.0, 0.0),
        for_arguments(evaluate, 0, table),
    )


def _python_objective(x: Array) -> Array:
    return PYTHON_OBJECTIVE.get()(x)


class _CacheOnly(event.Listener):
    """Stops numba when it begins to compile the loop, which it does if the cache lacks it."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func in (iterate, evaluate):
            raise LookupError("The loop is not in numba's cache.")

    def on_end(self, ended: Any) -> None:
        pass


@inner
def _call_objective(x: Array) -> Array:
    with objmode(values="float64[::1]"):
        values: Array = _python_objective(x)
    return values


@inner
def _step(
    recipe: Recipe, swarm: SwarmArrays, x: Array, v: Array, rng: RandomState, now: Array
) -> tuple[Array, Array]:
    g = _neighbourhood_bests(recipe, swarm)
    if recipe.velocity_reset:
        i, j = divmod(pcg.integer(rng, v.size), v.shape[1])
        limit = (recipe.upper[j] - recipe.lower[j]) / 4
        v[i, j] = pcg.uniform(rng, limit)
    if recipe.crossing_over and pcg.random(rng) < now[CROSSING]:
        v = base_velocity(1.0, v, 0.0 - x, now[C1], swarm.p, now[C2], g, _draw(recipe, x, rng))
    else:
        v = _velocity(recipe, swarm, x, v, g, rng, now)
    reflects = recipe.boundary == REFLECT
    x = move(x, v, recipe.velocity_limit, recipe.lower, recipe.upper, reflects)
    if not reflects:
        _apply_boundary(recipe, x, v, rng)
    return x, v


@inner
def _velocity(
    recipe: Recipe, swarm: SwarmArrays, x: Array, v: Array, g: Array, rng: RandomState, now: Array
) -> Array:
    r = _draw(recipe, x, rng)
    if recipe.dispersed:
        c2 = _dispersed_c2(swarm.x_values, now[C2], now[C_UP], recipe.as_printed)
        v = base_velocity(now[W], v, x, now[C1], swarm.p, c2, g, r)
    else:
        v = base_velocity(now[W], v, x, now[C1], swarm.p, now[C2], g, r)
    if recipe.constriction:
        _scale_columns(v, np.full(x.shape[1], now[CHI]))
    if recipe.distribution_vector:
        _scale_columns(v, _damping(x, recipe.d_min, recipe.d_max))
    if recipe.passive_congregation:
        _congregate(x, v, now[C3], rng)
    if recipe.reinit_zero_velocity:
        _reinit_zero_velocity(recipe, x, v, rng)
    return v


@inner
def _neighbourhood_bests(recipe: Recipe, swarm: SwarmArrays) -> Array:
    if not len(recipe.neighbours):
        best = _first_lowest(swarm.p_values)
        return swarm.p[best : best + 1]
    g = np.empty(swarm.p.shape)
    for i, neighbours in enumerate(recipe.neighbours):
        best = neighbours[0]
        for k in neighbours:
            best = k if swarm.p_values[k] < swarm.p_values[best] else best
        _copy(g[i], swarm.p[best])
    return g


@inner
def _draw(recipe: Recipe, x: Array, rng: RandomState) -> Uniform16:
    size, dimensions = x.shape
    words = 1 if recipe.per_particle else (dimensions + 3) // 4
    r = pcg.words(rng, 2 * size * words).view(np.uint16).reshape((2, size, 4 * words))
    if recipe.correlation:
        r1, r2 = r[0].ravel(), r[1].ravel()
        for i in range(len(r1)):
            r2[i] = recipe.correlation * np.int64(r1[i])  # Unsigned, −r1 wraps to 1 − r1.
    if not recipe.per_particle:
        return r
    repeated = np.empty((2, size, dimensions), np.uint16)
    for term in range(2):
        for i in range(size):
            repeated[term, i] = r[term, i, 0]
    return repeated


@inner
def _dispersed_c2(values: Array, low: float, up: float, as_printed: bool) -> Array:
    best, worst, c2 = values.min() / 2, values.max() / 2, np.empty((len(values), 1))
    for i, value in enumerate(values):
        span = (up - low) * ((worst - value / 2) / (worst - best) if worst > best else 1.0)
        c2[i, 0] = low + span if as_printed else up - span
    return c2


@inner
def _damping(x: Array, d_min: float, d_max: float) -> Array:
    low, high, d = x[0].copy(), x[0].copy(), np.empty(x.shape[1])
    for i in range(len(x)):
        for j in range(len(d)):
            low[j], high[j] = min(low[j], x[i, j]), max(high[j], x[i, j])
    for j in range(len(d)):
        span = abs(high[j]) + abs(low[j])
        q = (high[j] - low[j]) / (span if span > 0 else 1.0)
        d[j] = d_max if q < d_min else d_min if q > d_max else q
    return d


@inner
def _congregate(x: Array, v: Array, c3: float, rng: RandomState) -> None:
    others = [pcg.integer(rng, len(x)) for _ in range(len(x))]
    r3 = pcg.randoms(rng, x.size).reshape(x.shape)
    for i, other in enumerate(others):
        for j in range(x.shape[1]):
            v[i, j] += r3[i, j] * c3 * (x[other, j] - x[i, j])


@inner
def _reinit_zero_velocity(recipe: Recipe, x: Array, v: Array, rng: RandomState) -> None:
    for i in range(len(x)):
        for j in range(x.shape[1]):
            if x[i, j] + v[i, j] == x[i, j]:
                limit = recipe.max_velocity * (recipe.upper[j] - recipe.lower[j])
                v[i, j] = limit * pcg.uniform(rng, 1.0)


@inner
def _apply_boundary(recipe: Recipe, x: Array, v: Array, rng: RandomState) -> None:
    drawn, for_lower, for_upper = 0, 0.0, 0.0
    for i in range(len(x)):
        for j in range(x.shape[1]):
            lower, upper = recipe.lower[j], recipe.upper[j]
            if lower <= x[i, j] <= upper:
                continue
            if recipe.boundary == CLAMP:
                fraction = v[i, j] = 0.0
            elif recipe.boundary == REDRAW_SHARED:
                while drawn <= i:  # The single step draws a pair for each particle up to the last.
                    for_lower, for_upper, drawn = pcg.random(rng), pcg.random(rng), drawn + 1
                fraction = for_upper if x[i, j] > upper else for_lower
            else:
                fraction = pcg.random(rng)
            depth = (upper - lower) * fraction
            x[i, j] = min(max(upper - depth if x[i, j] > upper else lower + depth, lower), upper)


# numpy's own forms of the following are slow to compile, and no faster to run.


@inner
def _scale_columns(table: Array, factors: Array) -> None:
    for i in range(len(table)):
        for j in range(len(factors)):
            table[i, j] *= factors[j]


@inner
def _copy(target: Array, source: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inner
def _first_lowest(values: Array) -> int:
    lowest = 0
    for i in range(len(values)):
        lowest = i if values[i] < values[lowest] else lowest
    return lowest


@inner
def _are_finite(values: Array) -> bool:
    finite = 0
    for value in values:
        finite += np.isfinite(value)
    return finite == len(values)
