"""The covariance of the Gaussian process, and the features of a position that it compares.

The kernel is Matérn 5/2 with a length scale per variable, plus two polynomial trends: an additive
one, which lets every choice and every branch share what it shows of a variable, and a quadratic
one. Two choices of an unordered variable are either equal or a fixed distance apart.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pso.problem.structure import ProblemStructure
from pso.types import Array, Indices, Mask

MISMATCH = 0.5  # the squared distance between two choices, in box widths


@dataclass(frozen=True)
class Features:
    """Positions in the form that the kernel compares. Each array has a row per position."""

    ordered: Array  # the ordered variables, from −0.5 to 0.5 across the box, and 0 if inactive
    unordered: Array  # the index of the choice, and −1 for an inactive variable

    @classmethod
    def of(cls, positions: Array, structure: ProblemStructure) -> Self:
        """Convert positions. They must be snapped, which puts inactive variables in the middle."""
        box, is_unordered = structure.region, structure.unordered
        ordered = (positions - box.lower) / box.width - 0.5
        if box.periodic is None:
            ordered = ordered[:, ~is_unordered]
        else:  # A periodic variable becomes the two coordinates of a point on a circle.
            angles, others = 2 * np.pi * ordered[:, box.periodic], ~(is_unordered | box.periodic)
            ordered = np.hstack([ordered[:, others], np.cos(angles) / 2, np.sin(angles) / 2])
        if is_unordered.any():
            positions = np.where(structure.active(positions), positions, -1)
        return cls(ordered, positions[:, is_unordered])

    def __len__(self) -> int:
        return len(self.ordered)

    @property
    def variables(self) -> int:
        return int(self.ordered.shape[1] + self.unordered.shape[1])

    def take(self, rows: Indices | Mask | slice) -> "Features":
        return Features(self.ordered[rows], self.unordered[rows])

    def concatenated(self, other: "Features") -> "Features":
        ordered = np.vstack([self.ordered, other.ordered])
        return Features(ordered, np.vstack([self.unordered, other.unordered]))

    def squared_distances(self, other: "Features", weights: Array | None = None) -> Array:
        """Return a row per position of `self`. The weights list the ordered variables first."""
        weights = np.ones(self.variables) if weights is None else weights
        ordered, unordered = np.split(weights, [self.ordered.shape[1]])
        a, b = self.ordered, other.ordered
        # In many variables, a matrix product is faster than a sum of squared differences.
        squares: Array = np.add.outer(a**2 @ ordered, b**2 @ ordered) - (2 * ordered * a) @ b.T
        if len(unordered):
            squares += MISMATCH * (unordered.sum() - self.matches(other, unordered))
        return np.maximum(squares, 0, out=squares)

    def matches(self, other: "Features", weights: Array) -> Array:
        """Sum the weights of the unordered variables in which two positions agree."""
        variables, choices, indicators = other._choices
        has_choice = self.unordered[:, variables] == choices
        matches: Array = (has_choice * weights[variables]) @ indicators.T
        return matches

    def weighted_squares(self, matrix: Array) -> Array:
        """Sum each variable's squared distances over all pairs, weighted by a symmetric matrix."""
        x, (variables, _, indicators) = self.ordered, self._choices
        ordered = 2 * (matrix.sum(axis=0) @ x**2 - (x * (matrix @ x)).sum(axis=0))
        matching = np.bincount(variables, (indicators * (matrix @ indicators)).sum(axis=0))
        return np.append(ordered, MISMATCH * (matrix.sum() - matching))

    @cached_property
    def _choices(self) -> tuple[Indices, Array, Array]:
        """The variable and the index of each choice that occurs, and the rows that have it."""
        pairs = np.unique(np.arange(self.unordered.shape[1]) + 1j * self.unordered)
        variables = pairs.real.astype(np.intp)
        return variables, pairs.imag, 1.0 * (self.unordered[:, variables] == pairs.imag)


class Trends(NamedTuple):
    """The kernels of the two trends, which have no hyperparameters but their weights."""

    additive: Array
    quadratic: Array

    @classmethod
    def between(cls, a: Features, b: Features) -> Self:
        linear = 4 * a.ordered @ b.ordered.T / a.variables
        additive = linear + 16 * a.ordered**2 @ (b.ordered**2).T / a.variables
        if count := a.unordered.shape[1]:
            additive += a.matches(b, np.full(count, 1 / a.variables))
        return cls(additive, (1 + linear) ** 2)

    @classmethod
    def diagonal(cls, a: Features) -> Self:
        squares = 4 * a.ordered**2
        linear = squares.sum(axis=1) / a.variables
        additive = linear + ((squares**2).sum(axis=1) + a.unordered.shape[1]) / a.variables
        return cls(additive, (1 + linear) ** 2)


class Hyperparameters(NamedTuple):
    """The kernel's hyperparameters. The variances are relative to that of the Matérn term."""

    precisions: Array  # the inverse square of each length scale
    additive: float
    quadratic: float
    noise: float

    @classmethod
    def of(cls, theta: Array) -> Self:
        """`theta` holds the logarithms of the length scales, and then those of the variances."""
        return cls(np.exp(-2 * theta[:-3]), *np.exp(theta[-3:]))

    def trend(self, trends: Trends) -> Array:
        """Return the covariance of the trends, plus a constant for the unknown mean."""
        return 1 + self.additive * trends.additive + self.quadratic * trends.quadratic

    def covariances(self, a: Features, b: Features) -> Array:
        return matern(a.squared_distances(b, self.precisions))[0] + self.trend(Trends.between(a, b))

    def variances(self, a: Features) -> Array:
        return 1 + self.trend(Trends.diagonal(a))


def matern(squared_distances: Array) -> tuple[Array, Array]:
    """Return the Matérn 5/2 kernel, and minus its derivative by the squared distance."""
    r = np.sqrt(5 * squared_distances)
    decay = np.exp(-r)
    common = (1 + r) * decay
    return common + 5 / 3 * squared_distances * decay, 5 / 6 * common
