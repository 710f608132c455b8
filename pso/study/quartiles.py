"""Quartiles of values that may be infinite, or near to it."""

import numpy as np

from pso.types import Array

_SHARES = 0.25, 0.5, 0.75


def quartiles(values: Array) -> Array:
    """q1, the median and q3, along the first axis. NaN for one that is not finite."""
    low, high = (np.quantile(values, _SHARES, 0, method=end) for end in ("lower", "higher"))
    with np.errstate(invalid="ignore", over="ignore"):
        plain = np.quantile(values, _SHARES, 0)
        # Interpolation takes a difference, which cannot overflow between halves.
        between = np.where(np.isfinite(plain), plain, 2 * np.quantile(values / 2, _SHARES, 0))
    found = np.where(low == high, low, between)
    return np.where(np.isfinite(found), found, np.nan)
