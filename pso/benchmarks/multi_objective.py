"""The multi-objective benchmarks. Each takes one point per row and returns a row of values."""

import numpy as np
from numpy import cos, exp, pi, sin, sqrt

from pso.benchmarks.functions import sphere
from pso.types import Array


def sch(x: Array) -> Array:
    """x² and (x − 2)², which have a convex front."""
    return _columns(sphere(x), sphere(x - 2))


def fon(x: Array) -> Array:
    """1 − exp(−Σ (x − 1/√3)²) and 1 − exp(−Σ (x + 1/√3)²), which have a non-convex front."""
    return 1 - exp(-_columns(sphere(x - 1 / sqrt(3)), sphere(x + 1 / sqrt(3))))


def pol(x: Array) -> Array:
    """Poloni's problem in two variables, whose front is disconnected."""
    goal = _poloni(np.array([[1.0, 2.0]]))
    return _columns(1 + sphere(goal - _poloni(x)), sphere(x - (-3, -1)))


def kur(x: Array) -> Array:
    """Σi<D −10 exp(−0.2 √(xi² + xi+1²)) and Σ |x|^0.8 + 5 sin x³, with a disconnected front."""
    closeness = -10 * exp(-0.2 * np.hypot(x[:, :-1], x[:, 1:]))
    return _columns(closeness.sum(axis=1), (np.abs(x) ** 0.8 + 5 * sin(x * x * x)).sum(axis=1))


def zdt1(x: Array) -> Array:
    """x1 and g (1 − √(x1 / g)), where g = 1 + 9 mean(x2…xD). The front is convex."""
    f, g = x[:, 0], 1 + 9 * x[:, 1:].mean(axis=1)
    return _columns(f, g - sqrt(f * g))


def zdt2(x: Array) -> Array:
    """x1 and g (1 − (x1 / g)²), where g = 1 + 9 mean(x2…xD). The front is concave."""
    f, g = x[:, 0], 1 + 9 * x[:, 1:].mean(axis=1)
    return _columns(f, g - f * f / g)


def zdt3(x: Array) -> Array:
    """`zdt1` with x1 sin 10πx1 taken from the second objective, which disconnects the front."""
    f, rest = zdt1(x).T
    return _columns(f, rest - f * sin(10 * pi * f))


def zdt4(x: Array) -> Array:
    """`zdt1` with g = 1 + Σi>1 xi² − 10 cos 4πxi + 10, which gives it many local fronts."""
    tail = x[:, 1:]
    f, g = x[:, 0], 1 + (tail * tail - 10 * cos(4 * pi * tail) + 10).sum(axis=1)
    return _columns(f, g - sqrt(f * g))


def zdt6(x: Array) -> Array:
    """A problem with a concave front, along which uniform points are spread very unevenly."""
    f = 1 - exp(-4 * x[:, 0]) * sin(6 * pi * x[:, 0]) ** 6
    g = 1 + 9 * x[:, 1:].mean(axis=1) ** 0.25
    return _columns(f, g - f * f / g)


def dtlz2(x: Array) -> Array:
    """Three objectives whose front is the positive octant of the unit sphere."""
    a, b = x[:, :2].T * pi / 2
    radius = 1 + sphere(x[:, 2:] - 0.5)
    return _columns(radius * cos(a) * cos(b), radius * cos(a) * sin(b), radius * sin(a))


def _poloni(points: Array) -> Array:
    x, y = points.T
    return _columns(
        0.5 * sin(x) - 2 * cos(x) + sin(y) - 1.5 * cos(y),
        1.5 * sin(x) - cos(x) + 2 * sin(y) - 0.5 * cos(y),
    )


def _columns(*objectives: Array) -> Array:
    return np.stack(objectives, axis=1)
