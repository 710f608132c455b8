"""The numba kernels of the `fast` extra. Each replaces the `@accelerated` function of its name.

All but the trigonometric ones round exactly as the numpy versions do, so the order of operations
matters. Indices are not bounds-checked. Importing this module compiles it or reads numba's cache.
"""

from collections.abc import Callable
from math import factorial, nan, pi
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, njit, types

from pso.types import Array, Mask, Uniform16

_F = TypeVar("_F", bound=Callable[..., Any])
KERNELS: dict[str, Callable[..., Any]] = {}

_REAL, _FLAG = types.float64, types.boolean
_WRITABLE = _REAL[:, ::1]  # a matrix in C order
_ROW, _TABLE = _REAL[::1].copy(readonly=True), _WRITABLE.copy(readonly=True)
_UINT16 = types.uint16[:, :, ::1]

if config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("NUMBA_DISABLE_JIT is set, and these loops are of no use uncompiled.")

# This compiles a function that only compiled code calls. It divides by zero as numpy does.
inner = njit(error_model="numpy")


def _kernel(*signatures: tuple[Any, ...], fastmath: set[str] | bool = False) -> Callable[[_F], _F]:
    """Register a kernel. Explicit signatures make it compile at import, and never during a run."""
    options: dict[str, Any] = {"fastmath": fastmath, "error_model": "numpy"}

    def register(loop: _F) -> _F:
        try:
            kernel = njit(list(signatures), cache=True, **options)(loop)
        except Exception:  # The cache is damaged, or there is nowhere to write it.
            kernel = njit(list(signatures), **options)(loop)
        KERNELS[loop.__name__] = kernel
        return cast(_F, kernel)

    return register


# These kernels serve the swarm.


@_kernel(*((_REAL, _TABLE, _TABLE, _REAL, _TABLE, c2, _TABLE, _UINT16) for c2 in (_REAL, _TABLE)))
def base_velocity(
    w: float, v: Array, x: Array, c1: float, p: Array, c2: float | Array, g: Array, r: Uniform16
) -> Array:
    """Return w v + c1 r1 (p − x) + c2 r2 (g − x), with r1 and r2 in units of 2⁻¹⁶."""
    assert v.shape == p.shape == x.shape
    assert g.shape in (x.shape, (1, x.shape[1]))
    out, c2_column = np.empty(x.shape), np.broadcast_to(c2, (len(x), 1))
    for i in range(len(x)):
        c1_i, c2_i, g_row = c1 / 2**16, c2_column[i, 0] / 2**16, min(i, len(g) - 1)
        for j in range(x.shape[1]):
            cognitive = (p[i, j] - x[i, j]) * (r[0, i, j] * c1_i)
            social = (g[g_row, j] - x[i, j]) * (r[1, i, j] * c2_i)
            out[i, j] = cognitive + social + w * v[i, j]
    return out


@_kernel((_TABLE, _WRITABLE, _REAL, _ROW, _ROW, _FLAG))
def move(x: Array, v: Array, v_max: float, lower: Array, upper: Array, reflects: bool) -> Array:
    """Limit `v` in place to `v_max` box widths, and return x + v, reflected once if asked."""
    assert v.shape == x.shape, "a rule must give a velocity for every coordinate"
    out = np.empty(x.shape)
    for i in range(len(x)):
        for j in range(x.shape[1]):
            limit = v_max * (upper[j] - lower[j])
            step = max(min(v[i, j], limit), -limit)
            unbounded = x[i, j] + step
            inside = min(max(unbounded, lower[j]), upper[j]) if reflects else unbounded
            out[i, j] = inside + (inside - unbounded) if reflects else unbounded
            v[i, j] = step if inside == unbounded else -step
    return out


@_kernel((_WRITABLE, _REAL[::1], _TABLE, _ROW))
def keep_lower(p: Array, p_values: Array, x: Array, values: Array) -> Mask:
    """Update the personal bests in place by value alone, and return which of them changed."""
    assert p.shape == x.shape
    assert len(p_values) == len(values) == len(p)
    lower = values < p_values
    for i in range(len(p)):
        if lower[i]:
            p_values[i] = values[i]
            for j in range(p.shape[1]):
                p[i, j] = x[i, j]
    return lower


# These kernels serve the trace.


