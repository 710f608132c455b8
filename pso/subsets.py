"""Random subsets of the variables, for a move that changes only some."""

import numpy as np

from pso.types import Array, Mask


def some(draws: Array, shares: Array) -> Mask:
    """From a uniform draw for each variable: about this share of each row's, and at least one."""
    marked: Mask = draws <= np.maximum(draws.min(axis=1, keepdims=True), shares)
    return marked
