"""The single-objective benchmarks. Each takes one point per row and returns one value per row."""

import numpy as np
from numpy import exp, pi, sqrt
from numpy.lib.introspect import opt_func_info

from pso.accel.dispatch import accelerated
from pso.types import Array

# With AVX-512, numpy vectorizes the tangent eight wide, but still not the cosine.
_TAN_TARGET = opt_func_info("^tan$", "float64").get("tan", {}).get("dd", {}).get("current", "")
_HAS_SIMD_TAN = _TAN_TARGET.startswith(("AVX512", "X86_V4"))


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
    # Ties must round away from zero, whereas np.round would round them to even.
    halves = np.copysign(np.floor(2 * np.abs(x) + 0.5), x) / 2
    return rastrigin(np.where(np.abs(x) < 0.5, x, halves))


def ackley(x: Array) -> Array:
    d = x.shape[1]
    funnel: Array = 20 - 20 * exp(-0.2 * sqrt(sphere(x) / d))
    ripples: Array = np.e - exp(_sum(cos(2 * pi * x)) / d)
    return funnel + ripples


def griewank(x: Array) -> Array:
    product: Array = cos(x / sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1)
    return sphere(x) / 4000 - product + 1


def griewank_100(x: Array) -> Array:
    return griewank(x - 100)


def penalized_1(x: Array) -> Array:
    y = 1 + (x + 1) / 4
    sines: Array = 10 * sin(pi * y) ** 2
    pairs = _sum((y[:, :-1] - 1) ** 2 * (1 + sines[:, 1:]))
    core: Array = pi / x.shape[1] * (sines[:, 0] + pairs + (y[:, -1] - 1) ** 2)
    return core + _penalty(x, 10)


def penalized_2(x: Array) -> Array:
    sines: Array = sin(3 * pi * x) ** 2
    pairs = _sum((x[:, :-1] - 1) ** 2 * (1 + sines[:, 1:]))
    last: Array = (x[:, -1] - 1) ** 2 * (1 + np.sin(2 * pi * x[:, -1]) ** 2)
    return _penalty(x, 5) + 0.1 * (sines[:, 0] + pairs + last)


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


# Sines and cosines take most of a benchmark's time, so they have kernels too.
@accelerated
def sin(angles: Array) -> Array:
    return np.sin(angles)


@accelerated
def cos(angles: Array) -> Array:
    if not _HAS_SIMD_TAN:
        return np.cos(angles)
    t: Array = np.tan(0.5 * angles)
    return 2 / (1 + t * t) - 1


def _penalty(x: Array, threshold: float) -> Array:
    return _sum(100 * np.maximum(np.abs(x) - threshold, 0) ** 4)


def _sum(terms: Array) -> Array:
    total: Array = np.add.reduce(terms, axis=1)
    return total