@_kernel((_REAL[:].copy(readonly=True),))
def mean(values: Array) -> float:
    """Return the mean of finite values without overflowing, or NaN if there are none."""
    if not len(values):
        return nan
    half, low, high = -0.0, values[0], values[0]  # Adding −0 changes no number, not even −0.
    for value in values:
        half, low, high = half + value / (2 * len(values)), min(low, value), max(high, value)
    return float(min(max(2 * half, low), high))


@_kernel((_TABLE,))
def diversity(positions: Array) -> float:
    """Return the mean squared distance of a coordinate from the batch's mean."""
    count, dimensions = positions.shape
    centre, squares, total = np.zeros(dimensions), np.zeros(dimensions), 0.0
    for i in range(count):
        for j in range(dimensions):
            centre[j] += positions[i, j]
    for j in range(dimensions):
        centre[j] /= max(count, 1)
    for i in range(count):
        for j in range(dimensions):
            squares[j] += (positions[i, j] - centre[j]) ** 2
    for j in range(dimensions):
        total += squares[j]
    return total / max(positions.size, 1)


# In the benchmarks, polynomials replace the C library's sine and cosine, which do not vectorize.

# For range reduction, π is split into its first 32 bits, the rest of the nearest float, and that
# float's error. The first two have so few bits that their multiples are exact up to _MAX_ANGLE.
_PI = pi - pi % 2**-30, pi % 2**-30, 1.2246467991473532e-16
_MAX_ANGLE = 1e6
# These are Taylor coefficients in r², highest first. For |r| ≤ π/2, the next term is below 2e-17.
_COSINE = tuple((-1) ** k / factorial(2 * k) for k in range(10, -1, -1))
_SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in range(10, -1, -1))
_FUSED = {"contract"}  # This allows fused multiply-add, which rounds only once.


@njit(inline="always")
def _series(coefficients: tuple[float, ...], r: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * (r * r) + coefficient
    return total


@njit(inline="always")
def _sign(half_turns: float) -> float:
    return float(1 - 2 * abs(half_turns - 2 * np.rint(half_turns / 2)))


@njit(inline="always")
def _sin_or_cos(angle: float, is_sine: bool) -> float:
    half_turns = np.rint(angle * (1 / pi))
    r = angle - half_turns * _PI[0] - half_turns * _PI[1] - half_turns * _PI[2]
    return _sign(half_turns) * (r * _series(_SINE, r) if is_sine else _series(_COSINE, r))


@njit(fastmath={"reassoc"})
def _row_sums(terms: Array) -> Array:
    sums = np.empty(len(terms))
    for i in range(len(terms)):
        total = 0.0
        for j in range(terms.shape[1]):
            total += terms[i, j]
        sums[i] = total
    return sums


@njit(inline="always")
def _elementwise(angles: Array, is_sine: bool) -> Array:
    flat, out, too_large = angles.reshape(angles.size), np.empty(angles.size), 0
    for i in range(len(flat)):
        out[i] = _sin_or_cos(flat[i], is_sine)
        too_large += abs(flat[i]) > _MAX_ANGLE
    for i in range(len(flat) if too_large else 0):
        if abs(flat[i]) > _MAX_ANGLE:
            out[i] = np.sin(flat[i]) if is_sine else np.cos(flat[i])
    return out.reshape(angles.shape)


@_kernel((_TABLE,), fastmath=_FUSED)
def sin(angles: Array) -> Array:
    """Return the sine of each angle, by range reduction and a Taylor polynomial."""
    return _elementwise(angles, True)


@_kernel((_TABLE,), fastmath=_FUSED)
def cos(angles: Array) -> Array:
    """Return the cosine of each angle, by range reduction and a Taylor polynomial."""
    return _elementwise(angles, False)


@_kernel((_TABLE,), fastmath=_FUSED)
def rastrigin(x: Array) -> Array:
    """The angle is 2πx, so the range reduction is exact however large x is."""
    flat, terms = x.reshape(x.size), np.empty(x.size)
    for i in range(len(flat)):
        half_turns = np.rint(2 * flat[i])
        cosine = _sign(half_turns) * _series(_COSINE, pi * (2 * flat[i] - half_turns))
        terms[i] = flat[i] * flat[i] - 10 * cosine + 10
    return _row_sums(terms.reshape(x.shape))
