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
    """Σ x², a convex and separable bowl."""
    return _sum(x * x)


def quadric(x: Array) -> Array:
    """Σi (Σj≤i xj)², a convex bowl that is not separable."""
    return sphere(np.cumsum(x, axis=1))


def schwefel_2_21(x: Array) -> Array:
    """max |x|, which is unimodal but not smooth."""
    largest: Array = np.abs(x).max(axis=1)
    return largest


def rosenbrock(x: Array) -> Array:
    """Σi<D 100 (xi+1 − xi²)² + (xi − 1)², a narrow, curved valley."""
    head, tail = x[:, :-1], x[:, 1:]
    return _sum(100 * (tail - head**2) ** 2 + (head - 1) ** 2)


def schwefel_2_26(x: Array) -> Array:
    """−Σ x sin √|x|, which is multimodal with its optimum near a corner of the box."""
    return -_sum(x * sin(sqrt(np.abs(x))))


@accelerated
def rastrigin(x: Array) -> Array:
    """Σ x² − 10 cos 2πx + 10, a bowl with a regular grid of local minima."""
    return _sum(x * x - 10 * cos(2 * pi * x) + 10)


def rastrigin_noncontinuous(x: Array) -> Array:
    """Rastrigin's function, with each |x| ≥ 0.5 rounded to the nearest half."""
    # Ties must round away from zero, whereas np.round would round them to even.
    halves = np.copysign(np.floor(2 * np.abs(x) + 0.5), x) / 2
    return rastrigin(np.where(np.abs(x) < 0.5, x, halves))


def ackley(x: Array) -> Array:
    """−20 exp(−0.2 √mean x²) − exp(mean cos 2πx) + 20 + e, a funnel with ripples."""
    d = x.shape[1]
    funnel: Array = 20 - 20 * exp(-0.2 * sqrt(sphere(x) / d))
    ripples: Array = np.e - exp(_sum(cos(2 * pi * x)) / d)
    return funnel + ripples


def griewank(x: Array) -> Array:
    """Σ x² / 4000 − Π cos(xi / √i) + 1, a wide bowl with ripples that couple the variables."""
    product: Array = cos(x / sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1)
    return sphere(x) / 4000 - product + 1


def griewank_100(x: Array) -> Array:
    """Griewank's function, with its optimum moved to 100 in every coordinate."""
    return griewank(x - 100)


def penalized_1(x: Array) -> Array:
    """A multimodal function of y = 1 + (x + 1) / 4, with a quartic penalty where |x| > 10."""
    y = 1 + (x + 1) / 4
    sines: Array = 10 * sin(pi * y) ** 2
    pairs = _sum((y[:, :-1] - 1) ** 2 * (1 + sines[:, 1:]))
    core: Array = pi / x.shape[1] * (sines[:, 0] + pairs + (y[:, -1] - 1) ** 2)
    return core + _penalty(x, 10)


def penalized_2(x: Array) -> Array:
    """A multimodal function with ripples of sin² 3πx, and a quartic penalty where |x| > 5."""
    sines: Array = sin(3 * pi * x) ** 2
    pairs = _sum((x[:, :-1] - 1) ** 2 * (1 + sines[:, 1:]))
    last: Array = (x[:, -1] - 1) ** 2 * (1 + np.sin(2 * pi * x[:, -1]) ** 2)
    return _penalty(x, 5) + 0.1 * (sines[:, 0] + pairs + last)


def schaffer_f6(x: Array) -> Array:
    """0.5 + (sin² √q − 0.5) / (1 + 0.001 q)² with q = x² + y², which has rings of local minima."""
    q = sphere(x)
    rings: Array = np.sin(sqrt(q)) ** 2 - 0.5
    return 0.5 + rings / (1 + 0.001 * q) ** 2


def schaffer_f7(x: Array) -> Array:
    """Σi<D q^0.25 (sin²(50 q^0.1) + 1) with q = xi² + xi+1², which has rings of local minima."""
    q = x[:, :-1] ** 2 + x[:, 1:] ** 2
    return _sum(q**0.25 * (sin(50 * q**0.1) ** 2 + 1))


def foxholes(x: Array) -> Array:
    """A plateau with 25 narrow minima of different depths, on a 5 × 5 grid over ±32."""
    grid = np.arange(-32.0, 33.0, 16.0)
    a, b, j = np.tile(grid, 5), np.repeat(grid, 5), np.arange(1, 26)
    return 1 / (0.002 + _sum(1 / (j + (x[:, :1] - a) ** 6 + (x[:, 1:] - b) ** 6)))


# Sines and cosines take most of a benchmark's time, so they have kernels too.
@accelerated
def sin(angles: Array) -> Array:
    """Return numpy's sine, unless the kernel of this name replaces it."""
    return np.sin(angles)


@accelerated
def cos(angles: Array) -> Array:
    """Return the cosine, from the tangent of the half angle if numpy vectorizes the tangent."""
    if not _HAS_SIMD_TAN:
        return np.cos(angles)
    t: Array = np.tan(0.5 * angles)
    return 2 / (1 + t * t) - 1


def _penalty(x: Array, threshold: float) -> Array:
    return _sum(100 * np.maximum(np.abs(x) - threshold, 0) ** 4)


def _sum(terms: Array) -> Array:
    total: Array = np.add.reduce(terms, axis=1)
    return total
