"""The common benchmarks for the compiled loop, which otherwise has to call back into Python.

Each repeats the operations of its namesake in `pso.benchmarks.functions` in the same order. The
loop uses one only after a check that it rounds as numpy does on this machine.
"""

from math import exp, pi, pow, sqrt

import numpy as np

from pso.accel.kernels import cos, inner, rastrigin, sin
from pso.accel.recipe import Objective
from pso.types import Array


@inner
def values_of(objective: int, x: Array) -> Array:
    """Evaluate each row of `x` on the benchmark that has this number in `Objective`."""
    if objective == Objective.rastrigin:
        return rastrigin(x)
    if objective == Objective.sphere:
        return _sums_of_products(x, x)
    if objective == Objective.quadric:
        return _quadric(x)
    if objective == Objective.schwefel_2_21:
        return _schwefel_2_21(x)
    if objective == Objective.rosenbrock:
        return _rosenbrock(x)
    if objective == Objective.schwefel_2_26:
        return _schwefel_2_26(x)
    if objective == Objective.ackley:
        return _ackley(x)
    if objective == Objective.penalized_1:
        return _penalized_1(x)
    if objective == Objective.penalized_2:
        return _penalized_2(x)
    return _griewank(x, 100.0 if objective == Objective.griewank_100 else 0.0)


@inner
def _quadric(x: Array) -> Array:
    totals = x.copy()
    for j in range(1, x.shape[1]):
        for i in range(len(x)):
            totals[i, j] += totals[i, j - 1]
    return _sums_of_products(totals, totals)


@inner
def _schwefel_2_21(x: Array) -> Array:
    largest = np.zeros(len(x))
    for j in range(x.shape[1]):
        for i in range(len(x)):
            largest[i] = max(largest[i], abs(x[i, j]))
    return largest


@inner
def _rosenbrock(x: Array) -> Array:
    terms = np.empty((len(x), x.shape[1] - 1))
    for i in range(len(x)):
        for j in range(terms.shape[1]):
            terms[i, j] = 100 * (x[i, j + 1] - x[i, j] ** 2) ** 2 + (x[i, j] - 1) ** 2
    return _sums(terms)


@inner
def _schwefel_2_26(x: Array) -> Array:
    roots = np.empty(x.shape)
    for i in range(len(x)):
        for j in range(x.shape[1]):
            roots[i, j] = sqrt(abs(x[i, j]))
    return -_sums_of_products(x, sin(roots))


@inner
def _ackley(x: Array) -> Array:
    values, cosines, d = _sums_of_products(x, x), _sums(cos(_times(2 * pi, x))), x.shape[1]
    for i in range(len(x)):
        values[i] = (20 - 20 * exp(-0.2 * sqrt(values[i] / d))) + (np.e - exp(cosines[i] / d))
    return values


@inner
def _griewank(points: Array, centre: float) -> Array:
    x, angles, roots = np.empty(points.shape), np.empty(points.shape), np.empty(points.shape[1])
    for j in range(len(roots)):
        roots[j] = sqrt(j + 1)
    for i in range(len(x)):
        for j in range(len(roots)):
            x[i, j] = points[i, j] - centre
            angles[i, j] = x[i, j] / roots[j]
    values, cosines = _sums_of_products(x, x), cos(angles)
    for i in range(len(x)):
        product = 1.0
        for j in range(len(roots)):
            product *= cosines[i, j]
        values[i] = values[i] / 4000 - product + 1
    return values


@inner
def _penalized_1(x: Array) -> Array:
    y = np.empty(x.shape)
    for i in range(len(x)):
        for j in range(x.shape[1]):
            y[i, j] = 1 + (x[i, j] + 1) / 4
    values, penalties = _sine_terms(y, sin(_times(pi, y)), 10.0), _penalties(x, 10.0)
    for i in range(len(x)):
        values[i] = pi / x.shape[1] * (values[i] + (y[i, -1] - 1) ** 2) + penalties[i]
    return values


@inner
def _penalized_2(x: Array) -> Array:
    values, penalties = _sine_terms(x, sin(_times(3 * pi, x)), 1.0), _penalties(x, 5.0)
    for i in range(len(x)):
        last = (x[i, -1] - 1) ** 2 * (1 + np.sin(2 * pi * x[i, -1]) ** 2)
        values[i] = penalties[i] + 0.1 * (values[i] + last)
    return values


@inner
def _sine_terms(y: Array, sines: Array, weight: float) -> Array:
    """Return what the two penalized functions share: the first sine's term, plus the pairs."""
    pairs = np.empty((len(y), y.shape[1] - 1))
    for i in range(len(y)):
        for j in range(pairs.shape[1]):
            pairs[i, j] = (y[i, j] - 1) ** 2 * (1 + weight * sines[i, j + 1] ** 2)
    totals = _sums(pairs)
    for i in range(len(y)):
        totals[i] += weight * sines[i, 0] ** 2
    return totals


@inner
def _penalties(x: Array, threshold: float) -> Array:
    terms = np.zeros(x.shape)
    for i in range(len(x)):
        for j in range(x.shape[1]):
            if abs(x[i, j]) > threshold:
                terms[i, j] = 100 * pow(abs(x[i, j]) - threshold, 4.0)
    return _sums(terms)


@inner
def _times(factor: float, x: Array) -> Array:
    flat, products = x.reshape(x.size), np.empty(x.size)
    for i in range(len(flat)):
        products[i] = factor * flat[i]
    return products.reshape(x.shape)


@inner
def _sums_of_products(a: Array, b: Array) -> Array:
    flat_a, flat_b, terms = a.reshape(a.size), b.reshape(b.size), np.empty(a.size)
    for i in range(len(terms)):
        terms[i] = flat_a[i] * flat_b[i]
    return _sums(terms.reshape(a.shape))


@inner
def _sums(terms: Array) -> Array:
    """Sum each row as numpy does up to 128 numbers: in eight lanes, and then the rest in turn."""
    sums, in_lanes = np.empty(len(terms)), terms.shape[1] // 8 * 8
    for i in range(len(terms)):
        a = b = c = d = e = f = g = h = 0.0
        for j in range(0, in_lanes, 8):
            a, b, c, d = (
                a + terms[i, j],
                b + terms[i, j + 1],
                c + terms[i, j + 2],
                d + terms[i, j + 3],
            )
            e, f, g, h = (
                e + terms[i, j + 4],
                f + terms[i, j + 5],
                g + terms[i, j + 6],
                h + terms[i, j + 7],
            )
        total = ((a + b) + (c + d)) + ((e + f) + (g + h))
        for j in range(in_lanes, terms.shape[1]):
            total += terms[i, j]
        sums[i] = total
    return sums
