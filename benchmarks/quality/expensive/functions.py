"""Formulas from the literature. Each returns its objectives and then its constraints (≤ 0)."""

from math import pi, sqrt

import numpy as np
from numpy import cos, exp, sin
from numpy.typing import NDArray

Vector = NDArray[np.float64]


def branin(x: Vector) -> list[float]:
    valley = x[1] - 5.1 * x[0] ** 2 / (4 * pi**2) + 5 * x[0] / pi - 6
    return [valley**2 + (10 - 10 / (8 * pi)) * cos(x[0]) + 10]


def six_hump_camel(x: Vector) -> list[float]:
    a, b = x
    return [(4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2]


def goldstein_price(x: Vector) -> list[float]:
    s, t = x[0] + x[1], 2 * x[0] - 3 * x[1]
    first = 1 + (s + 1) ** 2 * (19 - 14 * s + 3 * s**2)
    return [first * (30 + t**2 * (18 - 16 * t + 3 * t**2))]


def styblinski_tang(x: Vector) -> list[float]:
    return [(x**4 - 16 * x**2 + 5 * x).sum() / 2]


def levy(x: Vector) -> list[float]:
    w = (x + 3) / 4
    ripples = np.append(10 * sin(pi * w[:-1] + 1) ** 2, sin(2 * pi * w[-1]) ** 2)
    return [sin(pi * w[0]) ** 2 + (w - 1) ** 2 @ (1 + ripples)]


def ackley(x: Vector) -> list[float]:
    return [20 + np.e - 20 * exp(-0.2 * sqrt(np.mean(x**2))) - exp(np.mean(cos(2 * pi * x)))]


def michalewicz(x: Vector) -> list[float]:
    return [-sin(x) @ sin(np.arange(1, len(x) + 1) * x**2 / pi) ** 20]


def hartmann(x: Vector) -> list[float]:
    sharpness = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
        [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ]
    return [-exp(-np.vecdot(sharpness, (x - centres) ** 2)) @ [1, 1.2, 3, 3.2]]


def rosenbrock(x: Vector) -> list[float]:
    return [(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()]


def beale(x: Vector) -> list[float]:
    return [(([1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** np.arange(1, 4))) ** 2).sum()]


def wood(x: Vector) -> list[float]:
    a, b, c, d = x
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return [valleys + 10 * (b + d - 2) ** 2 + 0.1 * (b - d) ** 2]


def powell_singular(x: Vector) -> list[float]:
    a, b, c, d = x
    return [(a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4]


def trigonometric(x: Vector) -> list[float]:
    return [(((1 - cos(x)).sum() + np.arange(1, len(x) + 1) * (1 - cos(x)) - sin(x)) ** 2).sum()]


def chebyquad(x: Vector) -> list[float]:
    """How badly the mean over the nodes x integrates the Chebyshev polynomials on [0, 1]."""
    errors = np.polynomial.chebyshev.chebvander(2 * x - 1, len(x)).mean(axis=0)
    errors[::2] -= 1 / (1 - np.arange(0, len(x) + 1, 2) ** 2)
    return [errors @ errors]


def gramacy(x: Vector) -> list[float]:
    wave = 0.5 * sin(2 * pi * (x[0] ** 2 - 2 * x[1]))
    return [x[0] + x[1], 1.5 - x[0] - 2 * x[1] - wave, float(x @ x) - 1.5]


def g24(x: Vector) -> list[float]:
    a, b = x
    ceilings = np.polyval([2, -8, 8, 0, 2], a), np.polyval([4, -32, 88, -96, 36], a)
    return [-a - b, *(float(b - ceiling) for ceiling in ceilings)]


def g9(x: Vector) -> list[float]:
    a, b, c, d, e, f, g = x
    value = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return [
        value + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g,
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    ]


def spring(x: Vector) -> list[float]:
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return [
        (turns + 2) * coil * wire**2,
        1 - coil**3 * turns / (71785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def cantilever(x: Vector) -> list[float]:
    return [0.0624 * x.sum(), np.array([61, 37, 19, 7, 1]) @ x**-3.0 - 1]


def pressure_vessel(x: Vector) -> list[float]:
    shell, head, radius, length = x
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    volume = pi * radius**2 * (length + 4 * radius / 3)
    return [cost / 1000, 0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1296000]


def fonseca_fleming(x: Vector) -> list[float]:
    return [1 - exp(-((x + sign / sqrt(len(x))) ** 2).sum()) for sign in (-1, 1)]


def four_bar_truss(x: Vector) -> list[float]:
    a, b, c, d = x
    volume = 200 * (2 * a + sqrt(2) * b + sqrt(c) + d)
    return [volume, 0.02 * (1 / a + sqrt(2) / b - sqrt(2) / c + 1 / d)]


def convex_front(x: Vector) -> list[float]:
    """The front of ZDT1, reached inside the box rather than on its faces."""
    distance = 1 + 10 * np.mean((x[1:] - np.linspace(0.25, 0.8, len(x) - 1)) ** 2)
    return [x[0], distance - sqrt(x[0] * distance)]


def spherical_front(x: Vector) -> list[float]:
    """DTLZ2 with three objectives, reached away from the middle of the box."""
    radius, (a, b) = 1 + ((x[2:] - 0.3) ** 2).sum(), x[:2] * pi / 2
    return [radius * cos(a) * cos(b), radius * cos(a) * sin(b), radius * sin(a)]
