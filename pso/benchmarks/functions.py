"""The benchmark functions. Each takes one point per row and returns one value per row."""

import numpy as np
from numpy import exp, pi, sqrt

from pso.benchmarks.waves import cos, sin
from pso.fast import accelerated
from pso.types import Array


def sphere(x: Array) -> Array:
    return _sum(x * x)


def quadric(x: Array) -> Array:
    return sphere(np.cumsum(x, axis=1))


def schwefel_2_21(x: Array) -> Array:
    largest: Array = np.abs(x).max(axis=1)
    return largest


def rosenbrock(x: Array) -> Array:
    head, tail = x[:, :-1], x[:, 1:]
    return _sum(100 * (tail - head**2) ** 2 + (head - 1) ** 2)


def schwefel_2_26(x: Array) -> Array:
    return -_sum(x * sin(sqrt(np.abs(x))))


@accelerated
def rastrigin(x: Array) -> Array:
    return _sum(x * x - 10 * cos(2 * pi * x) + 10)


def rastrigin_noncontinuous(x: Array) -> Array:
    # Not np.round, which sends halves to the even neighbour rather than away from zero.
    halves = np.copysign(np.floor(2 * np.abs(x) + 0.5), x) / 2
    return rastrigin(np.where(np.abs(x) < 0.5, x, halves))


def ackley(x: Array) -> Array:
    d = x.shape[1]
    funnel: Array = 20 - 20 * exp(-0.2 * sqrt(sphere(x) / d))
    ripples: Array = np.e - exp(_sum(cos(2 * pi * x)) / d)
    return funnel + ripples


def griewank(x: Array) -> Array:
    waves: Array = cos(x / sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1)
    return sphere(x) / 4000 - waves + 1


def griewank_100(x: Array) -> Array:
    return griewank(x - 100)


def penalized_1(x: Array) -> Array:
    y = 1 + (x + 1) / 4
    waves: Array = 10 * sin(pi * y) ** 2
    chain = _sum((y[:, :-1] - 1) ** 2 * (1 + waves[:, 1:]))
    core: Array = pi / x.shape[1] * (waves[:, 0] + chain + (y[:, -1] - 1) ** 2)
    return core + _penalty(x, 10)


def penalized_2(x: Array) -> Array:
    waves: Array = sin(3 * pi * x) ** 2
    chain = _sum((x[:, :-1] - 1) ** 2 * (1 + waves[:, 1:]))
    last: Array = (x[:, -1] - 1) ** 2 * (1 + np.sin(2 * pi * x[:, -1]) ** 2)
    return _penalty(x, 5) + 0.1 * (waves[:, 0] + chain + last)


def schaffer_f6(x: Array) -> Array:
    q = sphere(x)
    rings: Array = np.sin(sqrt(q)) ** 2 - 0.5
    return 0.5 + rings / (1 + 0.001 * q) ** 2


def schaffer_f7(x: Array) -> Array:
    q = x[:, :-1] ** 2 + x[:, 1:] ** 2
    return _sum(q**0.25 * (sin(50 * q**0.1) ** 2 + 1))


def foxholes(x: Array) -> Array:
    grid = np.arange(-32.0, 33.0, 16.0)
    a, b, j = np.tile(grid, 5), np.repeat(grid, 5), np.arange(1, 26)
    return 1 / (0.002 + _sum(1 / (j + (x[:, :1] - a) ** 6 + (x[:, 1:] - b) ** 6)))


def _penalty(x: Array, free: float) -> Array:
    return _sum(100 * np.maximum(np.abs(x) - free, 0) ** 4)


def _sum(terms: Array) -> Array:
    total: Array = np.add.reduce(terms, axis=1)
    return total
